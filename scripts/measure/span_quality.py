"""Writes reports/span-quality.*: does a small model answer as well from span pointers as from raw text?

The replies in reports/span-quality-run.jsonl are reused, and an interrupted run resumes. Delete that file to
ask the model afresh, which needs the `local` extra and about 15 minutes of one core.
"""

import contextlib
import json
import random
import sys
import tempfile
from pathlib import Path
from typing import Any

import audit

ROOT = Path(__file__).resolve().parents[2]
MODEL = "google/flan-t5-base"
RUN = "reports/span-quality-run.jsonl"
TASKS = "teams.jsonl"
EXAMPLES = 150
CELLS = ("read-again", "same-lines")

TEAMS = ["Alpha", "Bravo", "Delta", "Echo", "Kilo", "Lima", "Sierra", "Tango"]
# A pointer quotes a span's first line, so that one is never asked about.
LEADERS = ["Anna", "Ben", "Clara", "David", "Emma", "Frank", "Grace", "Henry", "Julia", "Leo"]
VALUES = {
    "headquarters city": ["Paris", "Rome", "Madrid", "Berlin", "Vienna", "Dublin", "Boston", "Denver"],
    "traditional uniform color": ["red", "green", "blue", "yellow", "purple", "orange", "black", "white"],
    "official animal mascot": ["tiger", "otter", "eagle", "panda", "whale", "camel", "zebra", "rabbit"],
    "favorite competitive sport": ["tennis", "golf", "rugby", "hockey", "cricket", "rowing", "boxing"],
}


def example(chance: random.Random, cell: str, number: int) -> dict[str, Any]:
    """Two teams with no value in common are described, and then the lines of one of them come again."""
    teams, leaders = chance.sample(TEAMS, 3), chance.sample(LEADERS, 2)
    drawn = {name: chance.sample(values, 2) for name, values in VALUES.items()}
    side, name = chance.randrange(2), chance.choice(list(VALUES))
    asked = teams[side if cell == "read-again" else 2]
    lines = []
    for team, own in ((teams[0], 0), (teams[1], 1), (asked, side)):
        lines += [f"Team {team}:", f"{leaders[own]} is the manager responsible for this team."]
        lines += [f"The team's {fact} is {values[own]}." for fact, values in drawn.items()]
    return {
        "cell": cell,
        "id": number,
        "context": "\n".join(lines),
        "question": f"What is the {name} of team {asked}?",
        "answer": drawn[name][side],
        "max_tokens": 8,
    }


def main() -> int:
    chance = random.Random(42)
    rows = [example(chance, cell, number) for number in range(1, EXAMPLES + 1) for cell in CELLS]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(ROOT):
        tasks = Path(scratch, TASKS)
        tasks.write_text("".join(json.dumps(row) + "\n" for row in rows), encoding="utf-8")
        report = audit.run_quality(tasks, model=MODEL, local=True, unit="span", control=True, output=RUN)
    assert report.settings is not None
    report.inputs[0]["path"] = report.settings["arguments"]["tasks"] = TASKS
    report.notes += [
        "Each prompt describes two made-up teams in five lines each, repeats one description, and asks for "
        "one of its facts. One pointer replaces the repeat. Decoding is greedy.",
        "In read-again, the repeat is of the same team, so the answer stands under that team's name above. "
        "In same-lines, it is under a third name, so only following the pointer gives the answer, and a "
        "guess between the two teams is right half the time.",
        "A control asks the same question without the lines that hold the answer.",
        "To make this report: scripts/report span_quality",
        "Saved replies are reused, so the time under Environment may not include the model's.",
    ]
    report.not_checked += [
        "Any model that runs agents. This one has 250 million parameters, its tokenizer turns line breaks "
        "into spaces, and nothing told it what a pointer is. The result says nothing of larger models.",
        "Real agents' tasks, long histories, chats of several turns, and renumbered lines.",
        "Other wordings of the task. This model answered few raw prompts when they were laid out as a chat, "
        "so they are one text. A trial of 20 such examples, with another seed, came before this run.",
    ]
    for suffix in ("json", "md"):
        report.save(ROOT / "reports" / f"span-quality.{suffix}")
    print(report)
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
