"""CSV that holds a line break by a backslash or in single quotes. Read by RFC 4180, its rows would be cut.

A style is tried only after a cell that looks cut by it. The run stops if all of the file fits that style.
A backslash may also be mixed with RFC 4180, as when one program appends to another's file.
"""

import re
from collections.abc import Iterator
from itertools import filterfalse
from typing import NamedTuple

from audit.corpus.model import Source
from audit.corpus.streams import open_content
from audit.errors import AuditError

_BLOCK_BYTES = 1 << 20
_ROW_BYTES_MAX = 16 << 20
_QUOTED = rb'"(?:[^"]++|"")*+"'


class _Style(NamedTuple):
    name: str
    mark: bytes
    # Patterns: for a cell that may be cut, which cover `looksCut` in the engine's csv.zig, and for any cell.
    hint: bytes
    cell: bytes
    # Rows of RFC 4180 may be among its own, so the hint must be one that they hardly give.
    is_mixed: bool = False


def _styles(delimiter: bytes) -> Iterator[_Style]:
    cell = rb"(?:[^%b\r\n\\]++|\\[%b\\\r\n\"'0NZbnrt]|\r(?!\n))*+" % (delimiter, delimiter)
    yield _Style("a backslash", b"\\", rb"\\[\r\n]", cell)
    # The two halves of a row have all its cells only if one has an escaped delimiter.
    hint = rb"\\(?<!\\\\)(?:%b[^\n]*(?<!\\)\\\r?\n|\r?\n[^\n]*\\%b)" % (delimiter, delimiter)
    yield _Style("a backslash", b"\\", hint, rb'(?:%b|(?!")%b)' % (_QUOTED, cell), is_mixed=True)
    # The quote is doubled, or follows a backslash, or as DuckDB writes it, a double quote.
    for quoted in (rb"'(?:[^']++|'')*+'", rb"'(?:[^'\\]++|\\.)*+'", rb"'(?:[^'\"]++|\"['\"]?)*+'"):
        cell = rb"(?:%b|(?:[^%b\r\n'\\]++|\\'?)*+)" % (quoted, delimiter)
        yield _Style("single quotes", b"'", rb"'(?:(?<![^\r\n]')|(?<=%b'))" % delimiter, cell)
    cell = rb'(?:"(?:[^"\\]++|\\.)*+"|(?:[^%b\r\n"\\]++|\\"?)*+)' % delimiter
    yield _Style('quotes that are escaped as \\"', b"\\", rb'\\"(?:%b)*[\r\n]+[^\r\n]' % delimiter, cell)
    # In RFC 4180, the next quote would open a cell. Here it ends one.
    hint = rb'\\"(?:%b)*+[\r\n](?s:[^"\\]++|\\.)*+(?:(?<![\r\n%b])"|\Z)' % (delimiter, delimiter)
    cell = rb'(?:"(?:[^"\\]++|\\.|"")*+"|(?!")[^%b\r\n]*+)' % delimiter
    yield _Style('quotes that are escaped as \\"', b"\\", hint, cell, is_mixed=True)


class OtherQuoting:
    """Checks the blocks of one file against the styles that are not yet ruled out."""

    def __init__(self, source: Source) -> None:
        self._source, dialect = source, source.dialect
        self._delimiter = re.escape(dialect.delimiter.encode()) if dialect else b""
        self._styles = list(_styles(self._delimiter)) if dialect and dialect.doubts_quoting else []

    def check(self, block: bytes | memoryview) -> None:
        text = bytes(block) if self._styles else b""
        hints = {one.hint for one in self._styles if one.mark in text}
        hints = {hint for hint in hints if re.search(hint, text + b".")}
        for style in [one for one in self._styles if one.hint in hints]:
            if line := self._first_cut_row(style):
                remedy = "use --escape '\\'" if style.mark == b"\\" else "write the file as standard CSV"
                raise AuditError(
                    f"{self._source.at(line)}: a cell seems to go on over a line break by {style.name}; "
                    f"{remedy}, or use --no-quotes if each line is a row"
                )
            self._styles.remove(style)

    def _first_cut_row(self, style: _Style) -> int | None:
        """The line of the first cut row, if the style is mixed or all of the file fits it, or else None."""
        dialect, delimiter = self._source.dialect, self._delimiter
        assert dialect is not None
        row = rb"(?:%b(?:%b%b){%d})?\r?\n" % (style.cell, delimiter, style.cell, len(dialect.columns) - 1)
        cell = rb'(?:%b|(?!")[^%b\r\n]*+)' % (_QUOTED, delimiter) if dialect.quotes else rb"[^\r\n]*+"
        standard = rb"%b(?:%b%b)*+\r?\n" % (cell, delimiter, cell)
        if style.is_mixed:
            # A row that may go on in the next block waits for it.
            row += rb'|(?![^\n]*\\(?:"(?:%b)*+\r?\n[^"]*+|\r?\n)\Z)%b' % (delimiter, standard)
        one, many = re.compile(row, re.DOTALL), re.compile(rb"(?:%b)*+" % row, re.DOTALL)
        is_uncut = re.compile(rb"%b|[^\r\n]*+\r?\n" % standard).fullmatch
        found, rest, line, hint = None, b"", max(dialect.header_line, 1), re.compile(style.hint).search
        with open_content(self._source) as stream:
            stream.read(len("".join(dialect.preamble[: line - 1]).encode(errors="surrogateescape")))
            while len(rest) < _ROW_BYTES_MAX and (more := stream.read(max(_BLOCK_BYTES, len(rest)))):
                block = rest + more + stream.readline(_ROW_BYTES_MAX)
                block += b"" if block.endswith(b"\n") else b"\n"
                end = whole.end() if (whole := many.match(block)) else 0
                if found is None and hint(block, 0, end):
                    rows = one.findall(block, 0, end)
                    if cut := next(filterfalse(is_uncut, filter(hint, rows)), None):
                        found = line + b"".join(rows[: rows.index(cut)]).count(b"\n")
                line, rest = line + block.count(b"\n", 0, end), block[end:]
        return found if style.is_mixed or not rest else None
