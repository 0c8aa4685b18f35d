"""The types in a key. Two keys of different shapes are never equal."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from audit.corpus.formats.tables import schema_of
from audit.corpus.model import Source
from audit.corpus.records import WHOLE_ROW
from audit.corpus.values import Number, Numbers

# The type of each part of a key, in words. A row or an object adds its members' names.
Shape = tuple[tuple[str, str | None], ...]

PLAIN_TEXT, JSON_TEXT = "text", "whole lines of JSON"


def time_columns(source: Source) -> dict[str, str]:
    """The types of a table's times, which are compared as text that differs with unit and zone."""
    if not source.format.is_table:
        return {}

    kinds = {field.name: str(field.type) for field in schema_of(source)}
    return {name: kind for name, kind in kinds.items() if kind.startswith(("time", "duration"))}


def parts_of(field: str, value: Any, times: dict[str, str]) -> Iterator[tuple[str, str | None]]:
    if not isinstance(value, dict):
        yield "", times.get(field) or _type_of(value)
        return
    for name in sorted(value, key=str):
        yield repr(name), (field == WHOLE_ROW and times.get(name)) or _type_of(value[name])


def _type_of(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, bool):
        return "true or false"
    if isinstance(value, Number | int | float | Decimal):
        return "integers" if str(value).lstrip("-").isdecimal() else "numbers with a fraction"
    if isinstance(value, Numbers):
        value = [Number(value.text[1:].partition(",")[0])]
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], dict):
            return f"lists of objects with {' and '.join(sorted(map(repr, value[0])))}"
        return f"lists of {_type_of(value[0]) or 'null'}" if value else "empty lists"
    return "objects" if isinstance(value, dict) else PLAIN_TEXT


def may_be_equal(left: Shape, right: Shape) -> bool:
    return len(left) == len(right) and all(
        one[0] == other[0] and (one[1] == other[1] or None in (one[1], other[1]))
        for one, other in zip(left, right, strict=True)
    )


def in_words(shape: Shape) -> str:
    return " and ".join(f"{name} as {kind or 'null'}" if name else str(kind) for name, kind in shape)
