from collections.abc import Iterator
from typing import Any

from audit.report.blocks import Block, Lines, Mark, Table, Text
from audit.report.model import Report


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    yield Text(_headline(report))
    if difference := result["first_difference"]:
        yield Lines(list(_difference(difference)))
    facts = {
        "command": result["command"],
        "output": result["output"],
        "output SHA-256": result["sha256"],
        "oracle's SHA-256": result["oracle_sha256"],
    }
    yield Table([[name, value] for name, value in facts.items() if value])
    yield _matrix(result)
    yield _binaries(result["targets"])
    if soak := result["soak"]:
        rows: list[list[Any]] = [
            ["iterations", soak["iterations"]],
            ["records in each", soak["records"]],
            *(["SHA-256", f"{digest}, {count:,} times"] for digest, count in soak["digests"].items()),
            ["resident bytes at the start", report.environment.get("soak_start_bytes")],
            ["drift in bytes", report.environment.get("soak_drift_bytes")],
        ]
        yield Table(rows, title="Soak")


def _headline(report: Report) -> str:
    result = report.result
    culprits, suspects = (", ".join(result[key]) for key in ("culprits", "suspects"))
    if not result["controls_agree"]:
        if "clock" in result["culprits"]:
            return "The control runs already differ, because the output depends on the clock."
        return "The control runs already differ, with nothing varied."
    sentences = [f"The output depends on: {culprits}."] if culprits else []
    if suspects:
        sentences.append(f"It differed in some runs, but not in all, under: {suspects}.")
    if sentences:
        return " ".join(sentences)
    if result["first_difference"]:
        return "Every run gives the same output, but it is not the oracle's."
    oracle = ", and it is the oracle's" if result["oracle_sha256"] else ""
    but = "" if report.verdict == "pass" else " But see below."
    return f"{len(result['runs']):,} runs give one SHA-256{oracle}.{but}"


def _name(run: dict[str, Any]) -> str:
    return f"{run['variation']} ({run['setting']})" if run["setting"] else str(run["variation"])


def _difference(difference: dict[str, Any]) -> Iterator[str]:
    where = [difference["target"], _name(difference), difference["part"]]
    where.append(difference["line"] and f"line {difference['line']:,}")
    yield f"first difference: {', '.join(filter(None, where))}"
    yield f"{difference['against']:<9}{difference['expected']}"
    yield f"{'got':<9}{difference['got']}"


def _matrix(result: dict[str, Any]) -> Table:
    runs = result["runs"]
    targets = list(dict.fromkeys(run["target"] for run in runs))
    variations = list(dict.fromkeys(run["variation"] for run in runs))
    digests: dict[str, dict[str, list[str | None]]] = {}
    for run in sorted(runs, key=lambda run: variations.index(run["variation"])):
        digests.setdefault(_name(run), {}).setdefault(run["target"], []).append(run["sha256"])
    expected = result["oracle_sha256"] or runs[0]["sha256"]

    def cell(found: list[str | None] | None) -> Mark | None:
        if not found:
            return None
        if None in found:
            return Mark("FAILS", "fail")
        return Mark("same", "pass") if set(found) == {expected} else Mark("DIFFERS", "fail")

    rows = [[name, *(cell(row.get(target)) for target in targets)] for name, row in digests.items()]
    reference = "the oracle" if result["oracle_sha256"] else "the first run"
    return Table(rows, ["variation", *targets], f"Against {reference}")


def _binaries(targets: list[dict[str, Any]]) -> Table:
    is_rebuilt = any(target["reproducible"] is not None for target in targets)
    rows = [
        [
            target["target"],
            (f"under {target['emulator']}" if target["emulated"] else "natively")
            if target["ran"]
            else "not run",
            target["bytes"],
            target["static"],
            *[target["reproducible"]] * is_rebuilt,
            target["sha256"],
        ]
        for target in targets
    ]
    return Table(
        rows, ["target", "ran", "bytes", "static", *["reproducible"] * is_rebuilt, "SHA-256"], "Binaries"
    )
