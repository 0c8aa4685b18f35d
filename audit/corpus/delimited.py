"""CSV and TSV rows. Every cell is a string, exactly as written."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from audit.corpus.model import BLANK, CHUNK_BYTES, RECORD_BYTES_MAX, Chunk, Source, place, too_long
from audit.corpus.streams import not_utf8, open_content
from audit.errors import AuditError

_UNDECODED = re.compile("[\udc80-\udcff]")


class QuotingError(AuditError):
    """The quotes do not follow RFC 4180."""


def lines_of(source: Source) -> Iterator[str]:
    """With their line ends, which may be LF, CRLF or CR. Bytes that are not UTF-8 become surrogates."""
    with (
        open_content(source) as stream,
        io.TextIOWrapper(stream, "utf-8", "surrogateescape", newline="") as text,
    ):
        yield from iter(lambda: text.readline(RECORD_BYTES_MAX + 1), "")


def parse_rows(
    lines: Iterable[str], delimiter: str, quotes: bool, name: str, line: int = 1
) -> Iterator[tuple[int, str, list[str]]]:
    """Each row's first line number, its text and its cells."""
    held: list[str] = []
    size = 0

    def holding() -> Iterator[str]:
        nonlocal size
        for text in lines:
            if (size := size + len(text)) > RECORD_BYTES_MAX:
                raise too_long(place(name, line), "look for an unclosed quote")
            held.append(text)
            yield text

    # The limit is the whole process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), RECORD_BYTES_MAX))
    quoting: Any = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    try:
        for cells in csv.reader(holding(), delimiter=delimiter, quoting=quoting, strict=True):
            yield line, "".join(held), cells
            line, size = line + len(held), 0
            held.clear()
    except csv.Error as error:
        cause = "a quote is never closed" if "end of data" in str(error) else "text follows a closing quote"
        raise QuotingError(
            f"{place(name, line)}: malformed row: {cause}; if quotes are plain text here, use --no-quotes"
        ) from error


def is_empty(text: str, delimiter: str, width: int) -> bool:
    """Only in a file of one column is a line of spaces a cell."""
    return not text.strip("\r\n" if width == 1 else " \t\r\n" + delimiter)


def delimited_chunks(source: Source) -> Iterator[Chunk]:
    dialect = source.dialect
    assert dialect is not None
    columns, width, skipped = dialect.columns, len(dialect.columns), len(dialect.preamble)
    for line, text in enumerate(dialect.preamble, 1):
        if _UNDECODED.search(text):
            raise not_utf8(place(source.name, line))
    rows: list[bytes] = []
    values: list[Any] = []
    positions: list[int] = []
    size = 0
    lines = islice(lines_of(source), skipped, None)
    for line, text, cells in parse_rows(lines, dialect.delimiter, dialect.quotes, source.name, skipped + 1):
        try:
            rows.append(text.encode())
        except UnicodeEncodeError as error:
            raise not_utf8(place(source.name, line + text.count("\n", 0, error.start))) from error
        if is_empty(text, dialect.delimiter, width):
            values.append(BLANK)
        elif len(cells) == width or (len(cells) >= dialect.cells_min and not any(cells[width:])):
            values.append(dict(zip(columns, cells + [""] * (width - len(cells)), strict=False)))
        else:
            raise AuditError(
                f"{place(source.name, line)}: malformed row: its cells number {len(cells):,} and the columns "
                f"{width:,}; mend it, or check --delimiter and --header"
            )
        positions.append(line)
        if (size := size + len(text)) >= CHUNK_BYTES:
            yield Chunk(rows, values, positions)
            rows, values, positions, size = [], [], [], 0
    if rows:
        yield Chunk(rows, values, positions)
