import json
from collections.abc import Iterator
from typing import Any

from audit.report.blocks import Block, Items, Table, Text
from audit.report.evidence import common_chars
from audit.report.model import Report
from audit.report.scope import Faults

_VALUE_CHARS_MAX = 80
_LEAD_CHARS = 20
_SIDES = ("recorded", "replayed")
_ADVICE = (
    "Compare the versions in the report's `environment` with this machine's.",
    "If the report names a command, see whether `audit determinism --command` finds it to vary.",
    "If neither explains it, ask whether the report was edited after its run.",
)


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    audit, verdict, count = result["audit"], result["replayed_verdict"].upper(), result["difference_count"]
    if not count:
        yield Text(f"The {audit} audit ran again and gave the same result. Its verdict is {verdict}.")
        return
    more = f" These are the first of {count:,} differences." if count > len(result["differences"]) else ""
    yield Text(f"The {audit} audit ran again and gave another result. Its verdict now is {verdict}.{more}")
    yield Table([[one["key"], *_values(one)] for one in result["differences"]], ["key", *_SIDES])
    if report.verdict == "fail":
        yield Items("What to try", _ADVICE)


def _values(difference: dict[str, Any]) -> Iterator[str]:
    """As JSON, since rounding could hide the difference, and cut so that it shows."""
    texts = [
        json.dumps(difference[side], ensure_ascii=False) if side in difference else "absent"
        for side in _SIDES
    ]
    shared = common_chars(*texts)
    start = (
        0
        if shared < _VALUE_CHARS_MAX - _LEAD_CHARS or max(map(len, texts)) <= _VALUE_CHARS_MAX
        else shared - _LEAD_CHARS
    )
    for text in texts:
        end = start + _VALUE_CHARS_MAX
        yield "…" * bool(start) + text[start:end] + "…" * (len(text) > end)


def faults(report: Report) -> Faults:
    result = report.result
    return {
        f"a result that the {result['audit']} audit does not give on these inputs": True,
        "a fault that both runs share": False,
        "inputs that were picked to pass": False,
    }
