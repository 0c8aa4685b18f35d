"""From files to Sources, each of which says how it is read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from audit.corpus.arrow.schemas import common_types
from audit.corpus.formats.csv.dialects import fold
from audit.corpus.formats.registry import format_named
from audit.corpus.formats.tables import schema_of
from audit.corpus.formats.text import TEXT
from audit.corpus.locate.files import find_files
from audit.corpus.locate.partitions import with_partitions
from audit.corpus.model import Format, Source
from audit.corpus.reading import thread_count_for
from audit.corpus.spec import CorpusSpec
from audit.corpus.streams import head_of
from audit.errors import AuditError
from audit.files import StrPath, as_names
from audit.guards.other_formats import refuse_empty_archives
from audit.opening.identify import identify
from audit.progress import waiting
from audit.threads import in_parallel

_HEAD_BYTES = 1 << 20


def find_sources(
    paths: StrPath | Sequence[StrPath],
    scratch: Path,
    spec: CorpusSpec,
    *,
    wanted: Sequence[str] = (),
    default_format: Format = TEXT,
    streams: bool = False,
) -> tuple[list[Source], list[str]]:
    """The sources in reading order, and notes on what was left out. `find_files` explains the arguments."""
    given = TEXT if spec.format is None else format_named(spec.format)
    if spec.raw and (spec.encoding or not given.is_splittable):
        raise AuditError("--raw turns all decoding off, so it cannot go with --encoding or this --format")
    files, notes = find_files(as_names(paths), scratch, spec, wanted, streams=streams)
    with waiting("working out the formats"):
        return _identified(files, scratch, spec, wanted, default_format), notes


def _identified(
    files: Sequence[Source], scratch: Path, spec: CorpusSpec, wanted: Sequence[str], default_format: Format
) -> list[Source]:
    def source_at(index: int) -> Source:
        source = files[index]
        # The shards of a dataset come with their format.
        if spec.raw or not source.format.name:
            source = identify(source, spec, default_format, scratch / f"unpacked-{index}")
        source = replace(source, index=index, split=spec.split if source.format.is_text else "line")
        return source.format.prepared(source, spec, wanted)

    # One empty file alone is an empty corpus, which cannot pass.
    refuse_empty_archives(files if len(files) > 1 and not spec.raw else ())
    sources = in_parallel(source_at, range(len(files)), thread_count_for(files))
    return sources if spec.raw else _with_shared_types(_with_shared_names(with_partitions(sources)))


def identified_beside(
    first: Source,
    files: Sequence[Source],
    scratch: Path,
    spec: CorpusSpec,
    wanted: Sequence[str],
    default_format: Format,
) -> list[Source]:
    """The sources of an output or a test set. `spec` describes the corpus, which begins with `first`.

    These files may be laid out as the corpus is, or plainly. `spec` holds if it leads to the corpus's header.
    """
    given = replace(spec, format=TEXT.name if spec.format == TEXT.name else None, fields=(), strip_cr=False)
    given = replace(given, hf_config=None, hf_split=None, hf_revision=None)
    header = spec.header if spec.header in (0, 1) else None
    plain = CorpusSpec(format=given.format, split=spec.split, raw=spec.raw, header=header)
    errors, readings = [], []
    for number, attempt in enumerate(dict.fromkeys([plain, given])):
        (folder := scratch / f"reading-{number}").mkdir()
        try:
            readings.append(_identified(files, folder, attempt, wanted, default_format))
        except AuditError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    sources = next((one for one in reversed(readings) if _is_laid_out_as(one, first)), readings[0])
    return [_with_shared_names([first, source])[1] for source in sources]


def _is_laid_out_as(sources: list[Source], first: Source) -> bool:
    for source in sources[:1]:
        if source.dialect and first.dialect and source.dialect.preamble != first.dialect.preamble:
            return False
        if source.encoding and not source.bom and not source.format.is_table:
            # Bytes that are UTF-8, and not ASCII, are hardly ever in a code page.
            head = head_of(replace(source, encoding=None), _HEAD_BYTES)
            return head.isascii() or b"\0" in head or "\ufffd" in head.decode(errors="replace")[:-1]
    return True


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
    """Gives a column one type in all tables, if one holds every value. 5 s is then 5000 ms."""
    tables = [source for source in sources if source.format.is_table]
    if len(tables) < 2:
        return sources

    schemas = [schema_of(source) for source in tables]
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


def grouped_notes(sources: Sequence[Source]) -> Iterator[str]:
    names = defaultdict(list)
    for source in sources:
        for note in source.notes:
            names[note].append(source.name)
    for note, (first, *others) in names.items():
        yield f"{first}{f' and {len(others):,} more' if others else ''}: {note}."
