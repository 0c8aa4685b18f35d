"""A recorded conversation, and the requests that an agent made as it grew."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from audit.context.providers import Request


class Usage(NamedTuple):
    """The tokens that a provider counted for one request."""

    uncached: int
    cached: int
    output: int


@dataclass
class Conversation:
    # The last request, which holds all the messages.
    request: Request
    source: str
    # The line or row of the request, or the one on which a log's conversation begins.
    row: int
    # What a log records for a request, by the request's number of messages.
    usage: dict[int, Usage] = field(default_factory=dict)

    def earlier_requests(self) -> dict[int, Request]:
        """The request before each of the model's replies, by its number of messages."""
        key, messages = key_of(self.request), messages_of(self.request)
        return {end: {**self.request, key: messages[:end]} for end in reply_starts(messages)}


def key_of(request: Request) -> str:
    return "messages" if "messages" in request else "input"


def messages_of(request: Request, key: str | None = None) -> Any:
    """The request's list of messages. Responses' `input` may be one text, which stands for a user's turn."""
    messages = request.get(key or key_of(request))
    return [{"role": "user", "content": messages}] if isinstance(messages, str) else messages


def is_by_model(message: Mapping[str, Any]) -> bool:
    kind = str(message.get("type"))
    return message.get("role") == "assistant" or kind == "reasoning" or kind.endswith("_call")


def reply_starts(messages: list[dict[str, Any]]) -> list[int]:
    """The position of the first message of each reply. In Responses, one reply has several items."""
    flags = list(map(is_by_model, messages))
    return [at for at in range(1, len(flags)) if flags[at] and not flags[at - 1]]
