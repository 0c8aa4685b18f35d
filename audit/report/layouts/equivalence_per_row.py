from collections.abc import Iterator

from audit.report.blocks import Block, Lines, Table, Text
from audit.report.model import Report


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    if violation := result["first_violation"]:
        yield Text(violation["message"])
        yield Lines([f"expected  {violation['expected']}", f"got       {violation['got']}"])
    elif report.verdict == "pass":
        yield Text(
            f"By {result['split']}, the binary, the library and Python give the same bytes for every row."
        )
    sources = result["sources"] + [{**result, "path": "total"}] * (len(result["sources"]) > 1)
    yield Table(
        [
            [
                *(source[key] for key in ("path", "matches", "texts", "changed", "with_cr")),
                f"{1 - source['bytes_out'] / source['bytes_in']:.2%}" if source["bytes_in"] else None,
            ]
            for source in sources
        ],
        ["source", "match", "total", "with repeats", "with CR", "bytes saved"],
    )
