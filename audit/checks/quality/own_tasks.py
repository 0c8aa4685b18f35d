"""A user's own examples."""

from pathlib import PurePath
from typing import Any

from audit.checks.quality.examples import Chat, Example
from audit.checks.quality.rows import Row
from audit.checks.quality.scoring import METRICS
from audit.context.messages import texts_of

COLUMNS = (
    "prompt",
    "context",
    "question",
    "answer",
    "answers",
    "cell",
    "id",
    "metric",
    "needed",
    "max_tokens",
)

_TOKENS = 256


def own_example(row: Row) -> Example:
    context, after = _context_and_ending(row)
    answers = row.texts("answers", "answer")
    metric = row.first("metric") or "mentions"
    if not isinstance(metric, str) or metric not in METRICS:
        raise row.error(f"its metric is {metric!r}; the metrics are: {', '.join(METRICS)}")
    if metric.startswith(("mentions", "contains")) and not all(map(str.strip, answers)):
        raise row.error("one of its answers is blank, and every reply would contain that")
    stem = PurePath(row.source).name.partition(".")[0]
    return Example(
        cell=row.label("cell", stem or row.source),
        id=row.name("id"),
        context=context,
        after=after,
        metric=metric,
        answers=answers,
        max_tokens=row.count("max_tokens", _TOKENS),
        needed=answers if row.first("needed") is None else row.texts("needed"),
    )


def _context_and_ending(row: Row) -> tuple[str | Chat, str]:
    forms = [name for name in ("prompt", "context", "messages") if row.first(name) is not None]
    if len(forms) != 1:
        raise row.error(f"it needs exactly one of prompt, context and messages; {row.listing()}")
    if forms == ["messages"]:
        return _chat(row, row.first("messages")), ""
    text = "\n\n".join(row.texts(*forms))
    if forms == ["prompt"] and row.first("question") is None:
        return text, ""
    return text, "\n\n" + row.text("question")


def _chat(row: Row, messages: Any) -> Chat:
    is_list = isinstance(messages, list)
    if not is_list or not all(isinstance(one, dict) and isinstance(one.get("role"), str) for one in messages):
        raise row.error("its messages must be a list of objects, each with a role")
    if not texts_of(messages):
        raise row.error("its messages have no text")
    return list(messages)
