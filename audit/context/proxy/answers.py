"""The answers that the proxy gives itself, in place of the upstream's."""

import json
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

Event = dict[str, Any]
Send = Callable[[Event], Awaitable[None]]
Header = tuple[bytes, bytes]


class RefusalError(Exception):
    """Its arguments are a status and a message for the client."""


def error_body(message: str) -> bytes:
    """An error in a shape that both OpenAI's and Anthropic's clients show."""
    error = {"type": "error", "error": {"type": "proxy_error", "message": f"audit serve: {message}"}}
    return json.dumps(error).encode()


async def answer(
    send: Send, status: int, body: bytes, kind: str = "application/json", more: Sequence[Header] = ()
) -> None:
    headers = [(b"content-type", kind.encode()), (b"content-length", b"%d" % len(body)), *more]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})
