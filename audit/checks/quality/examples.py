"""An example, and the prompts that are made from it."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from audit.context import piped
from audit.context.messages import TEXT_BYTES_MIN, dedup_messages, replace_repeats, texts_of
from audit.context.text import SEPARATORS, dedup_prose, dedup_text, utf8
from audit.native.records import dedup, representatives

Chat = list[dict[str, Any]]

# What parts the pieces of a text that are counted, and that the control drops.
SEPARATOR_OF_UNIT = {**SEPARATORS, "span": "\n"}


@dataclass(frozen=True, kw_only=True)
class Example:
    cell: str
    id: str
    # What deduplication works on: a text that stands between `before` and `after`, or a whole chat.
    context: str | Chat
    before: str = ""
    after: str = ""
    metric: str
    answers: Sequence[str] = ()
    # What else the metric needs: the classes, or the problem and its tests.
    rubric: Any = None
    max_tokens: int
    # The control drops each unit that holds one of these.
    needed: Sequence[str] = ()
    is_ablation: bool = False


@dataclass(frozen=True)
class Step:
    """How prompts are deduplicated."""

    unit: str
    keep_code: bool
    via_binary: bool
    careful: bool = False

    def __call__(self, context: str | Chat) -> str | Chat:
        if self.unit == "span":
            chat = [{"role": "user", "content": context}] if isinstance(context, str) else context
            shorter = list(dedup_messages(chat, unit="span", careful=self.careful))
            return str(shorter[0]["content"]) if isinstance(context, str) else shorter
        firsts_of: Callable[[list[str]], list[int]]
        firsts_of = piped.representatives_by_binary if self.via_binary else representatives
        if not isinstance(context, str):
            return list(replace_repeats(context, TEXT_BYTES_MIN, firsts_of))
        if self.keep_code:
            return dedup_prose(context, SEPARATORS[self.unit], firsts_of)
        return (piped.dedup_text_by_binary if self.via_binary else dedup_text)(context, self.unit)


@dataclass(frozen=True)
class Trial:
    """An example with its prompts, by arm: raw, deduped, and perhaps control, raw-2, raw-3 and so on."""

    example: Example
    prompts: dict[str, Chat]
    # What a saved run keeps of it, which is no text.
    entry: dict[str, Any]


def make_trial(example: Example, step: Step, *, repeats: int, control: bool) -> Trial:
    raw = example.context
    contexts = {"raw": raw, "deduped": step(raw)}
    if control and not example.is_ablation and (damaged := _without_needed(example, step.unit)) != raw:
        contexts["control"] = damaged
    contexts |= {f"raw-{number}": raw for number in range(2, repeats + 1)}
    prompts = {arm: _prompt(example, context) for arm, context in contexts.items()}
    units = [raw] if isinstance(raw, str) else texts_of(raw)
    if isinstance(raw, str) or step.unit == "span":
        units = [unit for text in units for unit in text.split(SEPARATOR_OF_UNIT[step.unit])]
    grading = [example.metric, list(example.answers), example.rubric, example.max_tokens]
    entry = {
        "cell": example.cell,
        "id": example.id,
        "ablation": example.is_ablation,
        "arms": list(prompts),
        "changed": prompts["raw"] != prompts["deduped"],
        "units": len(units),
        "unique_units": len(dedup(units)),
        "raw_bytes": _size(prompts["raw"]),
        "deduped_bytes": _size(prompts["deduped"]),
        "sha256": hashlib.sha256(json.dumps([prompts, grading], sort_keys=True).encode()).hexdigest(),
    }
    return Trial(example, prompts, entry)


def _prompt(example: Example, context: str | Chat) -> Chat:
    if isinstance(context, str):
        return [{"role": "user", "content": example.before + context + example.after}]
    return context


def _size(prompt: Chat) -> int:
    """System messages count too, although deduplication passes them by."""
    return sum(len(utf8(text)) for text in texts_of({**message, "role": "user"} for message in prompt))


def _without_needed(example: Example, unit: str) -> str | Chat:
    """The work of a broken deduplicator: one that also drops the passage with the answer."""
    needed = [text.lower() for text in example.needed if text.strip()]

    def is_needed(text: str) -> bool:
        return any(part in text.lower() for part in needed)

    if isinstance(example.context, str):
        separator = SEPARATOR_OF_UNIT[unit]
        return separator.join(text for text in example.context.split(separator) if not is_needed(text))
    # The last message is the question.
    return [
        {**message, "content": "[removed]"} if any(map(is_needed, texts_of([message]))) else message
        for message in example.context[:-1]
    ] + example.context[-1:]
