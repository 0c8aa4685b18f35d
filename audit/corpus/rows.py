"""The rows of any source, whatever its format."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from audit.corpus import hub
from audit.corpus.delimited import delimited_chunks
from audit.corpus.json_rows import array_chunks, line_chunks
from audit.corpus.model import BLANK, COLUMNAR, DELIMITED, Chunk, ReadOptions, Source, place
from audit.corpus.sources import as_names, find_sources
from audit.corpus.splitting import text_chunks
from audit.errors import AuditError
from audit.files import StrPath


class Row(NamedTuple):
    # CSV cells are strings. JSON, Parquet and Arrow keep their types, but for times, which are strings.
    values: dict[str, Any]
    source: str
    # From 1, in `unit`: "line" or "row".
    position: int
    unit: str

    @property
    def where(self) -> str:
        """To begin an error message with."""
        return place(self.source, self.position, self.unit)


def read_rows(
    paths: StrPath | Sequence[StrPath], *, wanted: Sequence[str] = (), options: ReadOptions | None = None
) -> Iterator[Row]:
    """Streams the rows of files, folders, globs, saved datasets and `hf:NAME`. Blank rows are left out.

    `wanted` names the columns that the caller will look for, so that a CSV header is found below a title
    and matched whatever its case. A file of no known format is read as JSON.
    """
    options = options or ReadOptions()
    for name in as_names(paths):
        if name.startswith(hub.PREFIX):
            yield from _hub_rows(name, options)
            continue
        with tempfile.TemporaryDirectory(prefix="merlin-audit-") as scratch:
            sources, _ = find_sources(name, Path(scratch), options, wanted=wanted, default_format="jsonl")
            for source in sources:
                yield from source_rows(source)


def source_rows(source: Source) -> Iterator[Row]:
    for chunk in chunks_of(source):
        for value, position in zip(chunk.values, chunk.positions, strict=True):
            if isinstance(value, dict):
                yield Row(value, source.name, position, chunk.unit)
            elif value is not BLANK:
                raise AuditError(f"{place(source.name, position, chunk.unit)}: the row is not an object")


def _hub_rows(name: str, options: ReadOptions) -> Iterator[Row]:
    from audit.corpus.columnar import refusing, values_of

    counts: dict[str, int] = {}
    for split, table in hub.hub_tables(name, options):
        with refusing(name, "its values cannot be read"):
            rows = values_of(table)
        for values in rows:
            counts[split] = counts.get(split, 0) + 1
            yield Row(values, f"{name}[{split}]", counts[split], "row")


def chunks_of(
    source: Source,
    *,
    split: str = "line",
    exact: bool = False,
    columns: Sequence[str] | None = None,
    whole_table: bool = False,
) -> Iterator[Chunk]:
    """`split` is for text, `exact` for JSON, and the others for Parquet and Arrow."""
    if source.format in COLUMNAR:
        from audit.corpus.columnar import table_chunks

        return table_chunks(source, columns, whole_table)
    if source.format in DELIMITED:
        return delimited_chunks(source)
    if source.format == "text":
        return text_chunks(source, split)
    return (line_chunks if source.format == "jsonl" else array_chunks)(source, exact)
