"""Audits a generated corpus of the paper's size."""

import shlex
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from audit.report import Report
from audit.report.blocks import Block, Items, Lines, Table, Text
from audit.report.layout import result_blocks
from audit.report.markdown import render_blocks
from measure import machine, paper_corpus, watch
from measure.command import publish, run_command
from measure.paper_corpus import FRACTION_MIN, QUERIES, Shape

_MEMORY_GIB = 4
_SEED = 42
_REAL = ("hotpotqa", "nq", "fever", "msmarco", "scifact")
# Written last, so that a corpus which was cut short is never used again.
_FINISHED = "finished"


def scale(
    fraction: Annotated[float, typer.Option(min=FRACTION_MIN, max=1, help="Of the paper's size.")] = 1.0,
    folder: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="For the corpus and temporary files. Default: build/."),
    ] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Leave the corpus there, for the next run.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Save scale.md and .json here. Default: reports/, at full size."),
    ] = None,
) -> None:
    """Generates a corpus of the paper's shape, runs `audit retrieval` on it, and prints a Markdown page."""
    results = measure(fraction, folder or machine.ROOT / "build", keep)
    text = "# Equivalence at scale, on a generated corpus\n\n" + render_blocks(_blocks(results))
    publish("scale", results, text, out or (machine.REPORTS if fraction == 1 else None))
    if not all(check["is_met"] for check in results["checks"]):
        raise typer.Exit(1)


def measure(fraction: float, parent: Path, keep: bool) -> dict[str, Any]:
    shape, folder = Shape.at(fraction), parent / f"merlin-scale-{fraction:g}"
    arguments = ["retrieval", *shape.names, "--memory", f"{_MEMORY_GIB}G"]
    is_reused = (folder / _FINISHED).exists() and (folder / _FINISHED).read_text() == repr(shape)
    print(f"{'reusing' if is_reused else 'generating'} {folder}", file=sys.stderr)
    try:
        started = time.perf_counter()
        if not is_reused:
            paper_corpus.generate(folder, shape, _SEED)
            (folder / _FINISHED).write_text(repr(shape))
        generation_seconds = None if is_reused else time.perf_counter() - started
        (folder / "scratch").mkdir(exist_ok=True)
        run = watch.run_audit(arguments, folder, folder / "scratch")
    finally:
        shutil.rmtree(folder / "scratch" if keep or is_reused else folder, ignore_errors=True)
    return {
        "schema": 1,
        "corpus": "generated",
        "made_by": "scripts/scale" + f" --fraction {fraction:g}" * (fraction != 1),
        "command": shlex.join(["audit", *arguments]),
        "environment": machine.describe("numpy", "pyarrow"),
        "generation_seconds": generation_seconds,
        "checks": checks(shape, run),
        **vars(run),
    }


def checks(shape: Shape, run: watch.Measured) -> list[dict[str, Any]]:
    """The audit's counts beside those that the corpus was built to have."""
    found = {**run.report["result"], "verdict": run.report["verdict"]}
    exact = {
        "verdict": "pass",
        "passages": sum(shape.sizes),
        "unique_count": sum(shape.sizes) - shape.repeats,
        "duplicates_across": shape.repeats,
        "queries": QUERIES,
        "violations": 0,
    }
    rows = [(name, due, found[name], found[name] == due) for name, due in exact.items()]
    lists, peak, limit = found["queries_with_duplicates"], run.peak_memory_bytes, _MEMORY_GIB << 30
    rows += [
        ("queries_with_duplicates", "above 0", lists, lists > 0),
        ("peak memory, bytes", f"at most {limit:,}", peak, 0 < peak <= limit),
    ]
    return [dict(zip(("what", "due", "found", "is_met"), row, strict=True)) for row in rows]


def _blocks(results: dict[str, Any]) -> Iterator[Block]:
    report = Report(**{key: value for key, value in results["report"].items() if key != "schema"})
    yield Text(
        "The corpus is generated, and is not the paper's: it has the paper's shape, in made-up words. This"
        " page shows what the audit costs, and that it finds the repeats that were planted. It confirms no"
        " count of the real corpora, and its nDCG says nothing of real retrieval."
    )
    yield Lines([results["made_by"], f"# which runs: {results['command']}"])
    yield Table([list(check.values()) for check in results["checks"]], ["", "due", "found", "met"], "Checks")
    timings = report.environment
    costs = [
        ["generating the corpus, seconds", results["generation_seconds"]],
        ["the audit, seconds", results["seconds"]],
        ["of which reading and ranking", timings["ranking_seconds"]],
        ["of which the lists", timings["lists_seconds"]],
        ["of which the whole corpus against set()", timings["corpus_seconds"]],
        ["the audit, CPU seconds", results["cpu_seconds"]],
        ["peak memory, MiB", results["peak_memory_bytes"] >> 20],
        ["the corpus as Parquet, GB", sum(source["bytes"] for source in report.inputs) / 1e9],
        ["peak temporary files, GB", results["peak_disk_bytes"] / 1e9],
    ]
    yield Table(costs, ["", "measured"], "Cost")
    yield Text(
        f"Peaks are sampled every {watch.SAMPLE_SECONDS:g} seconds. Memory is the sum of the resident sets"
        " of the command and its children. Temporary files are the fall in the file system's free space."
    )
    yield Table(list(results["environment"].items()), title="Machine")
    yield Items("The audit's report", [f"verdict: {report.verdict}"])
    yield from result_blocks(report)
    yield Items("The real corpora", ["The paper does not identify its TriviaQA part, so this leaves it out."])
    real = " ".join(f"hf:BeIR/{name}" for name in _REAL)
    yield Lines([f"audit retrieval {real} --queries {QUERIES} --memory {_MEMORY_GIB}G"])


if __name__ == "__main__":
    run_command(scale, "scale")
