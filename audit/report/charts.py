"""Charts as inline SVG. They take the page's text colour, so they suit light and dark alike."""

import html
import math

from audit.report.blocks import Bars, Forest, cell_text, printable

_WIDTH = 900
_ROW_HEIGHT = 26
_LABEL_CHARS_MAX = 44
_CHAR_WIDTH = 7.3
_RIGHT_MARGIN = 80


def bars(chart: Bars) -> str:
    left = _label_width([label for label, _ in chart.bars])
    scale = (_WIDTH - left - _RIGHT_MARGIN) / (max(value for _, value in chart.bars) or 1)
    parts = []
    for row, (label, value) in enumerate(chart.bars):
        y = (row + 0.5) * _ROW_HEIGHT
        parts += [
            _text(left - 10, y, _shortened(label), "end"),
            f'<rect x="{left:.1f}" y="{y - 8}" width="{value * scale:.1f}" height="16" fill="#4c8bd6"/>',
            _text(left + value * scale + 6, y, cell_text(value), "start"),
        ]
    return _svg(chart.title, len(chart.bars), parts)


def forest(chart: Forest) -> str:
    left = _label_width([interval.label for interval in chart.intervals])
    values = [value for one in chart.intervals for value in (one.low, one.estimate, one.high)]
    values += [value for _, value in chart.references]
    low, span = min(values), (max(values) - min(values)) or 1
    top = len(chart.references)
    bottom = (top + len(chart.intervals)) * _ROW_HEIGHT

    def x(value: float) -> float:
        return left + 20 + (value - low) / span * (_WIDTH - left - 20 - _RIGHT_MARGIN)

    parts = [_line(x(low), bottom, x(low + span), bottom, "")]
    for value in _round_values(low, span):
        parts += [_line(x(value), bottom, x(value), bottom + 4, "")]
        parts += [_text(x(value), bottom + 15, f"{value:+g}" if value else "0", "middle")]
    for row, (label, value) in enumerate(chart.references):
        y = (row + 0.5) * _ROW_HEIGHT
        parts += [_line(x(value), y + 9, x(value), bottom, 'stroke-dasharray="4 3" opacity=".6"')]
        parts += [_text(x(value), y, label, "middle")]
    for row, interval in enumerate(chart.intervals, top):
        y = (row + 0.5) * _ROW_HEIGHT
        parts += [
            _text(left - 10, y, _shortened(interval.label), "end"),
            f'<g class="{html.escape(printable(interval.verdict))}">',
            _line(x(interval.low), y, x(interval.high), y, 'stroke-width="2"'),
            f'<circle cx="{x(interval.estimate):.1f}" cy="{y}" r="4" fill="currentColor"/></g>',
        ]
    return _svg(chart.title, top + len(chart.intervals) + 1, parts)


def _round_values(low: float, span: float) -> list[float]:
    """Up to seven multiples of 1, 2 or 5 times a power of ten, for an axis."""
    power = 10.0 ** math.floor(math.log10(span / 6))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power * 6 >= span * 0.999)
    return [number * step for number in range(math.ceil(low / step), math.floor((low + span) / step) + 1)]


def _shortened(label: str) -> str:
    label = printable(label)
    return label if len(label) <= _LABEL_CHARS_MAX else label[: _LABEL_CHARS_MAX - 1] + "…"


def _label_width(labels: list[str]) -> float:
    return max(len(_shortened(label)) for label in labels) * _CHAR_WIDTH + 16


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return (
        f'<text x="{x:.1f}" y="{y + 4:.1f}" text-anchor="{anchor}" fill="currentColor">'
        f"{html.escape(printable(text))}</text>"
    )


def _line(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<line x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}" stroke="currentColor" {style}/>'


def _svg(title: str, rows: int, parts: list[str]) -> str:
    height = rows * _ROW_HEIGHT
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="monospace" font-size="12">'
        f"<title>{html.escape(printable(title))}</title>\n" + "\n".join(parts) + "\n</svg>"
    )
