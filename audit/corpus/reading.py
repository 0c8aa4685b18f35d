"""A corpus: some files, and the rule by which they are cut into records and keyed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from audit.corpus.keys import ABSENT, WHOLE_ROW, key_of, spell, value_at
from audit.corpus.model import BLANK, COLUMNAR, Chunk, ReadOptions, Source
from audit.corpus.rows import chunks_of
from audit.corpus.sources import find_sources
from audit.corpus.splitting import delimiter_of
from audit.errors import AuditError
from audit.files import StrPath

_DEFAULT_FIELD = "text"
_SAMPLED_ROWS_MAX = 1000
_LISTED_FIELDS_MAX = 40


@dataclass(frozen=True, kw_only=True)
class Batch(Chunk):
    source: Source
    # Its place in the corpus, where a file may come twice.
    source_index: int
    # None where a row has no key. The same list as `rows` when they are their own keys.
    keys: Sequence[bytes | None]
    blank_count: int = 0


@dataclass(frozen=True)
class Corpus:
    sources: Sequence[Source]
    # Empty only if all of it is text.
    fields: Sequence[str] = ()
    split: str = "line"
    strip_cr: bool = False
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        delimiter_of(self.split)
        if self.fields and all(source.format == "text" for source in self.sources):
            if self.split != "line":
                raise AuditError("--field reads JSON Lines, so it needs --split line")
            object.__setattr__(self, "sources", [replace(one, format="jsonl") for one in self.sources])

    @property
    def delimiter(self) -> bytes:
        return delimiter_of(self.split)

    @property
    def formats(self) -> set[str]:
        return {source.format for source in self.sources}

    def batches(self, *, whole_tables: bool = False) -> Iterator[Batch]:
        """All of it, in order. Ends with an error if no row has one of the fields."""
        census = FieldCensus(self.fields)
        for index in range(len(self.sources)):
            for batch in self.batches_of(index, whole_tables=whole_tables):
                if batch.source.format != "text":
                    census.note(batch.values)
                yield batch
        census.check(chain.from_iterable(columns_of(source) or () for source in self.sources))

    def batches_of(self, index: int, *, whole_tables: bool = False) -> Iterator[Batch]:
        """One file. Parquet and Arrow are read only in the key's columns, unless `whole_tables` is set."""
        source, fields = self.sources[index], self.fields
        columns = None
        if source.format in COLUMNAR and WHOLE_ROW not in fields:
            columns = [name for name in columns_of(source) or () if any(_is_in(one, name) for one in fields)]
        for chunk in chunks_of(
            source, split=self.split, exact=True, columns=columns, whole_table=whole_tables
        ):
            keys: Sequence[bytes | None]
            blank_count = 0
            if source.format == "text":
                texts = [row.removesuffix(b"\r") for row in chunk.rows] if self.strip_cr else chunk.rows
                keys = list(map(spell, texts)) if fields else texts
            else:
                keys = [None if value is BLANK else key_of(value, fields) for value in chunk.values]
                blank_count = chunk.values.count(BLANK) if None in keys else 0
            yield Batch(**vars(chunk), source=source, source_index=index, keys=keys, blank_count=blank_count)


class FieldCensus:
    """Notices a field that no row has, which would otherwise pass every row through as keyless."""

    def __init__(self, fields: Sequence[str]) -> None:
        self._missing = list(fields)
        self._names: dict[object, None] = {}
        self._has_rows = False

    def note(self, values: Sequence[Any]) -> None:
        for value in values:
            if not self._missing:
                return
            self._has_rows |= value is not BLANK
            self._missing = [field for field in self._missing if value_at(value, field) is ABSENT]
            if len(self._names) < _LISTED_FIELDS_MAX:
                self._names.update(dict.fromkeys(islice(_paths_in(value), _LISTED_FIELDS_MAX)))

    def check(self, columns: Iterable[str]) -> None:
        if self._missing and self._has_rows:
            raise _no_such_field(self._missing[0], [*columns, *self._names])


def _paths_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from map(str, value)
        yield from (f"{name}.{path}" for name, inner in value.items() for path in _paths_in(inner))


def _no_such_field(field: str, names: Iterable[object]) -> AuditError:
    listed = ", ".join(map(repr, islice(dict.fromkeys(names), _LISTED_FIELDS_MAX))) or "none"
    return AuditError(f"no row has the field {field!r}; the fields are: {listed}")


def _is_in(field: str, column: str) -> bool:
    return field in (column, WHOLE_ROW) or field.startswith(f"{column}.")


def columns_of(source: Source) -> Sequence[str] | None:
    """None where each row has names of its own."""
    if source.format in COLUMNAR:
        from audit.corpus.columnar import schema_of

        return list(schema_of(source).names)
    return source.dialect.columns if source.dialect else None


def _has_default_field(source: Source) -> bool:
    if (columns := columns_of(source)) is not None:
        return _DEFAULT_FIELD in columns
    values = chain.from_iterable(chunk.values for chunk in chunks_of(source, exact=True))
    return any(value_at(value, _DEFAULT_FIELD) is not ABSENT for value in islice(values, _SAMPLED_ROWS_MAX))


def open_corpus(
    paths: StrPath | Sequence[StrPath],
    scratch: Path,
    options: ReadOptions,
    fields: Sequence[str] = (),
    split: str = "line",
    strip_cr: bool = False,
) -> Corpus:
    """Finds the files, works out their formats and chooses the key. `scratch` must outlive the Corpus."""
    fields = [fields] if isinstance(fields, str) else list(fields)
    delimiter_of(split)
    if fields and options.format == "text":
        raise AuditError("--format text has no fields; leave out --field, or use --format jsonl")
    wanted, default = fields or [_DEFAULT_FIELD], "jsonl" if fields else "text"
    sources, notes = find_sources(paths, scratch, options, wanted=wanted, default_format=default, split=split)
    notes += _grouped_notes(sources)
    structured = [source for source in sources if source.format != "text"]
    if structured and not fields:
        fields = [_DEFAULT_FIELD if any(map(_has_default_field, structured)) else WHOLE_ROW]
        chosen = "whole rows" if fields == [WHOLE_ROW] else f"the field {_DEFAULT_FIELD!r}"
        notes.append(f"No --field was given, so the comparison is of {chosen}.")
    if structured and strip_cr:
        notes.append("--strip-cr is for text. The fields of structured data are compared as they are.")
    tables = [columns_of(source) for source in structured]
    if any(tables) and None not in tables:
        columns = [name for names in tables for name in names or ()]
        for field in fields:
            if not any(_is_in(field, name) for name in columns):
                raise _no_such_field(field, columns)
    return Corpus(sources, fields, split, strip_cr, notes)


def _grouped_notes(sources: Sequence[Source]) -> Iterator[str]:
    names = defaultdict(list)
    for source in sources:
        for note in source.notes:
            names[note].append(source.name)
    for note, (first, *others) in names.items():
        yield f"{first}{f' and {len(others):,} more' if others else ''}: {note}."


def open_sources(paths: Sequence[StrPath], scratch: Path) -> list[Source]:
    """The files as bytes, with nothing decoded."""
    return find_sources(paths, scratch, ReadOptions(raw=True))[0]
