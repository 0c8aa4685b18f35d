from collections.abc import Iterator

from audit.report.blocks import Block, Items, Table, Text
from audit.report.model import Report
from audit.report.scope import Faults, kept_repeat
from audit.report.violation_blocks import OUR_FAULT

_ORIGINS = {
    "ours": "This is our dataset, not the paper's.",
    "paper": "This is the paper's dataset.",
    "neither": "This is neither our dataset nor the paper's.",
}


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    advice = None
    if "origin" in result:
        yield Text(_ORIGINS[result["origin"]])
        advice = "Give the --seed, --records and --multiplicity that made it, or make it again with -o FILE."
        names = {"this file": "sha256", "ours": "our_sha256", "the paper's": "paper_sha256"}
    else:
        if report.verdict == "pass":
            yield Text("The counts are as asked, and the engine's output equals Python's set().")
        else:
            yield Text("The dataset, or the engine's output on it, is wrong. The notes say how.")
            advice = OUR_FAULT
        names = {
            "seed": "seed",
            "records": "records",
            "distinct keys": "unique_count",
            "repeats": "duplicate_count",
            "multiplicity": "multiplicity",
            "bytes": "bytes",
            "SHA-256": "sha256",
            "output SHA-256": "output_sha256",
        }
    yield Table([[label, str(result[key]) if key == "seed" else result[key]] for label, key in names.items()])
    if advice and not report:
        yield Items("What to try", [advice])


def faults(report: Report) -> Faults:
    result = report.result
    if "origin" in result:
        return {"any byte that is not the dataset's": True, "a fault in a deduplicator (none ran)": False}
    return {
        "a generator that misses the counts": True,
        "a record that the engine loses": True,
        **kept_repeat(result["duplicate_count"]),
        "a fault that needs long, binary or malformed records": False,
    }
