"""Prints tasks for `audit quality run`: questions about made-up facts, with repeated passages.

Each context has six distinct passages about people who share names and kinds of fact, so that a small
model gets some answers wrong and a change in the prompt can show. A retriever's repeats are imitated by
drawing extra copies at random, of the needed passage or any other.
"""

import json
import random
from typing import Annotated, Any

import typer

from measure.command import run_command

COUNT = 400
SEED = 42
PASSAGES = 6
# Extra copies in each context: 7 passages for 6 is a multiplicity of 1.17, and 18 for 6 is 3.
COPIES = {"facts-rho-1": 1, "facts-rho-3": 12}

FIRST_NAMES = ["Anna", "Ben", "Clara", "David", "Emma", "Frank", "Grace", "Henry", "Julia", "Leo", "Nina"]
LAST_NAMES = ["Adams", "Baker", "Clark", "Evans", "Fisher", "Hill", "Lewis", "Moore", "Parker", "Turner"]
CITIES = ["Paris", "Rome", "Madrid", "Berlin", "Vienna", "Dublin", "Boston", "Denver", "Sydney", "Toronto"]
TRADES = ["dentist", "pilot", "teacher", "lawyer", "farmer", "nurse", "painter", "plumber", "chef", "judge"]


def example(chance: random.Random, cell: str, number: int) -> dict[str, Any]:
    firsts, lasts = chance.sample(FIRST_NAMES, 2), chance.sample(LAST_NAMES, 2)
    people = chance.sample([f"{first} {last}" for first in firsts for last in lasts], PASSAGES // 2)
    cities, trades = chance.sample(CITIES, PASSAGES), chance.sample(TRADES, len(people))
    moves = [f"{who} moved from {cities[at]} to {cities[-1 - at]}." for at, who in enumerate(people)]
    jobs = [f"{who} works as a {trade}." for who, trade in zip(people, trades, strict=True)]
    question, answer, needed = chance.choice(
        [
            (f"Where does {people[0]} live now?", cities[-1], moves[0]),
            (f"What is the job of {people[0]}?", trades[0], jobs[0]),
            (f"Which city did the {trades[0]} move to?", cities[-1], moves[0]),
            (f"What is the job of the person who left {cities[0]}?", trades[0], jobs[0]),
        ]
    )
    passages = moves + jobs
    passages += chance.choices(passages, k=COPIES[cell])
    chance.shuffle(passages)
    context = "\n\n".join(passages)
    return {
        "cell": cell,
        "id": number,
        "context": context,
        "question": f"Question: {question} Answer in one word.",
        "answer": answer,
        "metric": "contains",
        "needed": needed,
        "max_tokens": 8,
    }


def json_lines(count: int = COUNT, seed: int = SEED) -> str:
    chance = random.Random(seed)
    examples = (example(chance, cell, number) for number in range(1, count + 1) for cell in COPIES)
    return "".join(json.dumps(one) + "\n" for one in examples)


def main(
    count: Annotated[int, typer.Option(min=1, help="Examples in each cell.")] = COUNT, seed: int = SEED
) -> None:
    """Prints the tasks as JSON Lines."""
    print(json_lines(count, seed), end="")


if __name__ == "__main__":
    run_command(main, "report quality_tasks")
