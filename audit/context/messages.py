"""Replaces long repeats in a chat history with pointers to their first occurrence.

What happens to a text depends on the messages up to its own and on nothing later. That is what keeps
the output for a growing history stable, and a provider's prompt cache warm.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from audit.context.text import utf8
from audit.native.records import representatives

TEXT_BYTES_MIN = 100

_QUOTE_BYTES_MAX = 32
# Texts match within a voice only: a user's words must not come to rest on what a tool returned.
_VOICE_OF_ROLE = {"user": "user", "assistant": "assistant", "tool": "tool", "function": "tool"}
_TEXT_TYPES = ("text", "input_text", "output_text")
# Providers want the turn around signed reasoning back as they sent it.
_SIGNED_TYPES = ("thinking", "redacted_thinking")


class Messages(list[Any]):
    """A list of messages that also says what was saved."""

    bytes_saved = 0
    replaced_count = 0


@dataclass(frozen=True)
class _Slot:
    """A place that holds a text."""

    holder: dict[str, Any]
    name: str
    voice: str
    address: str
    is_replaceable: bool

    @property
    def text(self) -> str:
        text: str = self.holder[self.name]
        return text


def dedup_messages(messages: Iterable[Any], *, min_bytes: int = TEXT_BYTES_MIN) -> Messages:
    """A copy of OpenAI- or Anthropic-format messages, with each later repeat of a long text replaced by
    a pointer to the first. The list has `bytes_saved` and `replaced_count` as attributes."""
    return replace_repeats(messages, min_bytes, representatives)


def replace_repeats(
    messages: Iterable[Any], min_bytes: int, firsts_of: Callable[[list[str]], list[int]]
) -> Messages:
    if isinstance(messages, str | bytes | Mapping):
        raise TypeError(f"expected a list of messages, not a {type(messages).__name__}")
    output = Messages(map(_copy, messages))
    slots = [slot for slot in _slots(output) if len(utf8(slot.text)) >= min_bytes]
    for slot, first in zip(slots, firsts_of([f"{slot.voice}:{slot.text}" for slot in slots]), strict=True):
        if slots[first] is slot or not slot.is_replaceable:
            continue
        pointer = _pointer(slots[first])
        if (saved := len(utf8(slot.text)) - len(utf8(pointer))) > 0:
            slot.holder[slot.name] = pointer
            output.bytes_saved += saved
            output.replaced_count += 1
    return output


def texts_of(messages: Iterable[Any]) -> list[str]:
    """Every text that deduplication looks at."""
    return [slot.text for slot in _slots(messages)]


def _copy(value: Any) -> Any:
    """Unlike `deepcopy`, this parts a message that is in the list twice."""
    if isinstance(value, Mapping):
        return {name: _copy(member) for name, member in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copy, value))
    return value


def _pointer(first: _Slot) -> str:
    """A model sees no message numbers, so the opening words go with the address."""
    opening = utf8(" ".join(first.text[: 4 * _QUOTE_BYTES_MAX].split()))[:_QUOTE_BYTES_MAX]
    return f'[same as {first.address} above: "{opening.decode(errors="ignore")}..."]'


def _slots(messages: Iterable[Any]) -> Iterator[_Slot]:
    for number, message in enumerate(messages, 1):
        if not isinstance(message, dict):
            # An SDK's own message object, as its client returned it, passes through.
            if not hasattr(message, "role") and not hasattr(message, "type"):
                raise TypeError(f"message {number} is a {type(message).__name__}, not a dict with a role")
        elif message.get("type") == "function_call_output":
            yield from _slots_in(message, "output", "tool", f"message {number}")
        elif voice := _VOICE_OF_ROLE.get(message.get("role", "")):
            yield from _slots_in(message, "content", voice, f"message {number}")


def _slots_in(holder: dict[str, Any], name: str, voice: str, address: str) -> Iterator[_Slot]:
    content = holder.get(name)
    if isinstance(content, str):
        yield _Slot(holder, name, voice, address, is_replaceable=True)
    elif isinstance(content, list | tuple):
        kinds = [
            part.get("type") if isinstance(part, dict) else getattr(part, "type", "") for part in content
        ]
        is_signed = any(kind in _SIGNED_TYPES for kind in kinds)
        for number, (part, kind) in enumerate(zip(content, kinds, strict=True), 1):
            # The first part's address is its message's, so that wrapping a string in a part (as adding a
            # cache mark requires) or appending a part changes no pointer.
            place = address if number == 1 else f"{address} part {number}"
            if not isinstance(part, dict):
                continue
            if kind == "tool_result":
                yield from _slots_in(part, "content", "tool", place)
            elif kind in _TEXT_TYPES and isinstance(part.get("text"), str):
                is_cited = bool(part.get("citations") or part.get("annotations"))
                yield _Slot(part, "text", voice, place, is_replaceable=not is_signed and not is_cited)
