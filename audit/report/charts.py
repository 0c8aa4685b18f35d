"""Every chart, as SVG. Places across are percentages, so that a chart fits a page of any width."""

import html
import math
from collections.abc import Callable, Sequence

from audit.errors import printable
from audit.report.blocks import Bars, Forest, cell_text

_ROW_HEIGHT = 19
_LABEL_CHARS_MAX = 44
_IMAGE_WIDTH = 860
# In an image, labels stand beside the bars. A page may be too narrow for that.
_IMAGE_LABELS_PERCENT = 33
_IMAGE_NOTES_PERCENT = 31
_PAGE_NOTES_PERCENT = 22
_BLUE, _ORANGE = "#4c8bd6", "#e0762c"
# An image cannot take the colours of the page around it, so it brings a background for either scheme.
_IMAGE_STYLE = (
    "svg.image { color: #1f2328; } .card { fill: #fff; } @media (prefers-color-scheme: dark) "
    "{ svg.image { color: #e6edf3; } .card { fill: #161b22; } }"
)


def bars(chart: Bars) -> str:
    """For a page, whose text colour it takes."""
    parts = _bars(chart, _scale([chart], 0, 100 - _PAGE_NOTES_PERCENT), 0, rows_each=2)
    return _svg(chart.title, 2 * len(chart.bars), parts)


def image(title: str, caption: str, grid: Sequence[Sequence[Bars]]) -> str:
    """A file of its own: rows of charts, all on one scale."""
    x = _scale([chart for row in grid for chart in row], _IMAGE_LABELS_PERCENT, 100 - _IMAGE_NOTES_PERCENT)
    parts = [
        f'<style>{_IMAGE_STYLE}</style><rect class="card" width="100%" height="100%" rx="6" fill="#fff"/>',
        _text(2, 1.1, title, 'font-size="15" font-weight="600"'),
        _text(2, 2.1, caption),
    ]
    top, columns = 3.2, max(map(len, grid))
    for row in grid:
        for column, chart in enumerate(row):
            parts += [
                f'<svg x="{2 + 96 * column / columns:.1f}%" width="{96 / columns:.1f}%" overflow="visible">',
                _text(0, top + 0.5, chart.title, 'font-weight="600"'),
                *_bars(chart, x, top + 1.1, rows_each=1),
                "</svg>",
            ]
        top += 1.9 + max(len(chart.bars) for chart in row)
    return _svg(title, top, parts, _IMAGE_WIDTH) + "\n"


def _scale(charts: Sequence[Bars], left: float, right: float) -> Callable[[float], float]:
    """Ratios get a log scale, so that half and double are equally far from 1."""
    are_ratios = charts[0].are_ratios
    spread: Callable[[float], float] = math.log if are_ratios else float
    values = [spread(int(are_ratios)), *(spread(bar.value) for chart in charts for bar in chart.bars)]
    low, span = min(values), (max(values) - min(values)) or 1
    return lambda value: left + (spread(value) - low) / span * (right - left)


def _bars(chart: Bars, x: Callable[[float], float], top: float, rows_each: int) -> list[str]:
    base = x(int(chart.are_ratios))
    parts = [_line(base, top, base, top + rows_each * len(chart.bars))] * chart.are_ratios
    for number, bar in enumerate(chart.bars, 1):
        row = top + number * rows_each - 0.5 - 0.15 * (rows_each - 1)
        start, end = sorted([base, x(bar.value)])
        colour = _ORANGE if chart.are_ratios and bar.value < 1 else _BLUE
        parts += [
            _text(0, row - 0.85 * (rows_each - 1), _shortened(bar.label)),
            f'<rect x="{start:.1f}%" y="{row * _ROW_HEIGHT - 6:.1f}" width="{end - start:.1f}%" height="12" '
            f'fill="{colour}"/>',
            _text(end, row, bar.note or cell_text(bar.value), 'dx="6"'),
        ]
    return parts


def forest(chart: Forest) -> str:
    values = [value for one in chart.intervals for value in (one.low, one.estimate, one.high)]
    values += [value for _, value in chart.references]
    low, span = min(values), (max(values) - min(values)) or 1
    top = len(chart.references)
    bottom = top + 2 * len(chart.intervals)

    def x(value: float) -> float:
        return 12 + (value - low) / span * 76

    parts = [_line(x(low), bottom, x(low + span), bottom)]
    for value in _round_values(low, span):
        parts += [_line(x(value), bottom, x(value), bottom + 0.2)]
        parts += [_text(x(value), bottom + 0.8, f"{value:+g}" if value else "0", 'text-anchor="middle"')]
    for number, (label, value) in enumerate(chart.references):
        parts += [_line(x(value), number + 1, x(value), bottom, 'stroke-dasharray="4 3" opacity=".6"')]
        parts += [_text(x(value), number + 0.5, label, 'text-anchor="middle"')]
    for number, interval in enumerate(chart.intervals):
        row = top + 2 * number + 1.3
        parts += [
            _text(0, row - 0.8, _shortened(interval.label)),
            _line(0, row, 100, row, 'opacity=".15"'),
            f'<g class="{html.escape(printable(interval.verdict))}">',
            _line(x(interval.low), row, x(interval.high), row, 'stroke-width="2"'),
            f'<circle cx="{x(interval.estimate):.1f}%" cy="{row * _ROW_HEIGHT:.1f}" r="4" '
            'fill="currentColor"/></g>',
        ]
    return _svg(chart.title, bottom + 1.4, parts)


def _round_values(low: float, span: float) -> list[float]:
    """Up to seven multiples of 1, 2 or 5 times a power of ten, for an axis."""
    power = 10.0 ** math.floor(math.log10(span / 6))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power * 6 >= span * 0.999)
    return [number * step for number in range(math.ceil(low / step), math.floor((low + span) / step) + 1)]


def _shortened(label: str) -> str:
    label = printable(label)
    return label if len(label) <= _LABEL_CHARS_MAX else label[: _LABEL_CHARS_MAX - 1] + "…"


def _text(x: float, row: float, text: str, style: str = "") -> str:
    return (
        f'<text x="{x:.1f}%" y="{row * _ROW_HEIGHT + 4:.1f}" fill="currentColor" {style}>'
        f"{html.escape(printable(text))}</text>"
    )


def _line(x1: float, row1: float, x2: float, row2: float, style: str = "") -> str:
    return (
        f'<line x1="{x1:.1f}%" y1="{row1 * _ROW_HEIGHT:.1f}" x2="{x2:.1f}%" y2="{row2 * _ROW_HEIGHT:.1f}" '
        f'stroke="currentColor" {style}/>'
    )


def _svg(title: str, rows: float, parts: list[str], width: int | None = None) -> str:
    """With a width it is an image, which shrinks as a whole."""
    height = round(rows * _ROW_HEIGHT)
    size = f'class="image" width="{width}" viewBox="0 0 {width} {height}"' if width else 'width="100%"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {size} height="{height}" '
        'font-family="system-ui, sans-serif" font-size="12">'
        f"<title>{html.escape(printable(title))}</title>\n" + "\n".join(parts) + "\n</svg>"
    )
