"""Writes reports/quality.*: whether deduplication changes the answers of google/flan-t5-base.

The tasks come from quality_tasks.py. The replies in reports/quality-run.jsonl are reused. Delete that file
to ask the model afresh, which needs the `local` extra and about 20 minutes of one core.
"""

import contextlib
import tempfile
from pathlib import Path

import typer

import audit
from measure import quality_tasks
from measure.command import run_command
from measure.machine import REPORTS, ROOT

MODEL = "google/flan-t5-base"
RUN = "reports/quality-run.jsonl"
TASKS = "facts.jsonl"


def main() -> None:
    """Scores the model with and without the repeated passages, and saves the report."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(ROOT):
        tasks = Path(scratch, TASKS)
        tasks.write_bytes(quality_tasks.json_lines().encode())
        report = audit.run_quality(tasks, model=MODEL, local=True, control=True, repeats=3, output=RUN)
    assert report.settings is not None
    report.inputs[0]["path"] = report.settings["arguments"]["tasks"] = TASKS
    report.notes += [
        "Decoding is greedy. Each prompt has six made-up one-sentence facts, with one "
        "extra copy (facts-rho-1) or twelve (facts-rho-3) drawn at random, and a question with a one-word "
        "answer. A control asks the same question without the passage that holds the answer.",
        "To make this report: scripts/report quality",
        f"It writes the output of scripts/report quality_tasks to {TASKS}, and does the same as: "
        f"audit quality run {TASKS} --model {MODEL} --local --control --repeats 3 -o {RUN}",
        "Saved replies are reused, so the time under Environment may not include the model's.",
    ]
    report.not_checked += [
        "The paper's four hosted models (Gemini 2.5 Flash, GPT-5.1, Claude Sonnet 4.6 and Llama 3.3 70B) "
        "were not run. One small model on made-up tasks neither confirms nor refutes its result.",
        "RULER, LongBench and HumanEval-Snowball were not put to any model.",
    ]
    for suffix in ("json", "md", "html"):
        report.save(REPORTS / f"quality.{suffix}")
    print(report)
    raise typer.Exit(report.exit_code)


if __name__ == "__main__":
    run_command(main, "report quality")
