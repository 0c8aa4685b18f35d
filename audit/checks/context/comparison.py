"""Walks a request and its shortened form side by side. Only texts may differ, and only by pointers.

It has its own reading of the message formats, so that a fault in the product's does not hide itself.
"""

import json
import math
from collections import Counter
from itertools import zip_longest
from typing import Any, NamedTuple

from audit.checks.context.conversation import key_of, messages_of
from audit.checks.context.json_strings import json_text
from audit.checks.context.texts import Seen
from audit.checks.context.violations import ViolationError, neighbours
from audit.context.providers import Request, lets_provider_trim
from audit.context.text import utf8

_SYSTEM_KEYS = ("system", "instructions")
# What a prompt cache holds before the messages.
PREFIX_KEYS = ("model", "tools", *_SYSTEM_KEYS)
# What else of a request a model reads, and what names text that the provider holds.
_PROMPT_KEYS = (
    *("input", "messages", "prompt", "documents", "tools", "functions", "mcp_servers"),
    *("chat_template", "chat_template_kwargs.documents"),
    *("response_format", "output_format", "text.format", "output_config.format"),
    *("previous_response_id", "conversation", "thread"),
    *("cached_content", "cachedContent", "google.cached_content"),
    *("extra_body.cached_content", "extra_body.google.cached_content"),
)
_TEXT_PARTS = ("text", "input_text", "output_text")
_RESULT_ITEMS = {
    f"{tool}_call_output" for tool in ("function", "custom_tool", "shell", "local_shell", "apply_patch")
}
_SEALS = ("annotations", "citations", "thinking_blocks", "reasoning_details", "extra_content")
# Where a cache mark can sit. Elsewhere, as in a call's arguments or a schema, `cache_control` is data.
_MARKED_KEYS = ("tools", "function", "tool_calls", "content", "source")
_ID_KEYS = ("call_id", "tool_use_id", "tool_call_id", "id")


def compare(old: Request, new: Request, *, counts_documents: bool = True) -> Counter[str]:
    """The counts for the report. Raises ViolationError at the first place that is wrong.

    Documents are always checked. The eager rules pass them by, so their reports do not count their bytes.
    """
    key = key_of(old)
    comparison = _Comparison(counts_documents)
    for name in _SYSTEM_KEYS:
        if old.get(name):
            comparison.content(old[name], new.get(name), name, _Context())
    for name in _PROMPT_KEYS:
        before, after = _at(old, name), _at(new, name)
        if name != key and (before or after):
            _require_equal(before, after, name, takes_marks=name in _MARKED_KEYS)
    comparison.conversation(messages_of(old, key), messages_of(new, key))
    counts = comparison.counts
    if counts["pointers"] and lets_provider_trim(new):
        raise ViolationError(
            "wrong_pointer", "it has pointers, and lets the provider drop the turns they lead to"
        )
    if lets_provider_trim(new) and not lets_provider_trim(old):
        raise ViolationError("lost_text", "it now lets the provider drop old turns")
    return counts


def other_changes(old: Request, new: Request) -> set[str]:
    """The keys that differ, among those whose texts were not compared."""
    compared = {key_of(old), *filter(old.get, _SYSTEM_KEYS)}
    return {name for name in {*old, *new} - compared if not _is_equal(old.get(name), new.get(name))}


def _at(holder: Any, path: str) -> Any:
    for name in path.split("."):
        holder = holder.get(name) if isinstance(holder, dict) else None
    return holder


class _Context(NamedTuple):
    """What the holders of a text say about it."""

    # Why it must not change, if it must not.
    protection: str | None = None
    is_result: bool = False
    is_document: bool = False


class _Comparison:
    def __init__(self, counts_documents: bool) -> None:
        self.counts: Counter[str] = Counter()
        self._counts_documents = counts_documents
        # The lines of messages, and those of documents and JSON strings. Each has its version of pointer.
        self._seen, self._seen_inside = Seen(), Seen(version=2)
        self._number = 0
        self._program_calls: list[Any] = []

    def conversation(self, old: list[Any], new: Any) -> None:
        if not isinstance(new, list):
            raise ViolationError("structure", "the list of messages is gone", got=_shown(new))
        self._seen.begin_messages()
        is_reasoning = False
        for self._number, (before, after) in enumerate(zip(old, new, strict=False), 1):
            role, kind = before.get("role"), str(before.get("type"))
            is_reasoning = kind == "reasoning" or (
                is_reasoning and role in (None, "assistant") and kind not in _RESULT_ITEMS
            )
            reason = None
            if role == "assistant" and is_reasoning:
                reason = "a signed turn"
            elif role == "assistant" and self._number == len(old) and not before.get("tool_calls"):
                reason = "a prefill"
            self._holder(before, after, f"message {self._number}", _Context(reason), is_message=True)
        if len(old) != len(new):
            place = f"message {min(len(old), len(new)) + 1}"
            raise ViolationError("structure", f"{len(old):,} messages became {len(new):,}", place)

    def _holder(self, old: Any, new: Any, place: str, context: _Context, is_message: bool = False) -> None:
        """Compares a message, an item or a part."""
        if not isinstance(old, dict) or not isinstance(new, dict):
            return _require_equal(old, new, place)
        kind = str(old.get("type"))
        if "compaction" in kind and kind != "compaction_trigger":
            self._seen, self._seen_inside = Seen(), Seen(version=2)
        calls = old.get("tool_calls")
        for one in (old, *(calls if isinstance(calls, list) else ())):
            if _is_by_program(one) and _id_of(one) is not None:
                self._program_calls.append(_id_of(one))

        names: tuple[str, ...] = ()
        if kind in _RESULT_ITEMS:
            names = ("output",)
        elif kind == "tool_result" or (is_message and "role" in old):
            names = ("content",)
        elif not is_message and kind in ("document", "search_result"):
            names = ("source",) if kind == "document" else ("content",)
            reason = "a text that can be cited" if _at(old, "citations.enabled") else None
            context = context._replace(protection=context.protection or reason, is_document=True)
        elif context.is_document and (kind == "content" or (kind == "text" and "data" in old)):
            names = ("content",) if kind == "content" else ("data",)
        elif not is_message:
            names = ("text",) if kind in _TEXT_PARTS else ("stdout", "stderr") if "type" not in old else ()
        for name in sorted(
            (old.keys() | new.keys()) - {*names, "cache_control"}, key=lambda k: (k != "role", k)
        ):
            _require_equal(old.get(name), new.get(name), f"{place}, {name}", takes_marks=name in _MARKED_KEYS)
        is_result = kind in _RESULT_ITEMS or kind == "tool_result" or old.get("role") == "tool"
        if is_result or old.get("role") == "function":
            context = context._replace(is_result=True)
        if any(map(old.get, _SEALS)) and kind not in ("document", "search_result"):
            context = context._replace(protection=context.protection or "a cited or signed text")
        for name in names:
            if is_result and (_is_by_program(old) or _id_of(old) in self._program_calls):
                _require_equal(
                    old.get(name), new.get(name), place, "a result that a program reads", takes_marks=True
                )
                continue
            inner = place if name in ("content", "text", "output") else f"{place}, {name}"
            walk = self._holder if name == "source" else self.content
            walk(old.get(name), new.get(name), inner, context)
        return None

    def content(self, old: Any, new: Any, place: str, context: _Context) -> None:
        if isinstance(old, str) != isinstance(new, str):
            # A cache mark needs a part to sit on.
            old, new = (_sole_text(content) for content in (old, new))
        if isinstance(old, str) and isinstance(new, str):
            self._text(old, new, place, context)
        elif isinstance(old, list) and isinstance(new, list):
            if any(isinstance(part, dict) and "thinking" in str(part.get("type")) for part in old):
                context = context._replace(protection="a signed turn")
            for number, (before, after) in enumerate(zip(old, new, strict=False), 1):
                self._holder(before, after, f"{place}, part {number}", context)
            if len(old) != len(new):
                raise ViolationError("structure", f"{len(old):,} parts became {len(new):,}", place)
        else:
            _require_equal(old, new, place)

    def _text(self, old: str, new: str, place: str, context: _Context) -> None:
        try:
            if context.is_document:
                followed, foreign, added = self._seen_inside.add(old, new, self._number)
            else:
                inside = self._inside_json(old, new) if context.is_result else None
                followed, foreign, added = inside or self._seen.add(old, new, self._number)
        except ViolationError as violation:
            violation.place = place
            raise
        if context.protection:
            _require_equal(old, new, place, context.protection)
        size = len(utf8(old))
        self.counts.update(
            bytes_in=0 if context.is_document and not self._counts_documents else size,
            bytes_saved=size - len(utf8(new)),
            pointers=followed + foreign,
            unfollowed_pointers=foreign,
            added_lines=added,
        )

    def _inside_json(self, old: str, new: str) -> tuple[int, int, int] | None:
        """The counts for a JSON result that changed at most inside its strings, or else None."""
        if (before := json_text(old)) is None:
            return None
        if (after := before if new == old else json_text(new)) is None or after.frame != before.frame:
            return None
        counts = [(0, 0, 0)]
        try:
            for pair in zip(before.values, after.values, strict=True):
                counts.append(self._seen_inside.add(*pair, self._number, backslash="\\\\"))
        except ViolationError:
            if "[v2: " in new:
                raise
            # No pointer of ours is at fault, so the edit is shown in the lines that the user knows.
            return None
        self._seen.add(new, new, self._number)
        followed, foreign, added = map(sum, zip(*counts, strict=True))
        return followed, foreign, added


def without_cache_marks(holder: Any) -> Any:
    """A message or a setting as a prompt cache compares it. Moving a mark does not change that."""
    if isinstance(holder, list):
        return _sole_text(list(map(without_cache_marks, holder)))
    if not isinstance(holder, dict):
        return holder
    return {
        name: without_cache_marks(member) if name in (*_MARKED_KEYS, "system", "output") else member
        for name, member in holder.items()
        if name != "cache_control"
    }


def _sole_text(content: Any) -> Any:
    match content:
        case [{"type": "text" | "input_text", "text": str(text), **rest}] if rest.keys() <= {"cache_control"}:
            return text
    return content


def _is_by_program(item: Any) -> bool:
    caller = item.get("caller") if isinstance(item, dict) else None
    return isinstance(caller, dict) and caller.get("type") != "direct"


def _id_of(item: dict[str, Any]) -> Any:
    return next((item[key] for key in _ID_KEYS if key in item), None)


def _require_equal(
    old: Any, new: Any, place: str, protected: str | None = None, *, takes_marks: bool = False
) -> None:
    if not _is_equal(old, new, takes_marks):
        kind, problem = "structure", "this is no text that a pointer may stand in, and it changed"
        if protected:
            kind, problem = "protected_text", f"{protected} must stay as it is, and it changed"
        rows = []
        if isinstance(old, str) and isinstance(new, str) and "\n" in old:
            left, right = old.split("\n"), new.split("\n")
            at = next(at for at, (one, other) in enumerate(zip_longest(left, right)) if one != other)
            rows = neighbours(left, at, right, at)
        raise ViolationError(kind, problem, place, expected=_shown(old), got=_shown(new), context=rows)


def _is_equal(old: Any, new: Any, takes_marks: bool = False) -> bool:
    """As JSON, where true is not 1."""
    if isinstance(old, dict) and isinstance(new, dict):
        # A cache mark is for the provider, and the model does not see it.
        unseen = {"cache_control"} if takes_marks else set()
        names = old.keys() - unseen
        return names == new.keys() - unseen and all(
            _is_equal(old[k], new[k], takes_marks and k in _MARKED_KEYS) for k in names
        )
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(
            _is_equal(a, b, takes_marks) for a, b in zip(old, new, strict=True)
        )
    if isinstance(old, float) and isinstance(new, float) and math.isnan(old):
        return math.isnan(new)
    return bool(old == new) and isinstance(old, bool) == isinstance(new, bool)


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
