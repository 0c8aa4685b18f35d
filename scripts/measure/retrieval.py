"""Writes reports/retrieval.*: the verdicts and times of `audit retrieval` on one BeIR dataset."""

import shlex
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from audit.report.blocks import Block, Lines, Table, Text
from audit.report.markdown import render_blocks
from measure import machine, watch
from measure.command import publish, run_command

_SHOWN = ("passages", "queries", "queries_with_duplicates", "violations", "ndcg_at_10", "recall_at_k")


def measure(dataset: Path, rounds: int) -> dict[str, Any]:
    once = ["retrieval", dataset.name]
    twice = [*once, dataset.name]
    timed = [once, [*once, "--reference"]]
    others = [[*once, "--command", "cat"], [*once, "--redundancy", "2", "--command", "cat"]]
    others += [twice, [*twice, "--command", "cat"]]
    runs: dict[str, list[watch.Measured]] = {}
    for arguments in timed * rounds + others:
        runs.setdefault(shlex.join(["audit", *arguments]), []).append(
            watch.run_audit(arguments, dataset.parent)
        )
    return {
        "schema": 1,
        "environment": machine.describe("numpy", "pyarrow", "rank-bm25"),
        "runs": [
            {
                "command": command,
                "seconds": [round(run.seconds, 3) for run in repeats],
                "cpu_seconds": [round(run.cpu_seconds, 3) for run in repeats],
                "report": repeats[0].report,
            }
            for command, repeats in runs.items()
        ],
    }


def blocks(results: dict[str, Any], name: str) -> Iterator[Block]:
    ours, reference, *_ = runs = results["runs"]
    yield Lines([f"scripts/report retrieval {shlex.quote(name)} --out reports"])
    yield Table(
        [
            [run["command"], run["report"]["verdict"], *map(run["report"]["result"].get, _SHOWN)]
            for run in runs
        ],
        [
            "command",
            "verdict",
            "passages",
            "queries",
            "with duplicates",
            "violations",
            "nDCG@10",
            "recall@30",
        ],
        "Verdicts",
    )
    rows: list[list[object]] = []
    for key, clock in (("seconds", "wall"), ("cpu_seconds", "CPU")):
        fast, slow = statistics.median(ours[key]), statistics.median(reference[key])
        rows.append([clock, fast, slow, f"{slow / fast:.1f}×"])
    yield Table(rows, ["seconds", "default", "--reference", "faster by"], "Against rank-bm25")
    is_same = ours["report"]["result"] == reference["report"]["result"]
    yield Text(
        f"Whole commands, in turns; the median of {len(ours['seconds'])} runs of each. Their results, with"
        f" the SHA-256 of the lists, {'are the same' if is_same else 'DIFFER'}."
    )
    yield Table(
        [list(one.values()) for one in ours["report"]["inputs"]], ["path", "bytes", "SHA-256"], "Inputs"
    )
    yield Table(list(results["environment"].items()), title="Machine")


def main(
    dataset: Annotated[Path, typer.Argument(exists=True, resolve_path=True, help="A BeIR folder.")],
    rounds: Annotated[int, typer.Option(min=1, help="Timed runs of each ranker.")] = 3,
    out: Annotated[
        Path | None, typer.Option(file_okay=False, help="Also save retrieval.md and .json in this folder.")
    ] = None,
) -> None:
    """Audits the dataset with each ranker, then with repeats added, and prints a Markdown page."""
    results = measure(dataset, rounds)
    publish("retrieval", results, "# BeIR replay\n\n" + render_blocks(blocks(results, dataset.name)), out)


if __name__ == "__main__":
    run_command(main, "report retrieval")
