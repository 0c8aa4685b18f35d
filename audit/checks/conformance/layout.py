from collections.abc import Iterator
from typing import Any

from audit.report.blocks import Block, Items, Lines, Table, Text, counted
from audit.report.evidence import quoted
from audit.report.model import Report
from audit.report.scope import Faults
from audit.report.violation_blocks import KINDS, advice, author, evidence_blocks

_INPUT_CHARS_MAX = 40


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    failures = result["failures"]
    who = author(result)
    if failures:
        yield from _first_failure(result)
    elif report.verdict == "pass":
        yield Text(f"{who} gave the right output on all {counted(result['cases'], 'input')}.")
    else:
        yield Text(f"{who} did not finish every case, so a fault is not ruled out.")
    hard = list(result["hard_cases"].values())
    random_passed = result["random_cases"] - result["random_cases_failed"]
    yield Table(
        [
            *[["command", result["command"]]] * bool(result["command"]),
            ["hard cases", f"{hard.count('pass'):,} of {len(hard):,} passed"],
            ["random cases", f"{random_passed:,} of {result['random_cases']:,} passed"],
            ["seed", str(result["seed"])],
        ]
    )
    rows = [
        [
            one["case"],
            KINDS.get(one["kind"], one["kind"]),
            one["records"],
            one.get("fault"),
            _shortened(_input(one)),
        ]
        for one in failures
    ]
    yield Table(rows, ["case", "violation", "records", "for a tool that", "shrunk input"], "Failures")


def _first_failure(result: dict[str, Any]) -> Iterator[Block]:
    failures = result["failures"]
    first = failures[0]
    failed = list(result["hard_cases"].values()).count("fail") + result["random_cases_failed"]
    yield Text(f"{author(result)} gave a wrong output on {failed:,} of {counted(result['cases'], 'input')}.")
    fault = f" That case is for a tool that {first['fault']}." if first.get("fault") else ""
    yield Text(f"First violation, in the case {first['case']}: {first['message'].removesuffix('.')}.{fault}")
    if first["records"]:
        lines = [f"{number:>2}  {quoted(record)}" for number, record in enumerate(first["input"], 1)]
        lines += ["    …"] * (len(lines) < first["records"])
        lines += ["    (no last delimiter)"] * (not first["ends_with_delimiter"])
        yield Lines(lines, "The input, shrunk")
    else:
        yield Text("The input is an empty file.")
    yield from evidence_blocks(first, "line" if result["split"] == "line" else "record")
    again = first["replay"] and f"To see it again, run: {first['replay']}"
    saving = "Add --save FOLDER to keep each shrunk input as a file, for `audit equivalence`."
    yield Items("What to try", [*advice(result, [first["kind"]]), again or saving])


def _input(failure: dict[str, Any]) -> str:
    if not failure["records"]:
        return "an empty file"
    more = " ¦ …" if len(failure["input"]) < failure["records"] else ""
    return (
        " ¦ ".join(map(quoted, failure["input"]))
        + more
        + ("" if failure["ends_with_delimiter"] else " (no last delimiter)")
    )


def _shortened(text: str) -> str:
    return text if len(text) <= _INPUT_CHARS_MAX else text[: _INPUT_CHARS_MAX - 1] + "…"


def faults(report: Report) -> Faults:
    if report.verdict == "inconclusive":
        return {"a fault on the cases that did not run": False}
    result = report.result
    hard = sum(verdict != "not run" for verdict in result["hard_cases"].values())
    left = len(result["hard_cases"]) - hard
    return {
        f"the faults of {counted(hard, 'hard case')}": hard > 0,
        **({f"those of {left:,} that did not run": False} if left else {}),
        f"a fault on {counted(result['random_cases'], 'random input')}": result["random_cases"] > 0,
        "a wrong order": hard > 0 and not result["unordered"],
        "a limit above the cases' sizes": False,
        "a collision in a wide hash that no case was computed for": False,
    }
