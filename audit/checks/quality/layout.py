from collections.abc import Iterator
from typing import Any

from audit.report.blocks import Block, Forest, Interval, Items, Mark, Table, Text, counted
from audit.report.model import Report
from audit.report.scope import Faults

Cell = dict[str, Any]

_ADVICE = (
    "Read the replies of the examples that lost. A saved run holds both of each pair.",
    "Remove less, and run again. Without spans, try --keep-code, or --unit paragraph in place of line.",
)
_REASONS = {
    "no_pairs": "no example has both scores",
    "nothing_changed": "deduplication changed no prompt, so it was not tested",
    "nothing_to_lose": "the raw scores are too low for a loss beyond the margin to have shown",
    "too_few_changed": "too few prompts that score were changed for a loss beyond the margin to have shown",
    "same_scores": "the deduplicated scores may be a copy of the raw ones; add a `changed` column, "
    "which says of each prompt whether deduplication changed it",
    "copied_rows": "it passes only if examples that seem to be copies count again; give each one row, "
    "and an `id`",
    "cut_short": "too many replies were cut off for a loss to have shown; raise --max-tokens",
    "out_of_range": "some scores lie outside the range, so there is no bound; give --score-range",
    "missing_scores": "the missing scores could hide a loss beyond the margin",
}


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    cells = result["cells"]
    if result.get("dry_run"):
        yield Text(f"Dry run. Calls to make: {result['calls']:,}, and {result['preflight_calls']} preflight.")
        keys = ("cell", "examples", "changed", "calls", "prompt_bytes", "reply_tokens_max")
        headers = ["cell", "examples", "changed", "calls", "prompt bytes", "reply tokens, at most"]
        yield Table([[cell[key] for key in keys] for cell in cells], headers)
        return
    margin, confidence = result["margin"], f"{100 * (1 - result['alpha']):g}%"
    models = {cell["model"] for cell in cells}
    # Where models differ, the labels name them.
    naming = f" The model is {cells[0]['model']}." if len(models) == 1 and None not in models else ""
    yield Text(_headline(report, confidence) + naming)
    yield Table(
        [_scores(cell) for cell in cells],
        ["cell", "verdict", "n", "raw", "deduplicated", "delta", f"{confidence} bound", "sign p", "t p"],
    )
    yield Forest(
        f"Deduplicated minus raw, with a one-sided {confidence} bound at each end",
        [
            Interval(cell["label"], cell["delta_ci"][0], cell["delta"], cell["delta_ci"][1], cell["verdict"])
            for cell in cells
            if cell["delta_ci"]
        ],
        [("no change", 0), ("margin", -margin)],
    )
    if open_points := [point for cell in cells if (point := _open_point(cell))]:
        yield Items("Not settled", open_points)
    if report.verdict == "fail":
        yield Items("What to try", _ADVICE)
    yield Table(
        [_counts(cell) for cell in cells],
        [
            "cell",
            "wins",
            "losses",
            "ties",
            "significant below",
            "raw, Wilson 95%",
            "deduplicated, Wilson 95%",
        ],
        "Pairs",
    )
    yield Table(
        [_prompts(cell) for cell in cells if "multiplicity" in cell],
        [
            "cell",
            "changed",
            "multiplicity",
            "bytes saved",
            "truncated (raw, deduplicated)",
            "failed calls",
            "retests varied",
        ],
        "Prompts",
    )


def _headline(report: Report, confidence: str) -> str:
    tested = [cell for cell in report.result["cells"] if cell["role"] == "test"]
    margin = report.result["margin"]
    if report.verdict == "pass":
        return f"In each tested cell, the mean loss is at most {margin:g} with {confidence} confidence."
    if report.verdict == "fail":
        failed = [cell["label"] for cell in tested if cell["verdict"] == "fail"]
        return f"Scores are significantly lower after deduplication in: {', '.join(failed)}."
    if not tested:
        return "These tasks are all ablations, which stay outside the verdict."
    if all(cell["verdict"] == "pass" for cell in tested):
        return "A control was not caught, so this run does not show that it could see a loss."
    return f"No significant loss was found, but one of more than {margin:g} is not ruled out."


def _mark(cell: Cell) -> Mark:
    verdict = cell["verdict"]
    if cell["role"] == "control":
        return Mark("caught", "pass") if verdict == "fail" else Mark("not caught", "inconclusive")
    return Mark(f"{verdict} (ablation)" if cell["role"] == "ablation" else verdict, verdict)


def _scores(cell: Cell) -> list[object]:
    bound = cell["delta_ci"][0] if cell["delta_ci"] else None
    means = [cell["raw_mean"], cell["deduped_mean"], cell["delta"], bound]
    shown = [None if mean is None else round(mean, 4) for mean in means]
    return [cell["label"], _mark(cell), cell["n"], *shown, cell["sign_p"], cell["t_p"]]


def _open_point(cell: Cell) -> str | None:
    if cell["role"] == "control":
        missed = f"{cell['label']}: dropping the needed passage gave no significant loss."
        return None if cell["verdict"] == "fail" else missed
    if cell["verdict"] != "inconclusive":
        return None
    if cell["n_needed"]:
        return f"{cell['label']}: about {cell['n_needed']:,} pairs like these would settle it."
    return f"{cell['label']}: {_REASONS.get(cell['reason'], 'no practical number of pairs would settle it')}."


def _counts(cell: Cell) -> list[object]:
    intervals = [ci and f"[{ci[0]:.3f}, {ci[1]:.3f}]" for ci in (cell["raw_ci"], cell["deduped_ci"])]
    return [cell["label"], cell["wins"], cell["losses"], cell["ties"], cell["threshold"], *intervals]


def _prompts(cell: Cell) -> list[object]:
    noise, truncated = cell["noise"], (cell["raw_truncated"], cell["deduped_truncated"])
    return [
        cell["label"],
        f"{cell['changed']:,} of {cell['n'] + cell['missing']:,}",
        cell["multiplicity"],
        f"{1 - cell['deduped_bytes'] / max(1, cell['raw_bytes']):.1%}",
        "not known" if None in truncated else f"{truncated[0]:,}, {truncated[1]:,}",
        cell["failed_calls"],
        noise and f"{noise['varied']} of {noise['examples']}, mean range {noise['mean_range']:.3f}",
    ]


def faults(report: Report) -> Faults:
    result = report.result
    if result.get("dry_run"):
        return {"a loss of score (no model was asked)": False}
    tested = [cell for cell in result["cells"] if cell["role"] == "test"]
    settled = sum(cell["verdict"] != "inconclusive" for cell in tested)
    loss = f"a mean loss above {result['margin']:g}"
    return {
        **({f"{loss} in {counted(settled, 'cell')}": True} if settled else {}),
        **({f"{loss} in {counted(left, 'open cell')}": False} if (left := len(tested) - settled) else {}),
        "a smaller loss with any certainty": False,
        "one on other tasks or models": False,
    }
