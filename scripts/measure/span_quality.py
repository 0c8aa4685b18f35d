"""Asks a chat model with the eager and the careful span rules, and prints reports/span-quality.md.

The replies in reports/span-quality-*.jsonl are reused, and an interrupted run resumes. Delete those files to
ask the model afresh, which needs the `local` extra, 8 GB of memory and about an hour of one core.
"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import audit
from audit.report.blocks import Block, Table, Text
from audit.report.markdown import render_blocks
from measure import span_tasks
from measure.machine import REPORTS

MODEL = "HuggingFaceTB/SmolLM2-1.7B-Instruct"
EXAMPLES = 10
RULES = ("eager", "careful")

# The cells of a quality report, by their names.
Cells = dict[str, dict[str, Any]]


def asked(rules: str) -> audit.Report:
    with tempfile.TemporaryDirectory() as scratch:
        tasks = Path(scratch, "teams.jsonl")
        tasks.write_text("".join(json.dumps(row) + "\n" for row in span_tasks.rows(EXAMPLES)), "utf-8")
        run = REPORTS / f"span-quality-{rules}.jsonl"
        return audit.run_quality(
            tasks, model=MODEL, local=True, unit="span", careful=rules == "careful", output=run
        )


def right_answers(cell: dict[str, Any], arm: str) -> int:
    right: float = cell[f"{arm}_mean"] * cell["n"]
    return round(right)


def blocks(results: dict[str, Cells]) -> Iterator[Block]:
    scores: list[list[Any]] = [
        [name, right_answers(results["eager"][name], "raw")]
        + [right_answers(cells[name], "deduped") for cells in results.values()]
        for name in span_tasks.CELLS
    ]
    raw, eager, careful = (sum(row[column] for row in scores) for column in (1, 2, 3))
    verdicts = {cell["verdict"] for cells in results.values() for cell in cells.values() if cell["changed"]}
    yield Text(
        f"{MODEL} gave {raw} right answers to {EXAMPLES * len(scores)} raw prompts, {careful} under the "
        f"careful rules, and {eager} under the eager ones."
        + ("" if verdicts == {"pass"} else " Neither set of rules is shown to be non-inferior.")
    )
    described = [[*row, span_tasks.CELLS[row[0]]] for row in scores]
    yield Table(described, ["cell", "raw", *RULES, "the task"], f"Right answers of {EXAMPLES}")
    yield Table(
        [
            [name, rules, *(cell[key] for key in ("verdict", "losses", "wins", "sign_p", "cut_short"))]
            for name in span_tasks.CELLS
            for rules, cells in results.items()
            if (cell := cells[name])["changed"]
        ],
        ["cell", "rules", "verdict", "losses", "wins", "sign p", "replies cut at 16 tokens"],
        "What audit quality says of the cells that change",
    )


def main() -> None:
    reports = {rules: asked(rules) for rules in RULES}
    results = {
        rules: {one["cell"]: one for one in report.result["cells"]} for rules, report in reports.items()
    }
    print("# Does a chat model follow span pointers?\n")
    print(render_blocks(blocks(results)))
    print(METHOD.format(**reports["careful"].environment))
    print("```sh\nscripts/report span_quality > reports/span-quality.md\n```")


METHOD = """\
## How this chose the careful rules

- `question`, `renumbered` and `tiny`: the careful rules leave these prompts as they are.
- `lead`: they show the shared line, and give a plain pointer for the rest.
- `json`: only the careful rules reach into JSON, so here they can lose what the eager ones do not.
- `same-lines` and `json`: a plain pointer costs answers too, and only writing none would prevent that.
  The careful rules keep it where it replaces at least 200 bytes. That floor is a judgement from
  [the savings](spans.md): small spans are most of the pointers, and each is a chance to lose an answer.

## Method and limits

- The chats are made up, and each has one pointer that hides the answer. In `same-lines`, `lead`, `tiny`
  and `json`, a guess between the two files is right half the time. Real traffic has another mix of these
  cases, so the totals say which rules lose less, and not how much you would lose.
- A cell needs 59 examples to pass at the margin of 0.05, so none of these could. With so few, no loss
  is significant either, once alpha is divided among the seven cells. The table gives uncorrected p-values.
- The model has 1.7 billion parameters, and nothing told it what a pointer is. The result says nothing of
  larger models, of long histories, or of agents' real tasks.
- Decoding is greedy, in 32-bit floats, with torch {torch} and transformers {transformers}. To save time, the
  saved replies were computed with oneDNN's kernels, each distinct prompt once, and a start that two prompts
  share once. Those change only the rounding.
- One example of each cell but `json`, from another seed, was tried before this run, without pointers.
  The run first allowed 4 tokens, and the replies that this cut short were asked again with 16. The number
  of examples was set by the time that the model takes.
"""

if __name__ == "__main__":
    main()
