"""Shortens the conversation in an API request, unless anything is in doubt."""

from typing import NamedTuple

from audit.context.providers import Request, has_stored_history, lets_provider_trim, may_start_thinking
from audit.context.slots import Slots, with_texts
from audit.context.spans import restore, shorten
from audit.context.text import byte_count

# Why a request stays as it is, by the name that metrics and reports give it.
DOUBTS = {
    "unknown_format": "it is not in OpenAI's or Anthropic's format",
    "stored_history": "the provider holds part of its history",
    "provider_trims": "it lets the provider drop old turns, and a pointer's lines could go with them",
    "thinking": "Anthropic binds a thinking block to the earlier messages, and --with-thinking was not given",
    "not_restored": "it did not restore, which is a fault in merlin-audit",
}


class DoubtError(Exception):
    """Its argument is a key of DOUBTS."""


class Policy(NamedTuple):
    """The choices that `audit serve` and `audit context` share."""

    careful: bool = True
    with_thinking: bool = False


class Shortening(NamedTuple):
    # The same object as was given, if nothing changed.
    request: Request
    bytes_in: int
    bytes_saved: int


def shorten_request(request: Request, key: str, policy: Policy) -> Shortening:
    """The request with its pointers. `key` is `messages`, or Responses' `input`. Raises DoubtError."""
    messages = request.get(key)
    is_one_text = key == "input" and isinstance(messages, str)
    if is_one_text:
        if not policy.careful:
            return Shortening(request, byte_count(request[key]), 0)
        messages = [{"role": "user", "content": messages}]
    if not isinstance(messages, list) or not all(isinstance(message, dict) for message in messages):
        raise DoubtError("unknown_format")
    if has_stored_history(request, messages):
        raise DoubtError("stored_history")
    if lets_provider_trim(request):
        raise DoubtError("provider_trims")
    slots = Slots(messages)
    if slots.unread:
        raise DoubtError("unknown_format")
    if not policy.with_thinking and (slots.has_thinking or may_start_thinking(request)):
        raise DoubtError("thinking")
    size = sum(byte_count(slot.text) for slot in slots.all())
    system = Slots([{"role": "system", "content": request.get("system") or request.get("instructions")}])
    preamble = "\n".join(slot.text for slot in system.all())
    if not (changes := list(shorten(slots, careful=policy.careful, preamble=preamble))):
        return Shortening(request, size, 0)
    shorter = with_texts(messages, ((change.route, change.text) for change in changes))
    try:
        restored = with_texts(shorter, restore(Slots(shorter)))
    except ValueError:
        restored = None
    if restored != messages:
        raise DoubtError("not_restored")
    conversation = shorter[0]["content"] if is_one_text else shorter
    return Shortening({**request, key: conversation}, size, sum(change.bytes_saved for change in changes))
