from collections.abc import Iterator

from audit.report.blocks import Bars, Block, Lines, Table, Text
from audit.report.model import Report


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    if violation := result["first_violation"]:
        yield Text(violation["message"])
        yield Lines([f"expected  {violation['expected']}", f"got       {violation['got']}"])
    elif report.verdict == "pass":
        yield Text("The output equals Python's set(), record for record.")
    share = result["bytes_saved"] / result["bytes_in"] if result["bytes_in"] else 0
    yield Table(
        [
            ["records", result["records"]],
            ["unique", result["unique_count"]],
            ["duplicates", result["duplicate_count"]],
            *([["without a key", result["keyless_count"]]] if result["keyless_count"] else []),
            ["multiplicity (ρ)", result["multiplicity"]],
            ["bytes saved", f"{result['bytes_saved']:,} of {result['bytes_in']:,} ({share:.1%})"],
            ["violations", result["violations"]],
            ["output SHA-256", result["output_sha256"]],
        ]
    )
    if repeated := [(entry["record"], entry["count"]) for entry in result["most_repeated"]]:
        yield Table([[count, record] for record, count in repeated], ["count", "record"], "Most repeated")
        yield Bars("Occurrences of the most repeated records", repeated)
