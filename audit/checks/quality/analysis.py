"""Judges paired scores: a saved run's, or anyone's."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from audit.checks import audited
from audit.checks.quality import saved
from audit.checks.quality.cells import Cell, Criteria, judge
from audit.checks.quality.reasoning import final_answer
from audit.checks.quality.rows import Reader
from audit.checks.quality.run_cells import cells_of_run
from audit.checks.quality.score_tables import cells_of_table
from audit.corpus.spec import CorpusSpec
from audit.errors import AuditError
from audit.files import StrPath, as_names, describe_input
from audit.progress import waiting
from audit.report import Report, Verdict, environment

_LISTED_ERRORS_MAX = 3

Figures = dict[str, Any]


@audited(reads=("pairs",))
def analyze_quality(
    pairs: StrPath | Sequence[StrPath],
    *,
    margin: float | None = None,
    alpha: float = 0.05,
    score_range: tuple[float, float] = (0, 1),
    encoding: str | None = None,
    delimiter: str | None = None,
    header: int | None = None,
) -> Report:
    """Judges saved runs, or tables with the columns `cell`, `raw` and `deduped`.

    `margin` is the largest mean loss that may pass, by default 0.05 of the range of scores.
    """
    started = time.monotonic()
    criteria = Criteria.of(margin, alpha, score_range)
    reader = Reader(CorpusSpec(encoding=encoding, delimiter=delimiter, header=header))
    cells: list[Cell] = []
    runs: dict[str, saved.SavedRun] = {}
    for name in dict.fromkeys(as_names(pairs)):
        if saved.is_saved_run(name) and (run := saved.load(name)):
            if (criteria.low, criteria.high) != (0, 1):
                raise AuditError(
                    f"the scores of the saved run {name} go from 0 to 1; leave out --score-range"
                )
            runs[name] = run
            found = list(cells_of_run(run, name))
            reader.inputs.append(describe_input(name))
        else:
            found = cells_of_table(reader, name)
        if not found:
            raise AuditError(f"{name} holds no scores")
        cells += found
    report = judge_all(cells, criteria, runs, started)
    report.inputs = reader.inputs
    return report


def judge_all(
    cells: list[Cell], criteria: Criteria, runs: dict[str, saved.SavedRun], started: float
) -> Report:
    # A copy of a cell is no further test, and must not soften the correction until a loss passes.
    tests = {(one.family, one.name, one.model, frozenset(Counter(one.pairs).items())) for one in cells}
    sizes = Counter(family for family, *_ in tests)
    with waiting("judging the scores"):
        judged = [judge(cell, criteria, sizes[cell.family]) for cell in cells]
    _label(judged)
    facts = {name: value for run in runs.values() for name, value in run.backend.items()}
    return Report(
        audit="quality",
        verdict=_verdict(judged),
        result={
            "margin": criteria.margin,
            "alpha": criteria.alpha,
            "score_range": [criteria.low, criteria.high],
            "failed_calls": sum(len(run.failures) for run in runs.values()),
            "cells": judged,
        },
        notes=[*_call_notes(runs), *(note for cell in judged for note in _cell_notes(cell, criteria))],
        not_checked=list(_not_checked(judged, all(cell.has_ids for cell in cells))),
        environment=facts | environment(started),
    )


def _label(cells: list[Figures]) -> None:
    """Gives each cell the shortest name that tells it from the others."""
    for keys in ([], ["model"], ["family"], ["source"], ["source", "family", "model"]):
        labels = [" / ".join(filter(None, (cell[key] for key in [*keys, "cell"]))) for cell in cells]
        if len(set(labels)) == len(cells):
            break
    for cell, label in zip(cells, labels, strict=True):
        cell["label"] = label


def _verdict(cells: list[Figures]) -> Verdict:
    """A pass needs every tested cell to pass. That is why the bounds need no correction for their number."""
    tested = {cell["verdict"] for cell in cells if cell["role"] == "test"}
    if "fail" in tested:
        return "fail"
    are_caught = all(cell["verdict"] == "fail" for cell in cells if cell["role"] == "control")
    return "pass" if tested == {"pass"} and are_caught else "inconclusive"


def _call_notes(runs: dict[str, saved.SavedRun]) -> Iterator[str]:
    for name, run in runs.items():
        if run.failures:
            errors = sorted(Counter(run.failures.values()).items(), key=lambda item: (-item[1], item[0]))
            listed = "; ".join(f"{count:,} × {error}" for error, count in errors[:_LISTED_ERRORS_MAX])
            yield f"Failed calls in {name}, which the same `quality run` command asks again: {listed}."
        if any(reply.get("sampled") for reply in run.replies.values()):
            yield (
                f"{name}: the model refuses temperature 0, so it was asked at its own, and its replies vary "
                "by chance. --repeats 3 measures by how much."
            )
        if reasoned := sum(final_answer(one["text"]) != one["text"] for one in run.replies.values()):
            yield f"{name}: replies that hold reasoning, of which only the final answer counts: {reasoned:,}."
        planned = sum(len(entry["arms"]) for entry in run.entries.values())
        if left := planned - len(run.scores) - len(run.failures):
            yield (
                f"{name} is unfinished, with {left:,} of its {planned:,} calls not yet asked or scored. "
                "The same `quality run` command resumes it."
            )


def _cell_notes(cell: Figures, criteria: Criteria) -> Iterator[str]:
    label, total = cell["label"], cell["n"] + cell["missing"]
    if cell["missing"]:
        yield (
            f"{label}: {cell['missing']:,} of {total:,} pairs lack a score. They are left out of n, means "
            "and p-values, and the bounds assume the worst of them."
        )
    if cell["role"] == "control":
        return
    if cell["verdict"] == "pass" and cell["changed"] and cell["changed_delta_ci"][0] < -criteria.margin:
        yield (
            f"{label} passes as a whole, but only {cell['changed']:,} of its {total:,} prompts changed. "
            f"On those alone, the loss may be as large as {-cell['changed_delta_ci'][0]:.3f}."
        )
    if cell["verdict"] == "fail" and cell["delta_ci"] and cell["delta_ci"][0] >= -criteria.margin:
        yield f"{label} fails because its loss is significant, although that loss is within the margin."
    if cell.get("raw_truncated") or cell.get("deduped_truncated"):
        yield f"{label}: the model saw only part of some prompts, so a gain may come from fitting its window."
    if cell.get("cut_short"):
        yield f"{label}: replies cut off at the token limit: {cell['cut_short']:,}. --max-tokens raises it."


def _not_checked(cells: list[Figures], has_ids: bool) -> Iterator[str]:
    asked = [cell for cell in cells if "noise" in cell]
    if any(cell["role"] != "control" and cell["changed"] is None for cell in cells):
        yield "Whether deduplication changed any prompt: the scores come without a `changed` column."
    if not has_ids:
        yield "Whether each row is a different example: the scores come without an `id` column."
    if any(cell["raw_truncated"] is None for cell in asked):
        yield "Whether the endpoint truncated prompts: that needs --window, and token counts in its replies."
    if any(cell["noise"] is None for cell in asked):
        yield "The test-retest noise floor: --repeats 3 measures it."
    names = {(cell["source"], cell["cell"]) for cell in cells}
    tested = [cell for cell in asked if cell["role"] == "test"]
    if bare := [
        cell["label"] for cell in tested if (cell["source"], f"{cell['cell']} (control)") not in names
    ]:
        yield f"That losing the needed passage would be caught (--control), in: {', '.join(bare)}."
