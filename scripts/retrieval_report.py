"""Writes reports/retrieval.md and .json: one BeIR dataset, ranked both ways and then given twice."""

import argparse
import json
import shlex
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from audit.report.blocks import Block, Lines, Table, Text
from audit.report.markdown import render_blocks
from measure import machine, watch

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
    yield Lines([f"python scripts/retrieval_report.py {shlex.quote(name)} --out reports"])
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path, help="a BeIR folder")
    parser.add_argument("--rounds", type=int, default=3, help="timed runs of each ranker")
    parser.add_argument("--out", type=Path, help="also save retrieval.md and .json in this folder")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds takes a number above 0")
    dataset = options.dataset.resolve()
    results = measure(dataset, options.rounds)
    text = "# BeIR replay\n\n" + render_blocks(blocks(results, dataset.name))
    print(text, end="")
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / "retrieval.json").write_text(json.dumps(results, indent=1) + "\n")
        (options.out / "retrieval.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
