"""A Diff as lines for a fixed-width font, which the terminal and Markdown share."""

import unicodedata
from collections.abc import Iterator

from audit.errors import printable
from audit.report.blocks import Diff, DiffRow, Excerpt

WIDTH = 100
_CONTEXT_WIDTH_MIN = 30
_CHANGED, _PLAIN = "\x1b[7m", "\x1b[0m"


def diff_lines(diff: Diff, width: int = WIDTH, colour: bool = False) -> Iterator[str]:
    """Side by side where that fits, or else one above the other. A `>` marks the rows that differ."""
    unit, against = printable(diff.unit), printable(diff.against)
    places = [f"{row.place:,}" if row.place else "" for row in diff.rows]
    digits = max(map(len, [unit, *places]))
    margins = [
        f"{'>' if row.differs else ' '} " + f"{place:>{digits}}  " * bool(digits)
        for row, place in zip(diff.rows, places, strict=True)
    ]
    room = width - len(margins[0])
    # Rows that agree only say where we are, so they are cut to fit.
    rows = [row if row.differs else _cut(row, max(_CONTEXT_WIDTH_MIN, room // 2 - 1)) for row in diff.rows]
    left = max(len(against), *(_width(row.expected.text) for row in rows))
    if left + 2 + max(_width(row.got.text) for row in rows) <= room:
        yield "  " + f"{unit:>{digits}}  " * bool(digits) + f"{against:<{left}}  got"
        for margin, row in zip(margins, rows, strict=True):
            gap = " " * (left + 2 - _width(row.expected.text))
            yield margin + _painted(row.expected, colour) + gap + _painted(row.got, colour)
        return
    label_width = max(len(against), len("both")) + 2
    if digits:
        yield f"  {unit:>{digits}}"
    for margin, row in zip(margins, diff.rows, strict=True):
        if not row.differs:
            yield f"{margin}{'both':<{label_width}}{_cut(row, room - label_width).got.text}"
            continue
        yield f"{margin}{against:<{label_width}}{_painted(row.expected, colour)}"
        yield f"{margin}{'got':<{label_width}}{_painted(row.got, colour)}"
        if row.got.changed or row.expected.changed:
            yield " " * (len(margin) + label_width + _width(row.got.before)) + "^"


def _painted(excerpt: Excerpt, colour: bool) -> str:
    before, changed, after = map(printable, (excerpt.before, excerpt.changed, excerpt.after))
    return before + (f"{_CHANGED}{changed}{_PLAIN}" if colour and changed else changed) + after


def _cut(row: DiffRow, width: int) -> DiffRow:
    text = printable(row.got.text)
    if _width(text) > width:
        while text and _width(text) >= width:
            text = text[:-1]
        text += "…"
    return DiffRow(row.place, Excerpt(text), Excerpt(text), False)


def _width(text: str) -> int:
    """In a terminal's columns."""
    return sum(
        0 if unicodedata.category(char) in ("Mn", "Me") else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in printable(text)
    )
