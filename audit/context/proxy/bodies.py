"""From the body that a client sent to the one that goes upstream."""

import json
import logging
from decimal import Decimal
from typing import Any, NamedTuple

import msgspec

from audit.context.proxy.codings import CODINGS
from audit.context.requests import DoubtError, Policy, shorten_request

# By the end of the path, since Azure and gateways put their own words before it.
_API_OF_ENDING = {"/chat/completions": "chat", "/responses": "responses", "/messages": "messages"}

log = logging.getLogger("audit.serve")


class Rewrite(NamedTuple):
    body: bytes
    # "shortened", "unchanged", or why the original is sent.
    action: str
    bytes_in: int = 0
    bytes_saved: int = 0


def api_of(method: str, path: str, policy: Policy) -> str | None:
    """The API that a request is for, or None if it only passes through."""
    path = path.rstrip("/")
    if policy.with_thinking and path.endswith("/messages/count_tokens"):
        # This route checks thinking blocks too, so it must get the messages that the model got.
        path = path.removesuffix("/count_tokens")
    apis = (api for ending, api in _API_OF_ENDING.items() if path.endswith(ending))
    return next(apis, None) if method == "POST" else None


def rewrite_packed(body: bytes, api: str, policy: Policy, coding_name: bytes, bytes_max: int) -> Rewrite:
    """`rewrite` for a compressed body, which is compressed again in the same way."""
    coding = CODINGS.get(coding_name)
    try:
        if coding is None or (plain := coding.unpack(body, bytes_max)) is None:
            return Rewrite(body, "compressed")
        done = rewrite(plain, api, policy)
        return done._replace(body=coding.pack(done.body) if done.action == "shortened" else body)
    except MemoryError:
        return Rewrite(body, "out_of_memory")


def rewrite(body: bytes, api: str, policy: Policy) -> Rewrite:
    try:
        return _rewrite(body, api, policy)
    except DoubtError as doubt:
        return Rewrite(body, doubt.args[0])
    except MemoryError:
        return Rewrite(body, "out_of_memory")
    except Exception as error:
        # Its message could quote the prompt.
        log.error("a request was sent as it came, after a %s in merlin-audit", type(error).__name__)
        return Rewrite(body, "fault")


def _rewrite(body: bytes, api: str, policy: Policy) -> Rewrite:
    try:
        request = _DECODER.decode(body.decode())
    except (ValueError, ArithmeticError, RecursionError):
        return Rewrite(body, "unread_json")
    if not isinstance(request, dict):
        return Rewrite(body, "unknown_format")
    key = "input" if api == "responses" else "messages"
    shorter, bytes_in, bytes_saved = shorten_request(request, key, policy)
    if shorter is request:
        return Rewrite(body, "unchanged", bytes_in)
    return Rewrite(_encoded(shorter), "shortened", bytes_in, bytes_saved)


def _encoded(request: dict[str, Any]) -> bytes:
    try:
        return msgspec.json.encode(request)
    except UnicodeEncodeError:
        # Half a surrogate pair has no UTF-8, and only the slower encoder writes it as an escape.
        return json.dumps(request, separators=(",", ":")).encode()


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) != len(pairs):
        raise ValueError("a repeated key would be lost")
    return members


def _exact_float(text: str) -> float:
    number = float(text)
    if Decimal(repr(number)) != Decimal(text):
        raise ValueError("a number would be rounded")
    return number


# msgspec reads faster, but drops a repeated key in silence.
_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_float=_exact_float, parse_constant=int)
