"""The README's chart: each workload's times, side by side."""

from html import escape
from typing import Any

from audit.report.blocks import printable
from measure import targets
from measure.contenders import LOOP, OURS

_WIDTH = 760
_BARS_LEFT = 150
_BARS_WIDTH = 420
_BAR_HEIGHT = 17
_GROUP_GAP = 12
_TOP = 44


def render(workloads: list[dict[str, Any]]) -> str:
    """On a white card of its own, since an image cannot take a page's colours."""
    parts = [_text(16, 26, "Seconds for the whole process. Shorter is better; each group has its own scale.")]
    y = _TOP
    for workload in workloads:
        names = dict.fromkeys([OURS, targets.fastest_peer(workload, "null")["name"], LOOP])
        seconds = {name: targets.contender(workload, name)["null"]["median"] for name in names}
        parts.append(_text(16, y + 12, workload["workload"], 'font-weight="600"'))
        for name, value in seconds.items():
            width = value / max(seconds.values()) * _BARS_WIDTH
            colour = "#0969da" if name == OURS else "#afb8c1"
            label = f"{value:.2f}  {name}" + ("" if name == OURS else f" ({value / seconds[OURS]:.1f}×)")
            parts += [
                f'<rect x="{_BARS_LEFT}" y="{y + 1}" width="{width:.1f}" height="14" fill="{colour}"/>',
                _text(_BARS_LEFT + width + 6, y + 12, label),
            ]
            y += _BAR_HEIGHT
        y += _GROUP_GAP
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{_WIDTH}" height="{y}"'
        ' font-family="system-ui, sans-serif" font-size="12" fill="#1f2328">\n'
        "<title>merlin-dedup beside the fastest peer and a Python loop</title>\n"
        '<rect width="100%" height="100%" rx="6" fill="#fff"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y}" {style}>{escape(printable(text))}</text>'
