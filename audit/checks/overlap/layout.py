from collections.abc import Iterator
from typing import Any

from audit.report.blocks import Block, Items, Table, Text, counted
from audit.report.evidence import visible
from audit.report.model import Report
from audit.report.scope import Faults


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    records = counted(result["records"], "record")
    tests = result["seen"][0]["path"] if len(result["seen"]) == 1 else "the test sets"
    if result["leaked_count"]:
        yield Text(
            f"{counted(result['leaked_count'], 'key')} of {tests} leaked into the corpus, in "
            f"{result['seen_count']:,} of its {records}."
        )
    elif report.verdict == "pass":
        yield Text(f"No key of {tests} is in the corpus's {records}.")
    else:
        yield Text("No match was found, but that proves nothing. The notes say why.")
    rows = [[one["path"], one["unique_count"], one["leaked_count"], _share(one)] for one in result["seen"]]
    yield Table(rows, ["test set", "distinct keys", "leaked", "share"])
    rows = [
        [_place(one["corpus"]), _place(one["seen"]), visible(one["record"])] for one in result["examples"]
    ]
    yield Table(rows, ["in the corpus", "in the test set", "key"], "The first matches")
    if result["leaked_count"]:
        yield Items("What to try", ["`audit dedup -o OUT`, with the same corpus and options, removes them."])
    elif report.verdict == "inconclusive":
        yield Items(
            "What to try", ["Follow the notes, and check the files' names, --field and --seen-field."]
        )


def _share(test_set: dict[str, Any]) -> str | None:
    share = test_set["leaked_share"]
    return None if share is None else "under 0.01%" if 0 < share < 0.0001 else f"{share:.2%}"


def _place(where: dict[str, Any]) -> str:
    return f"{where['path']}:{where['line']}" if "line" in where else f"{where['path']}, row {where['row']}"


def faults(report: Report) -> Faults:
    if report.verdict == "inconclusive":
        return {"a leak where there was no key to compare": False}
    return {
        "a key that is byte for byte the same on both sides": True,
        "a reworded or reformatted copy": False,
    }
