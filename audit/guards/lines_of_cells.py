"""A table that is read as lines. No line of it would match a plain text, though one of its cells does."""

import re
from collections.abc import Sequence

# A line with a tab or Hive's delimiter, or with a number in its first or its last cell.
_CELLS = re.compile(rb"[^\t\x01]+[\t\x01].*|\d+[,;|]\D.*|.*\D[,;|]\d+\r?")
_LINES_MIN = 3
_QUOTED = rb'"(?:[^"\\]++|""|\\.)*+"'


class _Style:
    """Rows as `csv.writer` and R's `write.table` write them, with this delimiter."""

    def __init__(self, delimiter: bytes) -> None:
        self._delimiter, mark = delimiter, re.escape(delimiter)
        # Prose has a space after its commas.
        cell = rb'%b|[^ %b"\r][^%b"\r]*+' % (_QUOTED, mark, mark)
        self._cell = re.compile(cell)
        self._row = re.compile(rb"(?:%b)?(?:%b(?:%b)?)+\r?" % (cell, mark, cell))
        # Spaces part any words, and commas the digits of a number.
        self._sign = re.compile(b'"' if delimiter == b" " else rb'"|%b[^\s\d]' % mark)

    def _width(self, line: bytes) -> int:
        """The number of the line's cells, or 0 if it is no row."""
        return self._cell.sub(b"", line).count(self._delimiter) + 1 if self._row.fullmatch(line) else 0

    def fits_only(self, lines: Sequence[bytes], others: Sequence[bytes]) -> bool:
        # R's header is in quotes, and one cell short.
        rows = lines[1:] if lines[0].startswith(b'"') else lines
        width = self._width(rows[0])
        if not width or any(self._width(row) != width for row in rows):
            return False
        if not (any(b'"' in row for row in rows) or all(map(self._sign.search, rows))):
            return False
        if self._delimiter == b" " and _is_template(lines):
            return False
        widths = [self._width(text) for text in others if self._sign.search(text)]
        return width not in widths and 2 * sum(map(bool, widths)) <= len(others)


def _is_template(lines: Sequence[bytes]) -> bool:
    """True if each line has the same words around its quotations, as prompts do."""
    frames = {re.sub(_QUOTED, b"", line).strip() for line in lines}
    return len(frames) == 1 and any(frames)


_STYLES = [_Style(delimiter) for delimiter in (b",", b";", b"|", b" ")]


def only_these_have_cells(lines: Sequence[bytes], others: Sequence[bytes]) -> bool:
    """True if each of `lines` has several cells, and `others` are not of that kind."""
    if len(lines) < _LINES_MIN:
        return False
    if all(map(_CELLS.fullmatch, lines)):
        return not any(map(_CELLS.fullmatch, others))
    return any(style.fits_only(lines, others) for style in _STYLES)
