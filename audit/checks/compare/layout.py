from collections.abc import Iterator

from audit.report.blocks import Block, Items, Mark, Table, Text
from audit.report.model import Report
from audit.report.scope import Faults

_ADVICE = (
    "A report holds digests, not outputs. To see what differs, run the program on both machines, and compare "
    "the two outputs with diff."
)


def blocks(report: Report) -> Iterator[Block]:
    entries = report.result["reports"]
    if report.verdict == "pass":
        yield Text(f"All {len(entries)} reports cover the same inputs and have the same digests.")
    elif report.verdict == "inconclusive":
        yield Text("No digests conflict, but not every report could be compared.")
    yield from map(Text, report.result["differences"])
    rows = [
        [
            one["path"],
            one["machine"],
            Mark(one["verdict"], one["verdict"]),
            one["group"],
            digest or "no output",
        ]
        for one in entries
        for digest in one["digests"]
    ]
    yield Table(rows, ["report", "machine", "own verdict", "input group", "SHA-256"])
    if report.verdict == "fail":
        yield Items("What to try", [_ADVICE])
    elif report.verdict == "inconclusive":
        yield Items("What to try", ["Run one audit, with the same inputs and options, once on each machine."])


def faults(report: Report) -> Faults:
    result = report.result
    groups: dict[int, list[str]] = {}
    for one in result["reports"]:
        groups.setdefault(one["group"], []).append(one["machine"])
    return {
        "digests that differ between these reports": any(len(group) > 1 for group in groups.values()),
        "a difference between kinds of machine": any(len(set(group)) > 1 for group in groups.values()),
        "a report that was made up": False,
    }
