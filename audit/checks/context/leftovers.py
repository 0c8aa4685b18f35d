"""Counts the repeated bytes that a shortened request still holds, by the reason that they stayed.

This explains a small saving, and has no part in the verdict.
"""

import re
from collections import Counter
from collections.abc import Iterator

from audit.checks.context.conversation import messages_of
from audit.context.providers import Request
from audit.context.requests import DOUBTS
from audit.context.slots import Slot, Slots
from audit.context.text import byte_count

REASONS = {
    "system": "in a system prompt; pass retrieved text through audit.merge_chunks before you put it there",
    "inside_line": "inside lines that differ, where no pointer can stand; audit.merge_chunks joins "
    "overlapping chunks",
    "assistant": "in the model's own turns, which it would imitate",
    "protected": "in text that can be cited, or is signed",
    "first_copy": "the first copy is where no pointer may lead, as in a system prompt or the model's turn",
    "question": "may be a user's question",
    "short": "in spans that are too short to be worth a pointer",
    "no_quote": "in spans with no line that a pointer could name without doubt",
    "other": "the shortener left them",
    **DOUBTS,
}

# Shorter lines and sentences repeat by chance.
_LINE_CHARS_MIN = 8
_REPEAT_BYTES_MIN = 32
# The sizes under which docs/spans.md says that a span stays.
_CAREFUL_BYTES_MIN = {"tool": 200, "user": 500}
_EAGER_BYTES_MIN = 100
_SENTENCE_END = re.compile(r"(?<=[.!?]) +|(?<=[。！？])")
_POINTER_STARTS = ("[v1: ", "[v2: ")


def repeats_left(shorter: Request, careful: bool, cause: str | None) -> Counter[str]:
    """The bytes by their key in REASONS. `cause` is why the request was not shortened by our rules, if so."""
    system = {"role": "system", "content": shorter.get("system") or shorter.get("instructions")}
    windows = Slots([system, *messages_of(shorter)]).windows
    counts: Counter[str] = Counter()
    for window in windows:
        seen = _Seen()
        for slot in window:
            for size, first, is_at_an_end in seen.add(slot):
                counts[_reason(slot, size, first, is_at_an_end, careful, cause)] += size
    return counts


def _reason(
    slot: Slot, size: int, first: Slot | None, is_at_an_end: bool, careful: bool, cause: str | None
) -> str:
    if slot.voice in ("system", "assistant"):
        return slot.voice
    if not slot.is_replaceable:
        return "protected"
    if first is None:
        return "inside_line"
    if cause or (not careful and (slot.is_document or _is_json(slot))):
        return cause or "other"
    is_users = slot.voice == "user" and not slot.is_document
    is_other_form = (first.is_document, _is_json(first)) != (slot.is_document, _is_json(slot))
    if first.voice in ("system", "assistant") or (is_users and first.voice == "tool") or is_other_form:
        return "first_copy"
    if careful and is_users and is_at_an_end:
        return "question"
    least = _CAREFUL_BYTES_MIN["user" if is_users else "tool"] if careful else _EAGER_BYTES_MIN
    return "short" if size < least else "no_quote"


def _is_json(slot: Slot) -> bool:
    return slot.voice == "tool" and slot.text.startswith(('{"', '[{"', '["', '"'))


class _Seen:
    def __init__(self) -> None:
        # None parts two texts.
        self._lines: list[str | None] = []
        self._firsts: dict[str, tuple[int, Slot]] = {}
        self._sentences: set[str] = set()

    def add(self, slot: Slot) -> Iterator[tuple[int, Slot | None, bool]]:
        """Each repeat's size, the text with its first copy, and whether it begins or ends this text.

        The first copy is None for sentences that repeat inside a line which does not.
        """
        lines = slot.text.strip().split("\\n" if _is_json(slot) else "\n")
        base = len(self._lines)
        self._lines += [*lines, None]
        at = 0
        while at < len(lines):
            line, end = lines[at], at + 1
            if len(line) >= _LINE_CHARS_MIN and not line.startswith(_POINTER_STARTS):
                place, first = self._firsts.setdefault(line, (base + at, slot))
                if place != base + at:
                    while end < len(lines) and self._lines[place + end - at] == lines[end]:
                        end += 1
                    if (size := byte_count("\n".join(lines[at:end]))) >= _REPEAT_BYTES_MIN:
                        yield size, first, at == 0 or end == len(lines)
                elif len(line) >= _REPEAT_BYTES_MIN and (size := self._repeated_sentences(line)):
                    yield size, None, False
            at = end

    def _repeated_sentences(self, line: str) -> int:
        size = 0
        for sentence in _SENTENCE_END.split(line):
            if byte_count(sentence) >= _REPEAT_BYTES_MIN:
                if sentence in self._sentences:
                    size += byte_count(sentence)
                self._sentences.add(sentence)
        return size
