"""A number is compared as it is printed, so 0.1 as float32 is not 0.1 as float64, and 1.50 is not 1.5."""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from audit.corpus.formats.tables import schema_of
from audit.corpus.model import Source
from audit.corpus.values import ABSENT, Number, Numbers, value_at
from audit.late import types

# For each place in a key that holds fractions: the types that print them so, the plainest first.
Precisions = dict[str, list[str]]

_NARROW = {"float32": "f", "float16": "e"}
_SAMPLED_ITEMS_MAX = 16


def precisions_of(source: Source, fields: Sequence[str], keys: Sequence[Sequence[Any]]) -> Precisions:
    """The types that print a key's fractions. `keys` are a sample, each with a value for each field."""
    if source.format.is_table:
        return _declared(source, fields)
    written = defaultdict(list)
    for key in keys:
        for place, value in _leaves(dict(enumerate(key))):
            if type(value) is Number and "." in value:
                written[place].append(value)
    return {place: list(_types_that_print(numbers)) for place, numbers in written.items()}


def precision_mismatch(own: Precisions, test: Precisions) -> str | None:
    for place, kinds in test.items():
        if place in own and set(kinds).isdisjoint(own[place]):
            return (
                f"they hold {kinds[0]} where the corpus's hold {own[place][0]}, and numbers are compared as "
                "printed; cast both to the less precise type, or leave that column out with --field"
            )
    return None


def _leaves(value: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Numbers):
        value = list(map(Number, value.text[1:-1].split(",", _SAMPLED_ITEMS_MAX)))
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(inner, f"{place}.{name}")
    elif isinstance(value, list):
        for inner in value[:_SAMPLED_ITEMS_MAX]:
            yield from _leaves(inner, f"{place}[]")
    else:
        yield place, value


def _types_that_print(numbers: Sequence[str]) -> Iterator[str]:
    yield "float64"
    if len(scales := {len(number.partition(".")[2]) for number in numbers}) == 1:
        yield f"decimals of scale {scales.pop()}"
    for name, code in _NARROW.items():
        if all(_fits(float(number), code) for number in numbers):
            yield name


def _fits(number: float, code: str) -> bool:
    try:
        return struct.unpack(code, struct.pack(code, number)) == (number,)
    except OverflowError:
        return False


def _declared(source: Source, fields: Sequence[str]) -> Precisions:

    def kinds(one: Source) -> Iterator[tuple[str, str]]:
        row = {column.name: _outline(column.type) for column in schema_of(one)}
        for at, field in enumerate(fields):
            if (part := value_at(row, field)) is ABSENT:
                part = value_at(row, re.sub(r"(?<=\.)\d+(?![^.])", "0", field))
            yield from ((place, kind) for place, kind in _leaves({at: part}) if isinstance(kind, str))

    # A float that is widened to agree with other shards keeps its rounding.
    narrow = [pair for pair in kinds(replace(source, types=())) if pair[1] in _NARROW]
    return {place: [kind] for place, kind in (*kinds(source), *narrow)}


def _outline(kind: Any) -> Any:
    """A value shaped like this Arrow type, with the type's name in place of each fraction."""

    if types.is_floating(kind):
        return f"float{kind.bit_width}"
    if types.is_decimal(kind):
        return f"decimals of scale {kind.scale}" if kind.scale else None
    if types.is_struct(kind):
        return {member.name: _outline(member.type) for member in kind}
    if types.is_map(kind):
        return [[_outline(kind.key_type), _outline(kind.item_type)]]
    if types.is_dictionary(kind):
        return _outline(kind.value_type)
    return [_outline(kind.value_type)] if hasattr(kind, "value_type") else None
