"""Folders named like year=2024, in which Spark and Hive keep a column that the files leave out."""

from dataclasses import replace
from pathlib import PurePath
from urllib.parse import unquote

from audit.corpus.model import COLUMNAR, Source

_NULL = "__HIVE_DEFAULT_PARTITION__"


def with_partitions(sources: list[Source]) -> list[Source]:
    """Only a name whose value differs between the files can tell rows apart, so only such a one counts."""
    found = [_named_values(source) for source in sources]
    names = dict.fromkeys(name for values in found for name in values)
    varied = [name for name in names if len({values.get(name) for values in found}) > 1]
    return [
        _partitioned(source, {name: values[name] for name in varied if name in values})
        for source, values in zip(sources, found, strict=True)
    ]


def _named_values(source: Source) -> dict[str, str | None]:
    pairs = (folder.partition("=") for folder in PurePath(source.name).parent.parts)
    return {
        unquote(name): None if value == _NULL else unquote(value)
        for name, sign, value in pairs
        if name and sign
    }


def _partitioned(source: Source, values: dict[str, str | None]) -> Source:
    if not values or source.format == "text":
        return source
    if source.format not in COLUMNAR:
        note = f"{', '.join(values)} in the folders' names is neither compared nor written"
        return replace(source, notes=(*source.notes, note))
    from audit.corpus.columnar import schema_of

    own = schema_of(source).names
    added = {name: value for name, value in values.items() if name not in own}
    notes = [f"the column {name!r} is text from the folders' names" for name in added]
    return replace(source, partition=tuple(added.items()), notes=(*source.notes, *notes))
