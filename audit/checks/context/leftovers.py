"""Counts the repeated bytes that a shortened request still holds, by the reason that they stayed.

This explains a small saving, and has no part in the verdict.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from audit.checks.context.conversation import key_of, messages_of
from audit.checks.context.json_strings import json_text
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
    "json": "in the keys and short values of JSON, which must stay valid",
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
_POINTER = re.compile(r"\[v[12]: \d+ lines? as above")


class _Text(NamedTuple):
    slot: Slot
    # "message", "document" or "json". A span's two copies must have the same form.
    form: str
    # The size of the longest string in JSON.
    string_bytes: int = 0


class _Repeat(NamedTuple):
    size: int
    # The text with the first copy, or None for sentences that repeat inside a line which does not.
    first: _Text | None = None
    is_at_an_end: bool = False


def repeats_left(shorter: Request, careful: bool, cause: str | None) -> Counter[str]:
    """The bytes by their key in REASONS. `cause` is why the request was not shortened by our rules, if so."""
    if not careful and isinstance(shorter.get(key_of(shorter)), str):
        cause = "other"
    system = {"role": "system", "content": shorter.get("system") or shorter.get("instructions")}
    counts: Counter[str] = Counter()
    for window in Slots([system, *messages_of(shorter)]).windows:
        seen = _Seen()
        for text in map(_text_in, window):
            for repeat in seen.add(text):
                counts[_reason(text, repeat, careful, cause)] += repeat.size
    return counts


def _text_in(slot: Slot) -> _Text:
    if slot.is_document:
        return _Text(slot, "document")
    if slot.voice == "tool" and (parts := json_text(slot.text)):
        return _Text(slot, "json", max(map(byte_count, parts.values), default=0))
    return _Text(slot, "message")


def _reason(text: _Text, repeat: _Repeat, careful: bool, cause: str | None) -> str:
    slot, first = text.slot, repeat.first
    if slot.voice in ("system", "assistant"):
        return slot.voice
    if not slot.is_replaceable:
        return "protected"
    if first is None:
        return "inside_line"
    if cause or (not careful and text.form != "message"):
        return cause or "other"
    is_users = slot.voice == "user" and text.form == "message"
    sources = ("user",) if is_users else ("user", "tool")
    if first.slot.voice not in sources or first.form != text.form:
        return "first_copy"
    if careful and is_users and repeat.is_at_an_end:
        return "question"
    least = _CAREFUL_BYTES_MIN["user" if is_users else "tool"] if careful else _EAGER_BYTES_MIN
    if repeat.size < least:
        return "short"
    return "json" if text.form == "json" and text.string_bytes < least else "no_quote"


class _Seen:
    def __init__(self) -> None:
        # None parts two texts.
        self._lines: list[str | None] = []
        self._firsts: dict[str, tuple[int, _Text]] = {}
        self._sentences: set[str] = set()

    def add(self, text: _Text) -> Iterator[_Repeat]:
        whole = text.slot.text.strip()
        lines = (whole.replace("\\n", "\n") if text.form == "json" else whole).split("\n")
        base = len(self._lines)
        self._lines += [*lines, None]
        at = 0
        while at < len(lines):
            line, end = lines[at], at + 1
            if len(line) >= _LINE_CHARS_MIN and not _POINTER.search(line):
                place, first = self._firsts.setdefault(line, (base + at, text))
                if place != base + at:
                    while end < len(lines) and self._lines[place + end - at] == lines[end]:
                        end += 1
                    if (size := byte_count("\n".join(lines[at:end]))) >= _REPEAT_BYTES_MIN:
                        yield _Repeat(size, first, at == 0 or end == len(lines))
                elif len(line) >= _REPEAT_BYTES_MIN and (size := self._repeated_sentences(line)):
                    yield _Repeat(size)
            at = end

    def _repeated_sentences(self, line: str) -> int:
        size = 0
        for sentence in _SENTENCE_END.split(line):
            if byte_count(sentence) >= _REPEAT_BYTES_MIN:
                if sentence in self._sentences:
                    size += byte_count(sentence)
                self._sentences.add(sentence)
        return size
