"""What a conversation costs under prompt caching, before and after it is shortened.

An agent sends its whole history before each reply. The provider charges in full only for what is new, so a
repeat that is removed saves one full price, and a small share of that in every later request.
"""

import hashlib
import math
from collections.abc import Iterator
from itertools import accumulate, takewhile
from typing import Any, NamedTuple

from audit.checks.context.conversation import Conversation, is_by_model, key_of, messages_of, reply_starts
from audit.context.providers import Request
from audit.context.text import utf8
from audit.errors import AuditError

BYTES_PER_TOKEN = 4

# What a model does not read as text: ids, signatures, images and marks.
_UNBILLED_KEYS = {
    *(
        "type",
        "role",
        "id",
        "call_id",
        "tool_call_id",
        "tool_use_id",
        "status",
        "media_type",
        "cache_control",
    ),
    *("signature", "encrypted_content", "image_url", "input_audio", "file_data"),
}
_BINARY_TYPES = ("base64", "redacted_thinking")


class Prices(NamedTuple):
    """The price of each kind of token, as a multiple of that of an input token without caching."""

    cache_read: float
    cache_write: float
    output: float

    def check(self) -> None:
        for name, price in self._asdict().items():
            if not 0 <= price < math.inf:
                raise AuditError(f"--{name.replace('_', '-')}-price must be 0 or more, not {price}")


class _Prompt:
    """The size and the identity of each start of a request. Start `n` is its settings and `n` messages."""

    def __init__(self, request: Request, key: str) -> None:
        settings = [request.get(name) for name in ("tools", "system", "instructions")]
        self.digests: list[bytes] = []
        sizes, digest = [], hashlib.blake2b(utf8(str(request.get("model"))), digest_size=16)
        for part in [settings, *messages_of(request, key)]:
            text = utf8("\0".join(_texts(part)))
            digest.update(b"%d:%s" % (len(text), text))
            self.digests.append(digest.digest())
            sizes.append(len(text) / BYTES_PER_TOKEN)
        self.tokens = list(accumulate(sizes))


class _Cache:
    """A provider's prompt cache that never expires."""

    def __init__(self, prices: Prices) -> None:
        self._prices = prices
        self._starts: set[bytes] = set()

    def send(self, prompt: _Prompt, length: int) -> float:
        """The price of the input of a request with the prompt's first `length` messages."""
        known = length
        while known >= 0 and prompt.digests[known] not in self._starts:
            self._starts.add(prompt.digests[known])
            known -= 1
        cached = prompt.tokens[known] if known >= 0 else 0
        return cached * self._prices.cache_read + (prompt.tokens[length] - cached) * self._prices.cache_write


class Bill:
    """The sum over all requests. A request that several conversations have in common is counted once."""

    def __init__(self, prices: Prices) -> None:
        self._prices = prices
        self._original_cache, self._shorter_cache = _Cache(prices), _Cache(prices)
        self._requests: set[bytes] = set()
        self._replies: set[bytes] = set()
        self._recorded_count = 0
        self._total = self._saved = 0.0

    def add(self, conversation: Conversation, shorter: Request, earlier: dict[int, Request]) -> None:
        """`earlier` has the shortened earlier requests. Without them, each is a start of `shorter`."""
        key, messages = key_of(conversation.request), messages_of(conversation.request)
        original, shortened = _Prompt(conversation.request, key), _Prompt(shorter, key)
        lengths = reply_starts(messages)
        if messages and not (lengths and is_by_model(messages[-1])):
            lengths.append(len(messages))
        for length in lengths:
            usage = conversation.usage.get(length)
            if original.digests[length] not in self._requests:
                self._requests.add(original.digests[length])
                cost = self._original_cache.send(original, length)
                sent = _Prompt(earlier[length], key) if length in earlier else shortened
                self._saved += cost - self._shorter_cache.send(sent, length)
                if usage:
                    self._recorded_count += 1
                    cost = usage.cached * self._prices.cache_read + usage.uncached * self._prices.cache_write
                self._total += cost
            # In a file of requests, a reply first shows in a later row than its request.
            reply_end = length + sum(1 for _ in takewhile(is_by_model, messages[length:]))
            if original.digests[reply_end] not in self._replies:
                self._replies.add(original.digests[reply_end])
                estimate = original.tokens[reply_end] - original.tokens[length]
                # Claude Code often logs the count from before the reply was streamed.
                self._total += max(estimate, usage.output if usage else 0) * self._prices.output

    def result(self) -> dict[str, Any]:
        """The report's `bill`. Its amounts are in input tokens at the price without caching."""
        return {
            "prices": self._prices._asdict(),
            "requests": len(self._requests),
            "recorded_requests": self._recorded_count,
            "total": round(self._total),
            "saved": round(self._saved),
            "share": round(self._saved / self._total, 4) if self._total else 0.0,
        }


def _texts(value: Any) -> Iterator[str]:
    """What a model reads of a message: its texts, and its tool calls with their arguments."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
    elif isinstance(value, dict) and value.get("type") not in _BINARY_TYPES:
        for name, member in value.items():
            if name not in _UNBILLED_KEYS:
                yield from _texts(member)
