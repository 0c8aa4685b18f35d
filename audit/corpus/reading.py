"""A corpus: some files, and the rule by which their rows are keyed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from audit.corpus.formats import TABLES, format_of
from audit.corpus.formats.base import Batch
from audit.corpus.model import BLANK, WHOLE_ROW, ReadOptions, Source, changed, delimiter_of
from audit.corpus.one_object import refuse_rows_in_one_object
from audit.corpus.sources import find_sources, thread_count_for
from audit.corpus.values import ABSENT, is_in, value_at
from audit.errors import AuditError, file_error
from audit.files import StrPath
from audit.threads import in_parallel

_DEFAULT_FIELD = "text"
_SAMPLED_ROWS_MAX = 1000
_LISTED_FIELDS_MAX = 40


@dataclass(frozen=True)
class Corpus:
    sources: Sequence[Source]
    # Empty only if all of it is text.
    fields: Sequence[str] = ()
    split: str = "line"
    strip_cr: bool = False
    notes: Sequence[str] = ()
    # Where this is a stretch of a larger corpus: how many records come before it.
    records_before: int = 0
    # The files whose keys are subtracted. Their indexes come before those of `sources`.
    seen: Sequence[Source] = ()
    seen_fields: Sequence[str] = ()
    # The shards of a dataset's splits that are also in `seen`. They are not in `sources`, and stay whole.
    seen_splits: Sequence[Source] = ()

    @property
    def delimiter(self) -> bytes:
        return delimiter_of(self.split)

    @property
    def formats(self) -> set[str]:
        return {source.format for source in self.sources}

    @property
    def all_sources(self) -> Sequence[Source]:
        return [*self.seen, *self.sources]

    @property
    def input_files(self) -> Sequence[Source]:
        """For a report."""
        return [*self.sources, *self.seen]

    def with_batch_scale(self, scale: int) -> "Corpus":
        if scale == 1:
            return self
        return replace(self, sources=[replace(source, batch_scale=scale) for source in self.sources])

    def fields_of(self, source: Source) -> Sequence[str]:
        return self.fields if source.seen_in is None else self.seen_fields

    def seen_batches(self) -> Iterator[Batch]:
        return self.batches_of(self.seen)

    def batches_of(self, sources: Iterable[Source]) -> Iterator[Batch]:
        for source in sources:
            yield from format_of(source.format).batches(source, self.fields_of(source))

    def batches(self, *, whole_tables: bool = False) -> Iterator[Batch]:
        """All of it, in order. A table is read only in the key's columns, unless `whole_tables` is set."""
        for source in self.sources:
            is_whole = whole_tables and source.format in TABLES
            yield from format_of(source.format).batches(source, None if is_whole else self.fields)

    def check_split(self) -> None:
        if self.split != "line" and self.fields and "text" not in self.formats:
            raise AuditError(
                "--split cuts text, and this is structured data; use --split line, or --format text"
            )

    def no_such_field(self, field: str) -> AuditError:
        """For a field that no row has, which would otherwise pass every row through as keyless."""
        structured = [source for source in self.sources if source.format != "text"]
        columns = (name for source in structured for name in columns_of(source) or ())
        values = islice(chain.from_iterable(map(first_values, structured)), _SAMPLED_ROWS_MAX)
        return no_such_field(field, chain(columns, chain.from_iterable(map(_paths_in, values))))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Refuses what the block found, or failed on, if a file changed meanwhile."""
        versions = self._versions()
        try:
            yield
        except AuditError:
            self._check_versions(versions)
            raise
        self._check_versions(versions)

    def _versions(self) -> list[tuple[int, ...]]:
        return in_parallel(version_of, self.all_sources, thread_count_for(self.all_sources))

    def _check_versions(self, versions: Sequence[tuple[int, ...]]) -> None:
        for source, before, now in zip(self.all_sources, versions, self._versions(), strict=True):
            if now != before:
                raise changed(source.name)


def version_of(source: Source) -> tuple[int, ...]:
    try:
        status = source.path.stat() if isinstance(source.path, Path) else source.path.current_status()
    except OSError as error:
        raise file_error("read", source.name, error) from error
    # A program can put the time of the last write back, but not that of the last change.
    return status.st_size, status.st_mtime_ns, getattr(status, "st_ctime_ns", 0)


def _paths_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from map(str, value)
        yield from (f"{name}.{path}" for name, inner in value.items() for path in _paths_in(inner))


def no_such_field(field: str, names: Iterable[object]) -> AuditError:
    listed = ", ".join(map(repr, islice(dict.fromkeys(names), _LISTED_FIELDS_MAX))) or "none"
    return AuditError(f"no row has the field {field!r}; the fields are: {listed}")


def columns_of(source: Source) -> Sequence[str] | None:
    """None where each row has names of its own."""
    return format_of(source.format).columns(source)


def first_values(source: Source, fields: Sequence[str] = (WHOLE_ROW,)) -> Iterator[Any]:
    batches = format_of(source.format).batches(source, fields)
    values = chain.from_iterable(batch.values(fields) for batch in batches)
    return islice((value for value in values if value is not BLANK), _SAMPLED_ROWS_MAX)


def _has_default_field(source: Source) -> bool:
    if (columns := columns_of(source)) is not None:
        return _DEFAULT_FIELD in columns
    return any(value_at(value, _DEFAULT_FIELD) is not ABSENT for value in first_values(source))


def default_fields(structured: Sequence[Source]) -> list[str]:
    return [_DEFAULT_FIELD if any(map(_has_default_field, structured)) else WHOLE_ROW]


def open_corpus(
    paths: StrPath | Sequence[StrPath],
    scratch: Path,
    options: ReadOptions,
    fields: Sequence[str] = (),
    split: str = "line",
    strip_cr: bool = False,
    *,
    streams: bool = False,
) -> Corpus:
    """Finds the files, works out their formats and chooses the key. `scratch` must outlive the Corpus."""
    fields = [fields] if isinstance(fields, str) else list(fields)
    delimiter_of(split)
    if fields and options.format == "text":
        raise AuditError("--format text has no fields; leave out --field, or use --format jsonl")
    wanted, default = fields or [_DEFAULT_FIELD], "jsonl" if fields else "text"
    sources, notes = find_sources(
        paths, scratch, options, wanted=wanted, default_format=default, split=split, streams=streams
    )
    notes += grouped_notes(sources)
    structured = [source for source in sources if source.format != "text"]
    if structured and not fields:
        fields = default_fields(structured)
        chosen = "whole rows" if fields == [WHOLE_ROW] else f"the field {_DEFAULT_FIELD!r}"
        notes.append(f"No --field was given, so the comparison is of {chosen}.")
    if structured and strip_cr:
        notes.append("--strip-cr is for text. The fields of structured data are compared as they are.")
    if options.format is None and not options.raw:
        refuse_rows_in_one_object(sources, fields, is_strict=len(sources) == 1)
    _check_partitions(structured, fields)
    tables = [columns_of(source) for source in structured]
    if any(tables) and None not in tables:
        columns = [name for names in tables for name in names or ()]
        for field in fields:
            if not any(is_in(field, name) for name in columns):
                raise no_such_field(field, columns)
    if tabular := [source for source in sources if source.format in TABLES]:
        from audit.corpus.formats.tables import check_compared

        notes += check_compared(tabular, fields)
    return Corpus(sources, fields, split, strip_cr, notes)


def _check_partitions(sources: Sequence[Source], fields: Sequence[str]) -> None:
    """Only a table is given its folders' columns. Without one that varies, distinct rows would look equal."""
    others = [source for source in sources if source.format not in TABLES]
    for name in {name for source in others for name, _ in source.partition}:
        if WHOLE_ROW in fields and len({dict(source.partition).get(name) for source in sources}) > 1:
            holder = next(source for source in others if name in dict(source.partition))
            if not any(isinstance(row, dict) and name in row for row in islice(first_values(holder), 1)):
                raise AuditError(
                    f"{holder.name}: rows that are equal in the files may differ in {name!r}, which only "
                    "the folders' names hold; name the fields to compare with --field"
                )


def grouped_notes(sources: Sequence[Source]) -> Iterator[str]:
    names = defaultdict(list)
    for source in sources:
        for note in source.notes:
            names[note].append(source.name)
    for note, (first, *others) in names.items():
        yield f"{first}{f' and {len(others):,} more' if others else ''}: {note}."
