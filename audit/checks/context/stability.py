"""Checks that a shortener leaves the earlier turns as they were when a conversation grows."""

import json
from itertools import pairwise
from typing import Any

from audit.checks.context.comparison import PREFIX_KEYS, without_cache_marks
from audit.checks.context.conversation import messages_of
from audit.checks.context.violations import ViolationError
from audit.context.providers import Request


def check_stable(shortened: dict[int, Request], key: str) -> None:
    """Raises ViolationError unless each request begins with all of the one before it.

    `shortened` has the subject's output for each request, by the number of messages that it was given.
    """
    for (length, before), (next_length, after) in pairwise(shortened.items()):
        when = f"when the conversation grew from {length:,} to {next_length:,} messages"
        check_same_start(before, after, key, when)


def check_same_start(before: Request, after: Request, key: str, when: str) -> None:
    """Raises ViolationError unless `after` begins with all of `before`."""
    for place, old, new in _starts(before, after, key):
        # A tool's schema goes into the prompt as text, so the order of its keys counts.
        if old == new and place != "tools":
            continue
        old, new = without_cache_marks(old), without_cache_marks(new)
        if old != new or (place == "tools" and _shown(old) != _shown(new)):
            problem = f"it changed {when}, so a prompt cache misses from there on"
            raise ViolationError("broke_cache", problem, place, expected=_shown(old), got=_shown(new))


def check_whole(shortened: dict[int, Request], key: str) -> None:
    """Raises ViolationError unless each request has as many messages as the subject was given."""
    for length, request in shortened.items():
        messages = messages_of(request, key)
        if not isinstance(messages, list) or len(messages) != length:
            problem = f"the earlier request of {length:,} messages does not come back with that many"
            raise ViolationError("structure", problem)


def _starts(before: Request, after: Request, key: str) -> list[tuple[str, Any, Any]]:
    """Each part of the earlier request with its place and its counterpart, in the order of a prompt."""
    pairs = zip(messages_of(before, key), messages_of(after, key), strict=False)
    return [
        *((name, {name: before.get(name)}, {name: after.get(name)}) for name in PREFIX_KEYS),
        *((f"message {number}", old, new) for number, (old, new) in enumerate(pairs, 1)),
    ]


def _shown(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)
