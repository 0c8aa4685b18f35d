from collections.abc import Iterator

from audit.report.blocks import Block, Mark, Table, Text
from audit.report.model import Report


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    if report.verdict == "pass":
        saved = f" The stamp is saved as {result['saved_as']}." if "saved_as" in result else ""
        yield Text(f"The document existed by {result['time']}.{saved}")
    for check in result["checks"]:
        if check["outcome"] == "fail":
            yield Text(f"{check['name']}: {check['message']}")
    if report.verdict != "pass" and "saved_as" in result:
        yield Text("Nothing was saved.")
    if result["time"]:
        accuracy = result["accuracy_seconds"]
        facts = [
            ["time", result["time"]],
            ["accuracy", "not stated" if accuracy is None else f"+/- {accuracy:g} s"],
            ["serial", result["serial"]],
            ["authority", result["authority"]],
            ["policy", result["policy"]],
            ["imprint", f"{result['imprint_algorithm']} {result['imprint']}"],
            *(["anchor SHA-256", anchor["sha256"]] for anchor in result["chain"][-1:]),
        ]
        yield Table(facts, title="" if report.verdict == "pass" else "What the stamp claims")
    rows = [
        [
            check["name"],
            Mark(check["outcome"].replace("_", " "), _colour(check["outcome"])),
            "see above" if check["outcome"] == "fail" else check["message"],
        ]
        for check in result["checks"]
    ]
    yield Table(rows, ["check", "outcome", "finding"])


def _colour(outcome: str) -> str:
    return outcome if outcome in ("pass", "fail") else "inconclusive"
