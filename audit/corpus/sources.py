"""From files to Sources, each of which says how it is read."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from audit.corpus.finding import find_files
from audit.corpus.formats import TABLES, format_of
from audit.corpus.formats.detect import identify, refuse_empty_archives
from audit.corpus.formats.dialects import fold
from audit.corpus.model import ReadOptions, Source
from audit.corpus.partitions import with_partitions
from audit.corpus.streams import head_of
from audit.errors import AuditError
from audit.files import StrPath
from audit.progress import waiting
from audit.threads import REQUEST_COUNT, in_parallel

_HEAD_BYTES = 1 << 20


def as_names(paths: StrPath | Sequence[StrPath]) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def find_sources(
    paths: StrPath | Sequence[StrPath],
    scratch: Path,
    options: ReadOptions,
    *,
    wanted: Sequence[str] = (),
    default_format: str = "text",
    split: str = "line",
    streams: bool = False,
) -> tuple[list[Source], list[str]]:
    """In reading order, with notes on what was left out. `find_files` explains the arguments."""
    files, notes = find_files(as_names(paths), scratch, options, wanted, streams=streams)
    with waiting("working out the formats"):
        return identified(files, scratch, options, wanted, default_format, split), notes


def identified(
    files: Sequence[Source],
    scratch: Path,
    options: ReadOptions,
    wanted: Sequence[str],
    default_format: str,
    split: str,
) -> list[Source]:
    def source_at(index: int) -> Source:
        source = files[index]
        if options.raw or source.format != "arrow":
            source = identify(source, options, default_format, split, scratch / f"unpacked-{index}")
        source = replace(source, index=index, split=split if source.format == "text" else "line")
        return format_of(source.format).prepared(source, options, wanted)

    # One alone is an empty corpus, which shows nothing.
    refuse_empty_archives(files if len(files) > 1 and not options.raw else ())
    sources = in_parallel(source_at, range(len(files)), thread_count_for(files))
    return sources if options.raw else _with_shared_types(_with_shared_names(with_partitions(sources)))


def thread_count_for(sources: Sequence[Source]) -> int:
    """For a little work on each, which threads speed up only where it waits for a server."""
    return 1 if all(isinstance(source.path, Path) for source in sources) else REQUEST_COUNT


def identified_beside(
    first: Source,
    files: Sequence[Source],
    scratch: Path,
    options: ReadOptions,
    wanted: Sequence[str],
    default_format: str,
    split: str,
) -> list[Source]:
    """For an output or a test set. `options` describe the corpus, which begins with `first`.

    These files may be laid out in that way, or plainly. The options hold if they lead to the corpus's header.
    """
    plain = ReadOptions(
        format="text" if options.format == "text" else None,
        raw=options.raw,
        header=options.header if options.header in (0, 1) else None,
    )
    given = replace(options, format=plain.format, hf_config=None, hf_split=None, hf_revision=None)
    errors, readings = [], []
    for number, attempt in enumerate(dict.fromkeys([plain, given])):
        (folder := scratch / f"reading-{number}").mkdir()
        try:
            readings.append(identified(files, folder, attempt, wanted, default_format, split))
        except AuditError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    sources = next((one for one in reversed(readings) if _is_laid_out_as(one, first)), readings[0])
    return [_with_names_of(first, source) for source in sources]


def _is_laid_out_as(sources: list[Source], first: Source) -> bool:
    for source in sources[:1]:
        if source.dialect and first.dialect and source.dialect.preamble != first.dialect.preamble:
            return False
        if source.encoding and not source.bom and format_of(source.format).syntax:
            # Bytes that are UTF-8, and not ASCII, are hardly ever in a code page.
            head = head_of(replace(source, encoding=None), _HEAD_BYTES)
            return head.isascii() or b"\0" in head or "\ufffd" in head.decode(errors="replace")[:-1]
    return True


def _with_names_of(first: Source, source: Source) -> Source:
    return _with_shared_names([first, source])[1]


def _with_shared_names(sources: list[Source]) -> list[Source]:
    """Spells a column as the first CSV file does, so that whole rows compare across files."""
    spellings: dict[str, str] = {}
    renamed = []
    for source in sources:
        dialect = source.dialect
        if dialect and len(set(map(fold, dialect.columns))) == len(dialect.columns):
            columns = tuple(spellings.setdefault(fold(column), column) for column in dialect.columns)
            source = replace(source, dialect=replace(dialect, columns=columns))
        renamed.append(source)
    return renamed


def _with_shared_types(sources: list[Source]) -> list[Source]:
    """Gives a column one type in all tables, where one holds every value. 5 s is then 5000 ms."""
    tables = [source for source in sources if source.format in TABLES]
    if len(tables) < 2:
        return sources
    from audit.corpus.formats.tables import table_format
    from audit.corpus.schemas import common_types

    schemas = [table_format(source).schema(source) for source in tables]
    common = common_types(schemas)
    for source, schema in zip(tables, schemas, strict=True):
        changed = [field for field in schema if common[field.name] not in (None, field.type)]
        sources[source.index] = replace(
            source,
            types=tuple((field.name, common[field.name]) for field in changed),
            notes=(
                *source.notes,
                *(f"{one.name!r} is {one.type}, and is read as {common[one.name]}" for one in changed),
            ),
        )
    return sources
