"""Asks a model each example twice, raw and deduplicated, and judges the scores."""

import os
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from audit.checks import audited
from audit.checks.quality import asking, endpoint, programs, saved
from audit.checks.quality.analysis import judge_all
from audit.checks.quality.cells import Criteria
from audit.checks.quality.examples import SEPARATOR_OF_UNIT, Example, Step, Trial, make_trial
from audit.checks.quality.local import LocalModel
from audit.checks.quality.run_cells import cells_of_run
from audit.checks.quality.tasks import load_examples
from audit.errors import AuditError, import_extra
from audit.files import StrPath, as_names, check_writable, describe_input
from audit.report import Report, environment


@audited(reads=("tasks", "prompts", "history"), writes=("output",), omit=("api_key_env",))
def run_quality(
    tasks: StrPath | Sequence[StrPath],
    *,
    model: str,
    output: StrPath | None = None,
    base_url: str | None = None,
    api_key_env: str | None = None,
    local: bool = False,
    unit: str = "paragraph",
    careful: bool = False,
    keep_code: bool = False,
    via_binary: bool = False,
    limit: int | None = None,
    max_tokens: int | None = None,
    window: int | None = None,
    prompts: StrPath | None = None,
    history: StrPath | None = None,
    encoding: str | None = None,
    run_code: bool = False,
    control: bool = False,
    repeats: int = 1,
    repeat_limit: int = 10,
    concurrency: int = 4,
    retries: int = 4,
    timeout: float = 300,
    dry_run: bool = False,
    margin: float | None = None,
    alpha: float = 0.05,
) -> Report:
    """Asks `model` each example raw and deduplicated, saving the replies in `output`, or resuming there.

    The arguments are the options of `audit quality run`.
    """
    started = time.monotonic()
    criteria = Criteria.of(margin, alpha)
    _check_at_least(1, limit=limit, max_tokens=max_tokens, window=window, concurrency=concurrency)
    _check_at_least(1, repeats=repeats, repeat_limit=repeat_limit)
    _check_at_least(0, retries=retries)
    if not 0 < timeout < float("inf"):
        raise AuditError("--timeout must be more than 0 seconds")
    if unit not in SEPARATOR_OF_UNIT:
        raise AuditError(f"--unit takes paragraph, line or span, not {unit!r}")
    if unit == "span" and (keep_code or via_binary):
        raise AuditError("--keep-code and --via-binary are for paragraphs and lines, not for --unit span")
    if careful and unit != "span":
        raise AuditError("--careful is a setting of --unit span")
    if local and (base_url or api_key_env):
        raise AuditError("--local runs the model here, so it takes no --base-url and no --api-key-env")
    if output is not None:
        _check_output(output)
    elif not dry_run:
        raise AuditError("name a file for the replies with -o RUN.jsonl")
    needs_url = not local and (not dry_run or base_url or (output is not None and os.path.exists(output)))
    url = endpoint.checked_url(base_url) if needs_url else None
    settings = {
        "model": model,
        "base_url": url,
        "unit": unit,
        # A run that was saved without this setting reads as None, and still resumes.
        "careful": careful or None,
        "keep_code": keep_code,
        "via_binary": via_binary,
        "max_tokens": max_tokens,
        "window": window,
        "control": control,
        "repeats": repeats,
    }

    examples, inputs, notes = load_examples(as_names(tasks), limit, max_tokens, prompts, history, encoding)
    trials = _trials(examples, Step(unit, keep_code, via_binary, careful), repeats, repeat_limit, control)
    entries = [trial.entry for trial in trials]
    name = "" if output is None else os.fspath(output)
    before = (saved.load(name) if name else None) or saved.SavedRun(settings)
    saved.check_resumable(before, name, settings, entries)
    calls = asking.unanswered(trials, before)
    if dry_run:
        return _dry_report(trials, calls, inputs, notes, criteria.margin, started)

    _check_scorable(examples, run_code)
    asked: asking.Model | None = None
    if calls:
        if url is None:
            asked = LocalModel(model, window)
        else:
            asked = endpoint.Endpoint(model, url, api_key_env, window, retries, timeout)
        asking.preflight(asked, max(example.max_tokens for example in examples))
    with saved.appending(name, settings) as journal:
        # Again under the lock, since another run may have written while the model loaded.
        saved.check_resumable(journal.run, name, settings, entries)
        if new := [entry for entry in entries if (entry["cell"], entry["id"]) not in journal.run.entries]:
            journal.add("plan", examples=new)
        if asked is not None:
            journal.add("backend", facts=asked.facts)
            asking.ask_all(
                asked, asking.unanswered(trials, journal.run), journal, 1 if local else concurrency
            )
        asking.score_all(trials, journal)

    report = judge_all(list(cells_of_run(journal.run, name)), criteria, {name: journal.run}, started)
    report.inputs = [*inputs, describe_input(name)]
    report.notes += notes
    return report


def _check_at_least(least: int, **values: int | None) -> None:
    for name, value in values.items():
        if value is not None and value < least:
            raise AuditError(f"--{name.replace('_', '-')} must be at least {least}, not {value}")


def _check_output(output: StrPath) -> None:
    check_writable(output)
    if os.fspath(output) == "-" or (os.path.exists(output) and not os.path.isfile(output)):
        raise AuditError(f"-o needs a regular file, to resume from; {output} is not one")


def _check_scorable(examples: Sequence[Example], run_code: bool) -> None:
    """Before any reply is paid for."""
    metrics = {example.metric for example in examples}
    if "rouge_l" in metrics:
        import_extra("rouge", "openai", "ROUGE-L")
    if "tests" in metrics:
        programs.check_supported()
        if not run_code:
            raise AuditError(
                "HumanEval is scored by running code that the model wrote; "
                "allow that with --run-code, in a container or another place where it can do no harm"
            )


def _trials(
    examples: list[Example], step: Step, repeats: int, repeat_limit: int, control: bool
) -> list[Trial]:
    counts: Counter[str] = Counter()
    trials = []
    for example in examples:
        counts[example.cell] += 1
        times = repeats if counts[example.cell] <= repeat_limit else 1
        trials.append(make_trial(example, step, repeats=times, control=control))
    if control and not any("control" in trial.prompts for trial in trials):
        raise AuditError("--control found no passage to drop: no context holds its example's answer")
    return trials


def _dry_report(
    trials: list[Trial],
    calls: list[tuple[Trial, str]],
    inputs: list[dict[str, Any]],
    notes: list[str],
    margin: float,
    started: float,
) -> Report:
    cells: dict[str, Counter[str]] = {}
    for trial in trials:
        cells.setdefault(trial.example.cell, Counter()).update(
            examples=1, changed=int(trial.entry["changed"]), calls=0, prompt_bytes=0, reply_tokens_max=0
        )
    for trial, arm in calls:
        size = trial.entry["deduped_bytes" if arm == "deduped" else "raw_bytes"]
        cells[trial.example.cell].update(
            calls=1, prompt_bytes=size, reply_tokens_max=trial.example.max_tokens
        )
    idle = [name for name, counts in cells.items() if not counts["changed"]]
    notes = [
        f"Deduplication changes too few prompts of {name} for it to pass at this margin."
        for name, counts in cells.items()
        if 0 < counts["changed"] <= margin * counts["examples"]
    ] + notes
    return Report(
        audit="quality",
        verdict="inconclusive",
        inputs=inputs,
        result={
            "dry_run": True,
            "calls": len(calls),
            "preflight_calls": int(bool(calls)),
            "cells": [{"cell": name, **counts} for name, counts in cells.items()],
        },
        notes=[*(f"Deduplication changes no prompt of {name}, so it cannot pass." for name in idle), *notes],
        not_checked=["The model's answers: this was a dry run."],
        environment=environment(started),
    )
