"""Sets each claim of the paper beside our measurement."""

import re
import subprocess
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from audit.report.blocks import Block, Items, Table, Text
from audit.report.markdown import render_blocks
from measure import machine
from measure.claims import exactness, quality, speed
from measure.claims.model import Claim, Evidence
from measure.command import publish, run_command

_DATA = machine.ROOT.parent / "shared" / "data"
_LONG_RUNS = (["benchmark", "--out", "reports"], ["report", "determinism"], ["scale"])
_METHOD = (
    "The paper is Schelpe, 'Merlin: Deterministic Byte-Exact Deduplication for Lossless Context Optimization"
    " in Large Language Model Inference', 2026. Its engine is closed, so what is measured here is ours.",
    "A row that names a report takes its figures from that saved run, which gives its own machine and method."
    " The other figures were measured when this page was made.",
    "Our machine is not the paper's, so a time counts as reproduced if ours is no longer.",
)


def all_claims() -> list[Claim]:
    """In the paper's order."""
    found = [value for module in (speed, exactness, quality) for value in vars(module).values()]
    claims = [value for value in found if isinstance(value, Claim)] + speed.ROUTES + quality.SCORES

    def place(claim: Claim) -> tuple[bool, list[int]]:
        return claim.section.startswith("App"), list(map(int, re.findall(r"\d+", claim.section)))

    return sorted(claims, key=place)


def render(rows: list[dict[str, Any]], environment: dict[str, object]) -> str:
    statuses = Counter(row["status"] for row in rows)
    cells = [
        [
            *(row[key] for key in ("section", "paper")),
            row["measured"] + "".join(f" ({name})" for name in row["reports"]) or None,
            row["status"],
            row["reason"],
        ]
        for row in rows
    ]
    blocks: list[Block] = [
        Text(
            f"Of {len(rows)} claims: "
            + ", ".join(f"{status} {count}" for status, count in statuses.items())
            + "."
        ),
        Table(cells, ["§", "the paper says", "we measured", "status", "why"]),
        Items("Method", _METHOD),
        Table(list(environment.items()), title="Machine"),
    ]
    return "# The paper's claims\n\nMade by `scripts/reproduce`.\n\n" + render_blocks(blocks)


def reproduce(
    data: Annotated[
        Path | None,
        typer.Option(
            exists=True, file_okay=False, help="The folder of public data. Default: ../shared/data."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(file_okay=False, help="Save claims.md and .json here. Default: reports/.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="First make the benchmark, determinism and scale reports again.")
    ] = False,
) -> None:
    """Sets each claim of the paper beside our measurement. Runs that take minutes are read from reports/."""
    for script, *arguments in _LONG_RUNS if fresh else ():
        subprocess.run([machine.ROOT / "scripts" / script, *arguments], cwd=machine.ROOT, check=True)
    evidence = Evidence(data or _DATA, machine.REPORTS)
    rows, environment = [claim.row(evidence) for claim in all_claims()], machine.describe()
    results = {"claims": rows, "environment": environment}
    publish("claims", results, render(rows, environment), out or machine.REPORTS)


if __name__ == "__main__":
    run_command(reproduce, "reproduce")
