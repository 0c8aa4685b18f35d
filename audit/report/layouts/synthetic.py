from collections.abc import Iterator

from audit.report.blocks import Block, Table, Text
from audit.report.model import Report

_ORIGINS = {
    "ours": "This is our dataset, not the paper's.",
    "paper": "This is the paper's dataset.",
    "neither": "This is neither our dataset nor the paper's.",
}


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    if "origin" in result:
        yield Text(_ORIGINS[result["origin"]])
        names = {"this file": "sha256", "ours": "our_sha256", "the paper's": "paper_sha256"}
    else:
        if report.verdict == "pass":
            yield Text("The counts are as asked, and the engine's output equals Python's set().")
        names = {
            "seed": "seed",
            "records": "records",
            "unique": "unique_count",
            "duplicates": "duplicate_count",
            "multiplicity (ρ)": "multiplicity",
            "bytes": "bytes",
            "SHA-256": "sha256",
            "output SHA-256": "output_sha256",
        }
    yield Table([[label, str(result[key]) if key == "seed" else result[key]] for label, key in names.items()])
