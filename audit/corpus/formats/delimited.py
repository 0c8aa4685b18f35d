"""CSV and TSV. Every cell is a string, exactly as written."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

from audit.corpus.formats.base import BATCH_BYTES, Batch, Format, Piece, Writer
from audit.corpus.formats.csv_rows import (
    UNCLOSED_QUOTE,
    QuotingError,
    is_empty,
    is_header,
    parse_rows,
    second_header,
    wrong_cell_count,
)
from audit.corpus.formats.dialects import with_dialect
from audit.corpus.formats.other_quoting import OtherQuoting
from audit.corpus.model import BLANK, RECORD_BYTES_MAX, Dialect, ReadOptions, Source, not_utf8, too_long
from audit.corpus.streams import Sink, open_content
from audit.errors import AuditError
from audit.threads import worked_ahead

# A smaller file is parsed sooner than pyarrow is imported.
_QUICK_BYTES_MIN = 4 << 20
_QUICK_BATCH_BYTES = 2 << 20
# A larger block would be fresh memory each time, which costs more than it saves.
_QUICK_BATCH_BYTES_MAX = 4 << 20


@dataclass
class CsvBatch(Batch):
    # Each row's cells or BLANK. Empty while there is a `block`, whose rows are regular and not yet parsed.
    cells: list[Any] = field(default_factory=list)
    may_be_blank: bool = True
    # Of the block, by the columns' names.
    arrays: dict[tuple[str, ...], list[Any] | None] = field(default_factory=dict)

    @property
    def _dialect(self) -> Dialect:
        assert self.source.dialect is not None
        return self.source.dialect

    def joined(self, flags: bytes) -> bytes | memoryview:
        rows: Any = self.rows
        return super().joined(flags) if type(rows) is list else rows.joined(flags)

    def names(self, fields: Sequence[str] | None = None) -> Sequence[str]:
        return self._dialect.columns

    def values(self, fields: Sequence[str] | None = None) -> Sequence[Any]:
        if self.block is not None:
            self.cells = _parsed(bytes(self.block), self.source, self.positions[0], True)[0].cells
            self.block = None
        names = self.names()
        return [row if row is BLANK else dict(zip(names, row, strict=False)) for row in self.cells]

    def columns(self, names: Sequence[str]) -> Sequence[Sequence[Any]] | None:
        dialect = self._dialect
        if not set(names).issubset(dialect.columns):
            return None
        if self.block is None:
            if BLANK in self.cells:
                return None
            columns = list(zip(*self.cells, strict=False))
            return [list(columns[dialect.columns.index(name)]) for name in names]
        # A row of only delimiters and spaces is blank.
        if self.may_be_blank and not all(
            map(bytes.strip, self.rows, repeat(f" \t\r\n{dialect.delimiter}".encode()))
        ):
            return None
        return self.arrays_of(names)

    def arrays_of(self, names: Sequence[str]) -> list[Any] | None:
        from audit.corpus.formats.csv_blocks import columns_in

        assert self.block is not None
        if tuple(names) not in self.arrays:
            self.arrays[tuple(names)] = columns_in(self.block, len(self), self._dialect, names)
        return self.arrays[tuple(names)]


def _parsed(block: bytes, source: Source, line: int, is_last: bool) -> tuple[CsvBatch, int]:
    """The whole rows that `block` begins with, and the line after them."""
    dialect = source.dialect
    assert dialect is not None
    width = len(dialect.columns)
    lines = io.StringIO(block.decode(errors="surrogateescape"), newline="").readlines()
    positions: list[int] = []
    rows: list[bytes] = []
    batch = CsvBatch(source, positions, rows, dialect.line_end)
    try:
        # The last line may be cut, if only between its CR and its LF.
        for own, text, cells in parse_rows(
            lines if is_last else lines[:-1], dialect.delimiter, dialect.quotes, source.name, line
        ):
            try:
                rows.append(text.encode())
            except UnicodeEncodeError as error:
                raise not_utf8(source.at(line + text.count("\n", 0, error.start))) from error
            if is_empty(text, dialect.delimiter, width):
                batch.cells.append(BLANK)
            elif dialect.header_names and is_header(cells, dialect.header_names):
                raise second_header(source.at(line), dialect.header_line)
            elif len(cells) >= dialect.cells_min and not any(cells[width:]):
                batch.cells.append(cells + [""] * (width - len(cells)))
            else:
                raise wrong_cell_count(source.at(line), len(cells), width)
            positions.append(line)
            line = own.stop
    except QuotingError as error:
        if is_last or error.cause != UNCLOSED_QUOTE:
            raise
    return batch, line


def _regular(block: bytes, source: Source, line: int, quoting: OtherQuoting) -> tuple[CsvBatch, int] | None:
    from audit.corpus.formats.csv_blocks import may_be_cut, regular_rows

    assert source.dialect is not None
    if may_be_cut(block, source.dialect):
        quoting.check(block)
    if (found := regular_rows(block, source.dialect)) is None:
        return None
    rows, line_counts, may_be_blank = found
    end = line + int(line_counts[-1])
    positions = range(line, end) if end - line == len(rows) else (line_counts[:-1] + line).tolist()
    batch = CsvBatch(
        source, positions, rows, source.dialect.line_end, block=rows.block, may_be_blank=may_be_blank
    )
    return batch, end


def _extended(rest: bytes, source: Source, stream: io.BufferedReader, size_bytes: int) -> bytes:
    """`rest` was the last to be read. To read it from a disk again spares a copy of all that follows."""
    block = rest
    if isinstance(source.path, Path) and stream.seekable():
        stream.seek(-len(rest), io.SEEK_CUR)
        block = stream.read(len(rest) + size_bytes)
    while len(block) <= len(rest) and (more := stream.read(size_bytes)):
        block += more
    return block


def _with_arrays(fields: Sequence[str], batch: CsvBatch) -> CsvBatch:
    if batch.block is not None and set(fields).issubset(batch.names()):
        batch.arrays_of(fields)
    return batch


class Delimited(Format):
    syntax = "csv"

    def prepared(self, source: Source, options: ReadOptions, wanted: Sequence[str]) -> Source:
        return with_dialect(source, options, wanted)

    def columns(self, source: Source) -> Sequence[str] | None:
        return source.dialect.columns if source.dialect else None

    def batches(self, source: Source, fields: Sequence[str] | None = None) -> Iterator[Batch]:
        is_large = source.path.stat().st_size * (8 if source.compression else 1) >= _QUICK_BYTES_MIN
        batches = self._batches(source, is_large)
        # Only pyarrow's parser gains from a thread. Finding the rows needs the interpreter's lock too often.
        return worked_ahead(partial(_with_arrays, fields), batches, 3) if is_large and fields else batches

    def _batches(self, source: Source, is_large: bool) -> Iterator[CsvBatch]:
        assert source.dialect is not None
        line, rest, is_last = len(source.dialect.preamble) + 1, b"", False
        quick_bytes = min(_QUICK_BATCH_BYTES * source.batch_scale, _QUICK_BATCH_BYTES_MAX)
        with open_content(source, reads_ahead=True) as stream:
            stream.read(len(source.dialect.head))
            size_bytes, quoting = BATCH_BYTES, OtherQuoting(source)
            while not is_last:
                if len(rest) > RECORD_BYTES_MAX:
                    raise too_long(source.at(line), "look for an unclosed quote")
                block = _extended(rest, source, stream, max(size_bytes, len(rest)))
                is_last = len(block) <= len(rest)
                if is_large and len(block) >= BATCH_BYTES:
                    found = _regular(block, source, line, quoting)
                else:
                    found = None
                    quoting.check(block)
                batch, line = found or _parsed(block, source, line, is_last)
                rest = block[batch.size_bytes :]
                size_bytes = BATCH_BYTES if batch.block is None else quick_bytes
                if is_last and batch.rows and not block.endswith((b"\n", b"\r")):
                    batch.rows = [*batch.rows[:-1], batch.rows[-1] + batch.delimiter]
                    batch.ends_open = True
                if batch.rows:
                    yield batch

    def writer(self, sources: Sequence[Source], sink: Sink, output: Source) -> Writer:
        """Rows are copied as they were written, but for those of a file that is laid out unlike the first."""
        first = output.dialect
        assert first is not None
        first_name = next((source.name for source in sources if source.dialect == first), "")
        for source in sources:
            if not (source.dialect and source.dialect.columns):
                continue
            if set(source.dialect.columns) != set(first.columns):
                raise AuditError(
                    f"{source.name} and {first_name} have different columns, so they cannot share a header"
                )
            if not first.quotes and not source.dialect.is_like(first):
                raise AuditError(
                    f"{first_name} has no quoting, so it cannot take the rows of {source.name}; swap them"
                )
        writer = Writer(sink, first.line_end)
        writer.write(Piece(0, first.head, len(first.head), not first.head.endswith((b"\n", b"\r"))))
        return writer


FORMAT = Delimited()
