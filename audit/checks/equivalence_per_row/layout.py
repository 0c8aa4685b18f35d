from collections.abc import Iterator

from audit.report.blocks import Block, Items, Table, Text, counted
from audit.report.model import Report
from audit.report.scope import Faults
from audit.report.violation_blocks import OUR_FAULT, violation_blocks


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    if violation := result["first_violation"]:
        wrong = result["texts"] - result["matches"]
        yield Text(f"The engine's output is wrong for {wrong:,} of {counted(result['texts'], 'text')}.")
        yield from violation_blocks(violation, result["split"])
        yield Items("What to try", [OUR_FAULT])
    elif report.verdict == "pass":
        yield Text(
            f"By {result['split']}, merlin-dedup, the library and the oracle give the same bytes for "
            f"{counted(result['texts'], 'text')}."
        )
    else:
        yield Text("Nothing was compared, because no row has a text. Check --field.")
    sources = result["sources"] + [{**result, "path": "total"}] * (len(result["sources"]) > 1)
    yield Table(
        [
            [
                *(source[key] for key in ("path", "matches", "texts", "changed", "with_cr")),
                f"{1 - source['bytes_out'] / source['bytes_in']:.2%}" if source["bytes_in"] else None,
            ]
            for source in sources
        ],
        ["file", "right", "texts", "with repeats", "with CR", "bytes saved"],
    )


def faults(report: Report) -> Faults:
    result = report.result
    return {
        f"a lost or altered {result['split']} in {counted(result['texts'], 'text')}": result["texts"] > 0,
        f"a kept repeat ({counted(result['changed'], 'text')} with one)": result["changed"] > 0,
        "a fault that only other texts bring out": False,
    }
