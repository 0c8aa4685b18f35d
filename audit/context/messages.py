"""Replaces repeats in a chat history with pointers to where the model has already seen them.

What happens to a text depends on the messages up to its own and on nothing later, but that a prefill
stays. That is what keeps the output for a growing history stable, and a provider's prompt cache warm.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from audit.context import spans
from audit.context.slots import Slot, Slots, copied, with_texts
from audit.context.spans import Shortened, restore
from audit.context.text import shared_chars, utf8
from audit.native.records import representatives

TEXT_BYTES_MIN = 100

_QUOTE_BYTES_MAX = 32
_EXCERPT_REACH_CHARS = 12
_EXCERPTS_MAX = 3

FirstsOf = Callable[[list[str]], list[int]]


class Messages(list[Any]):
    """A list of messages that also says what was saved."""

    bytes_saved = 0
    replaced_count = 0


def dedup_messages(
    messages: Iterable[Any], *, unit: str = "message", min_bytes: int | None = None, careful: bool = False
) -> Messages:
    """A copy of OpenAI- or Anthropic-format messages, with each later repeat replaced by a pointer.

    The unit is a whole text (`"message"`, of at least 100 bytes unless `min_bytes` says otherwise) or a run
    of lines (`"span"`). `careful` gives spans the proxy's rules, which write fewer and plainer pointers, and
    also reach into documents and JSON. The list has `bytes_saved` and `replaced_count` as attributes.
    """
    if unit not in ("message", "span"):
        raise ValueError(f"unit is 'message' or 'span', not {unit!r}")
    if careful and unit != "span":
        raise ValueError("careful=True is a setting of unit='span'")
    copy, slots = _read(messages)
    if unit == "span":
        return _shortened(copy, spans.shorten(slots, careful=careful, min_bytes=min_bytes or 0))
    least = TEXT_BYTES_MIN if min_bytes is None else min_bytes
    return _shortened(copy, _whole_repeats(slots, least, representatives))


def restore_messages(shorter: Iterable[Any]) -> list[Any]:
    """The messages that `dedup_messages(messages, unit="span")` was given, from its output alone.

    Raises ValueError if a pointer does not lead to exactly one place.
    """
    copy, slots = _read(shorter)
    return with_texts(copy, restore(slots))


def replace_repeats(messages: Iterable[Any], min_bytes: int, firsts_of: FirstsOf) -> Messages:
    """The unit "message", with another engine."""
    copy, slots = _read(messages)
    return _shortened(copy, _whole_repeats(slots, min_bytes, firsts_of))


def texts_of(messages: Iterable[Any]) -> list[str]:
    """The texts of the turns and tool results, without system messages and documents."""
    return [
        slot.text for slot in Slots(list(messages)).all() if slot.voice != "system" and not slot.is_document
    ]


def _read(messages: Iterable[Any]) -> tuple[list[Any], Slots]:
    if isinstance(messages, str | bytes | Mapping):
        raise TypeError(f"expected a list of messages, not a {type(messages).__name__}")
    copy = list(map(copied, messages))
    slots = Slots(copy)
    if slots.unread:
        warnings.warn(
            f"{len(slots.unread)} of {len(copy)} messages, from message {slots.unread[0]} on, hold content "
            "in neither OpenAI's nor Anthropic's format, and it stays as it is; convert them first",
            stacklevel=3,
        )
    return copy, slots


def _shortened(messages: list[Any], changes: Iterable[Shortened]) -> Messages:
    changes = list(changes)
    output = Messages(with_texts(messages, ((change.route, change.text) for change in changes)))
    output.bytes_saved = sum(change.bytes_saved for change in changes)
    output.replaced_count = sum(change.pointer_count for change in changes)
    return output


def _whole_repeats(slots: Slots, min_bytes: int, firsts_of: FirstsOf) -> Iterator[Shortened]:
    flat = cache(_flat)
    for whole_window in slots.windows:
        window = [slot for slot in whole_window if not slot.is_document]
        long = [slot for slot in window if slot.voice != "system" and len(utf8(slot.text)) >= min_bytes]
        # Texts match within their kind only: a user's words must not come to rest on what a tool returned.
        firsts = firsts_of([f"{slot.kind}:{slot.text}" for slot in long])
        first_of = {slot.route: long[first] for slot, first in zip(long, firsts, strict=True)}
        # The distinct texts so far, by their openings.
        alike: dict[str, dict[str, None]] = {}
        for slot in window:
            rivals = alike.setdefault(_opening(slot.text), {})
            rivals[slot.text] = None
            first = first_of.get(slot.route, slot)
            pointer = _pointer(first, rivals, flat) if first is not slot and slot.is_replaceable else None
            if pointer and (saved := len(utf8(slot.text)) - len(utf8(pointer))) > 0:
                yield Shortened(slot.route, pointer, saved, 1)


def _flat(text: str) -> str:
    return " ".join(text.split())


def _opening(text: str) -> str:
    return utf8(_flat(text[: 4 * _QUOTE_BYTES_MAX]))[:_QUOTE_BYTES_MAX].decode(errors="ignore")


def _pointer(first: Slot, alike: Iterable[str], flat: Callable[[str], str]) -> str | None:
    """A model sees no message numbers, so the quote must fit one text. None if no short quote does.

    Where other texts open alike, excerpts that they lack follow the opening.
    """
    rivals = [flat(rival) for rival in alike if rival != first.text]
    text, excerpts = flat(first.text) if rivals else "", dict[int, str]()
    while rivals:
        at = shared_chars(text, rivals[0])
        excerpt = text[max(0, at - _EXCERPT_REACH_CHARS) : at + _EXCERPT_REACH_CHARS]
        if excerpt in rivals[0] or len(excerpts) == _EXCERPTS_MAX:
            return None
        excerpts[at] = excerpt
        rivals = [rival for rival in rivals if excerpt in rival]
    quote = "...".join([_opening(first.text), *(excerpts[at] for at in sorted(excerpts))])
    return f'[same as {first.address} above: "{quote}..."]'
