"""What can be wrong with a shortened request."""

from dataclasses import dataclass, field
from typing import Any

from audit.context.text import utf8
from audit.judge.excerpts import CONTEXT_ROWS, side_by_side


@dataclass
class ViolationError(Exception):
    # lost_text, wrong_pointer, protected_text, structure, or one of the command's own faults.
    kind: str
    message: str
    # Within the request, such as "message 3, content 2, text".
    place: str | None = None
    # From 1, in the original text.
    line: int | None = None
    expected: str | None = None
    got: str | None = None
    context: list[dict[str, Any]] = field(default_factory=list)


def neighbours(old: list[str], at: int, new: list[str], new_at: int) -> list[dict[str, Any]]:
    """The rows around `old[at]`, in whose place `new[new_at]` stands. They count the original's lines."""
    before = 0
    while before < min(CONTEXT_ROWS, at, new_at) and old[at - before - 1] == new[new_at - before - 1]:
        before += 1
    is_gone = new_at == len(new) or new[new_at] in old[at + 1 :]
    # `side_by_side` counts the lines of its right side, so the sides go in swapped.
    rows = side_by_side(
        "invented" if is_gone else "altered",
        new[new_at - before :],
        old[at - before :],
        before,
        at - before + 1,
        utf8,
    )
    return [{**row, "expected": row["got"], "got": row["expected"]} for row in rows]
