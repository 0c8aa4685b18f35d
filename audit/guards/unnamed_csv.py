"""CSV under a name that does not say so. Read as text, it would lose lines from inside its cells.

A file's start says which tables it could be. While one is left, the rest is looked at as it is read.
"""

import csv
import io
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, takewhile
from typing import NamedTuple

from audit.corpus.model import Source
from audit.corpus.records import RECORD_BYTES_MAX
from audit.corpus.streams import head_of, line_blocks
from audit.guards.other_formats import not_lines

_HEAD_BYTES = 1 << 16
_ALL_BUT_QUOTES_AND_FEEDS = bytes(set(range(256)) - set(b'"\n'))
# Source code may have no other quotes.
_DOCSTRING = re.compile(rb'(?s)""".*"""\r?\n')
# For each way to escape a quote: what is inside a cell of any lines, and of one. Spark writes the second.
_INSIDES = {
    b'""': (rb'(?:[^"]++|"")*+', rb'(?:[^"\n]++|"")*+'),
    b'\\"': (rb'(?s:[^"\\]++|\\.)*+', rb'(?:[^"\\\n]++|\\.)*+'),
}


class _Shape(NamedTuple):
    delimiter: bytes = b"\n"
    width: int = 1
    escape: bytes = b'""'


class _Table:
    """Follows a file's quotes for as long as they are those of CSV in this shape."""

    def __init__(self, shape: _Shape) -> None:
        self.shape = shape
        self.is_ruled_out = self.has_line_break = False
        # A row whose last cell is still open, without that cell's text.
        self.open_row = b""

    def take(self, lines: bytes) -> None:
        delimiter, width, escape = re.escape(self.shape.delimiter), self.shape.width, self.shape.escape
        if b'"' not in lines or (width > 1 and not self.open_row and not _has_odd_line(lines, escape)):
            return
        inside, inside_a_line = _INSIDES[escape]
        # With one column, only the quotes tell a table from prose. So none may be astray.
        astray = rb'|(?<=[^%b\n])"' % delimiter if width > 1 else b""
        closed = rb'(?<![^%b\n])"%b"(?=%b|\r?\n)' % (delimiter, inside_a_line, delimiter)
        cell = rb'(?:"%b"|(?!")[^%b\n]*+)' % (inside, delimiter)
        next_doubt = re.compile(rb'(?:[^"]++|%b%b)*+"' % (closed, astray)).match
        whole_row = re.compile(rb"(?:%b%b){%d}%b\r?\n" % (cell, delimiter, width - 1, cell)).match
        open_row = re.compile(rb'((?:%b%b){0,%d}"(?:"")?)%b\Z' % (cell, delimiter, width - 1, inside)).match
        text, self.open_row, at = self.open_row + lines, b"", 0
        while doubt := next_doubt(text, at):
            start = text.rfind(b"\n", 0, doubt.end()) + 1
            if (row := whole_row(text, start)) and b"\n" in row[0][:-1]:
                self.has_line_break |= not _DOCSTRING.fullmatch(row[0])
                at = row.end()
                continue
            if row := open_row(text, start):
                self.open_row = row[1] + b"\n"
            self.is_ruled_out = row is None
            return


def watched_for_csv(source: Source) -> Source:
    """The source with a watch that refuses a table whose cells have line breaks, now or later."""
    head = head_of(source, _HEAD_BYTES)
    is_whole = len(head) < _HEAD_BYTES
    if is_whole and b'"' not in head:
        return source
    lines = head + b"\n" if is_whole else head[: head.rfind(b"\n") + 1]
    shapes = [*_shapes(lines), _Shape()] if source.split == "line" else _shapes(lines)
    tables = [_Table(shape._replace(escape=escape)) for shape in shapes for escape in _INSIDES]
    tables = _left_after(lines, tables, source)
    if is_whole:
        _check_end(tables, source)
    elif tables:
        return replace(source, watch=partial(_watch, [table.shape for table in tables]))
    return source


def is_one_column(source: Source) -> bool:
    """True if each quote is one that a CSV writer would put around a line's text, or in it."""
    table = _Table(_Shape())
    for lines in line_blocks(source):
        table.take(lines if lines.endswith(b"\n") else lines + b"\n")
        if table.is_ruled_out:
            return False
    return not table.open_row


def _shapes(lines: bytes) -> Iterator[_Shape]:
    """The tables that the lines could be. Their rows have one width, unlike prose with a stray quote."""
    for delimiter in ",\t;|\x01":
        if delimiter.encode() in (first := lines.partition(b"\n")[0]) or b'"' in first:
            rows = _rows(lines, delimiter)
            width = len(rows[0]) if rows else 0
            count = len(list(takewhile(width.__eq__, map(len, rows))))
            if width > 1 and (count == len(rows) or "\n" in "".join(chain.from_iterable(rows[1:count]))):
                yield _Shape(delimiter.encode(), width)


def _rows(lines: bytes, delimiter: str) -> list[list[str]]:
    """The rows up to the first that is malformed or cut."""
    rows: list[list[str]] = []
    csv.field_size_limit(max(csv.field_size_limit(), RECORD_BYTES_MAX))
    reader = csv.reader(io.StringIO(lines.decode("latin-1"), newline=""), delimiter=delimiter, strict=True)
    with suppress(csv.Error):
        rows.extend(filter(None, reader))
    return rows


def _watch(shapes: Sequence[_Shape], source: Source, blocks: Iterable[bytes]) -> Generator[bytes, None, None]:
    tables, begun = list(map(_Table, shapes)), bytearray()
    for block in blocks:
        yield block
        if tables and (end := block.rfind(b"\n") + 1):
            if b'"' in block or b'"' in begun:
                tables = _left_after(b"".join([begun, memoryview(block)[:end]]), tables, source)
            begun = bytearray(block[end:])
        elif tables:
            begun += block
    _check_end(_left_after(bytes(begun) + b"\n", tables, source), source)


def _left_after(lines: bytes, tables: list[_Table], source: Source) -> list[_Table]:
    for table in tables:
        table.take(lines)
        if table.has_line_break and table.shape.width > 1:
            _refuse(source)
    return [table for table in tables if not table.is_ruled_out]


def _check_end(tables: list[_Table], source: Source) -> None:
    """Refuses a table with a line break in a cell. A cell that is open after a stretch has one."""
    if any(source.span if table.open_row else table.has_line_break for table in tables):
        _refuse(source)


def _refuse(source: Source) -> None:
    remedy = "end its name in .csv, or read it with --format csv"
    raise not_lines(source.name, "CSV with a line break inside a cell", remedy)


def _has_odd_line(lines: bytes, escape: bytes) -> bool:
    lines = lines if escape == b'""' else lines.replace(escape, b"")
    return b'"' in lines.translate(None, _ALL_BUT_QUOTES_AND_FEEDS).replace(b'""', b"")
