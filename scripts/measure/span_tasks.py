"""Short made-up chats that ask a model for a fact which a span pointer hides. Each cell tests one rule."""

import json
import random
from typing import Any

Chat = list[dict[str, str]]

CELLS = {
    "read-again": "A file is read twice, so the answer also stands above under the same name",
    "same-lines": "A third file has the lines of one of two others, so only the pointer gives the answer",
    "lead": "As same-lines, but both files have the span's first line, so the pointer counts back to it",
    "tiny": "As same-lines, with a span of three short lines",
    "question": "The user asks two questions, and then the first one again",
    "renumbered": "A file's lines come again under other numbers, and the question asks for a number",
    "json": "As same-lines, with each tool result in one line of JSON",
}

_TEAMS = ["Alpha", "Bravo", "Delta", "Echo", "Kilo", "Lima", "Sierra", "Tango"]
# A pointer quotes a span's first line, so that one is never asked about.
_MANAGERS = ["Anna", "Ben", "Clara", "David", "Emma", "Frank", "Grace", "Henry", "Julia", "Leo"]
_VALUES = {
    "headquarters city": ["Paris", "Rome", "Madrid", "Berlin", "Vienna", "Dublin", "Boston", "Denver"],
    "traditional uniform color": ["red", "green", "blue", "yellow", "purple", "orange", "black", "white"],
    "official animal mascot": ["tiger", "otter", "eagle", "panda", "whale", "camel", "zebra", "rabbit"],
    "favorite competitive sport": ["tennis", "golf", "rugby", "hockey", "cricket", "rowing", "boxing"],
}
_COMMON_LINE = "Checked every spring."
_SYSTEM = {"role": "system", "content": "Answer with one word."}
_REPLY_TOKENS = 16


def rows(count: int, seed: int = 42) -> list[dict[str, Any]]:
    """`count` examples of each cell, as rows for `audit quality run`. A higher count only adds rows."""
    chance = random.Random(seed)
    return [
        {
            "cell": cell,
            "id": number,
            "messages": [_SYSTEM, *chat],
            "answer": answer,
            "max_tokens": _REPLY_TOKENS,
        }
        for number in range(1, count + 1)
        for cell, (chat, answer) in _examples(chance).items()
    ]


def _examples(chance: random.Random) -> dict[str, tuple[Chat, str]]:
    """One example of each cell. They begin alike, which spares a local model much of its work."""
    teams, managers = chance.sample(_TEAMS, 3), chance.sample(_MANAGERS, 2)
    drawn = {fact: chance.sample(values, 2) for fact, values in _VALUES.items()}
    side, (fact, other_fact) = chance.randrange(2), chance.sample(list(_VALUES), 2)
    shift, first_number = chance.randint(2, 9), chance.randint(11, 40)
    files = [
        [f"{managers[own]} is the manager responsible for this team."]
        + [f"The team's {name} is {values[own]}." for name, values in drawn.items()]
        for own in (0, 1)
    ]
    lines, copy, answer = files[side], teams[2], drawn[fact][side]
    both = [_tool(_file(teams[own], [_COMMON_LINE, *files[own]])) for own in (0, 1)]
    wrapped = [
        _tool(json.dumps({"output": _file(team, shown)}))
        for team, shown in zip(teams, [*files, lines], strict=True)
    ]
    asking = "Please look carefully through the descriptions above, and tell me the {} of team {}."
    again = _user(asking.format(fact, teams[side]) + " Thank you.")
    between = _user(asking.format(other_fact, teams[1 - side]) + " Thank you.")
    replies = [{"role": "assistant", "content": text} for text in (answer, drawn[other_fact][1 - side])]
    pair_fact = list(_VALUES)[-1]
    numbered = [
        _tool(_file(team, [f"{number}: {line}" for number, line in enumerate(lines, start)]))
        for team, start in ((teams[side], first_number), (copy, first_number + shift))
    ]
    number = first_number + shift + 1 + list(_VALUES).index(fact)
    which_line = _user(f"In the file of team {copy}, what is the number of the line with the {fact}?")
    return {
        "read-again": ([*both, _tool(_file(teams[side], lines)), _ask(fact, teams[side])], answer),
        "same-lines": ([*both, _tool(_file(copy, lines)), _ask(fact, copy)], answer),
        "lead": ([*both, _tool(_file(copy, [_COMMON_LINE, *lines])), _ask(fact, copy)], answer),
        "tiny": ([*both, _tool(_file(copy, lines[-3:])), _ask(pair_fact, copy)], drawn[pair_fact][side]),
        "question": ([*both, again, replies[0], between, replies[1], again], answer),
        "renumbered": ([*numbered, which_line], str(number)),
        "json": ([*wrapped, _ask(fact, copy)], answer),
    }


def _file(team: str, lines: list[str]) -> str:
    return "\n".join([f"Team {team}:", *lines])


def _tool(text: str) -> dict[str, str]:
    return {"role": "tool", "content": text}


def _user(text: str) -> dict[str, str]:
    return {"role": "user", "content": text}


def _ask(fact: str, team: str) -> dict[str, str]:
    return _user(f"What is the {fact} of team {team}?")
