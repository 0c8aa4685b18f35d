"""The ASGI application: read a request, shorten it, and relay the answer as it arrives."""

import asyncio
import mmap
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import aiohttp
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from yarl import URL

from audit.context.proxy.answers import Event, Header, RefusalError, Send, answer, error_body
from audit.context.proxy.bodies import Rewrite, api_of, log, rewrite, rewrite_packed
from audit.context.proxy.connections import OUT_OF_FILES, is_out_of_files
from audit.context.proxy.metrics import Metrics
from audit.context.proxy.upstream import Upstream
from audit.context.requests import Policy
from audit.errors import memory_limit_bytes, out_of_memory

Receive = Callable[[], Awaitable[Event]]
Headers = list[Header]

CONNECT_SECONDS_MAX = 30
# A larger body is shortened in a thread, so that other clients' streams keep moving.
_INLINE_BYTES_MAX = 256 << 10
_SPARE_BYTES = 4 << 20
_HEADER_BYTES_MAX = 64 << 10
# RFC 9110, 7.6.1: these belong to one connection.
_HOP_HEADERS = frozenset(
    b"connection keep-alive proxy-authenticate proxy-authorization proxy-connection te trailer "
    b"transfer-encoding upgrade".split()
)
_REMADE_HEADERS = (b"host", b"content-length", b"expect")
_DIGEST_HEADERS = (b"content-md5", b"content-digest", b"repr-digest", b"digest", b"x-amz-content-sha256")


class Proxy:
    def __init__(self, upstream: Upstream, policy: Policy, body_bytes_max: int, measure_only: bool) -> None:
        self._upstream = upstream
        self._policy = policy
        self._body_bytes_max = body_bytes_max
        self._measure_only = measure_only
        self._metrics = Metrics()
        self._is_limited = memory_limit_bytes() is not None

    async def __call__(self, scope: Event, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._live(receive, send)
        elif scope["method"] in ("GET", "HEAD") and scope["path"] == "/healthz":
            await answer(send, 200, b'{"status":"ok"}')
        elif scope["method"] in ("GET", "HEAD") and scope["path"] == "/metrics":
            await answer(send, 200, generate_latest(self._metrics.registry), CONTENT_TYPE_LATEST)
        else:
            # What was done with the request, once that is known.
            told = _told(Rewrite(b"", "refused"))
            try:
                await self._forward(scope, receive, send, told)
            except MemoryError:
                log.warning("a request was refused: %s", out_of_memory())
                await answer(send, 503, error_body(out_of_memory()), more=told)
            except RefusalError as refusal:
                status, message = refusal.args
                await answer(send, status, error_body(message), more=told)

    async def _live(self, receive: Receive, send: Send) -> None:
        await receive()
        # It adds no header, keeps no client's cookie for the next, and leaves the wait to the client.
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0),
            timeout=aiohttp.ClientTimeout(total=None, connect=CONNECT_SECONDS_MAX),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
            auto_decompress=False,
            max_field_size=_HEADER_BYTES_MAX,
        ) as self._session:
            await send({"type": "lifespan.startup.complete"})
            await receive()
        await send({"type": "lifespan.shutdown.complete"})

    async def _forward(self, scope: Event, receive: Receive, send: Send, told: Headers) -> None:
        headers, path = dict(scope["headers"]), scope["raw_path"].decode("latin-1")
        try:
            if not path.startswith("/") or ".." in scope["path"].split("/"):
                raise RefusalError(400, "the path must begin with a slash, and hold no '..'")
            url = self._upstream.url_for(path, scope["query_string"].decode("latin-1"))
            if headers.get(b"upgrade", b"").lower() == b"websocket":
                raise RefusalError(501, "WebSockets are not relayed; use HTTP")
            sent_headers = _for_upstream(scope["headers"])
            body = await self._read_body(headers, receive)
        except (RefusalError, MemoryError):
            self._metrics.requests.labels("other", "refused").inc()
            raise
        if body is None:
            return
        done = await self._shortened(scope, body)
        body, told[:] = done.body, _told(done)
        relay = asyncio.create_task(self._relay(scope["method"], url, sent_headers, body, send, told))
        # With the body read, the only event left is that the client is gone.
        leaving = asyncio.ensure_future(receive())
        try:
            with self._metrics.open_calls.track_inprogress():
                await asyncio.wait([relay, leaving], return_when=asyncio.FIRST_COMPLETED)
        finally:
            leaving.cancel()
            relay.cancel()
        if relay.done() and not relay.cancelled():
            relay.result()

    async def _read_body(self, headers: dict[bytes, bytes], receive: Receive) -> bytes | None:
        """None if the client left."""
        chunks, size, declared = [], 0, int(headers.get(b"content-length", 0))
        while max(size, declared) <= self._body_bytes_max:
            if self._is_limited:
                # Out of memory inside its parser, Uvicorn blames the client. So ask for the room first.
                _require_room(2 * max(size, declared) - size)
            event = await receive()
            if event["type"] == "http.disconnect":
                return None
            chunks.append(event["body"])
            size += len(event["body"])
            if not event["more_body"] and size <= self._body_bytes_max:
                return b"".join(chunks)
        raise RefusalError(
            413, f"the body is over {self._body_bytes_max:,} bytes; --max-body-mib raises that"
        )

    async def _shortened(self, scope: Event, body: bytes) -> Rewrite:
        api = api_of(scope["method"], scope["path"], self._policy)
        if api is None:
            self._metrics.requests.labels("other", "passed").inc()
            return Rewrite(body, "passed")
        started = time.perf_counter()
        coding = b",".join(_listed(scope["headers"], b"content-encoding"))
        if reason := _why_untouchable(scope["headers"]):
            done = Rewrite(body, reason)
        elif coding not in (b"", b"identity"):
            done = await _in_thread(rewrite_packed, body, api, self._policy, coding, self._body_bytes_max)
        elif len(body) > _INLINE_BYTES_MAX:
            done = await _in_thread(rewrite, body, api, self._policy)
        else:
            done = rewrite(body, api, self._policy)
        if self._measure_only and done.action == "shortened":
            done = done._replace(body=body, action="measured")
        self._metrics.count(api, done, time.perf_counter() - started)
        return done

    async def _relay(
        self, method: str, url: URL, headers: list[tuple[str, str]], body: bytes, send: Send, told: Headers
    ) -> None:
        has_begun = False
        try:
            # Leaving this block early closes the connection, which is what stops a model.
            async with self._session.request(
                method,
                url,
                headers=headers,
                data=body or None,
                allow_redirects=False,
                proxy=self._upstream.forward_proxy,
            ) as reply:
                await send(_start_of(reply, told))
                has_begun = True
                async for chunk in reply.content.iter_any():
                    await send({"type": "http.response.body", "body": chunk, "more_body": True})
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError) as error:
            if not has_begun:
                raise self._refusal(error) from None
            self._metrics.upstream_errors.inc()
            log.warning("the upstream broke off (%s)", type(error).__name__)
            # An answer that is left unfinished drops the connection, so no client takes it for whole.
            return
        await send({"type": "http.response.body", "body": b""})

    def _refusal(self, error: Exception) -> Exception:
        """What to raise for a call that got no answer. The fault may be our own."""
        if isinstance(error.__cause__, MemoryError):  # As aiohttp wraps it.
            return MemoryError()
        if isinstance(error, aiohttp.ClientConnectorError) and is_out_of_files(error):
            status, problem = 503, OUT_OF_FILES
        else:
            self._metrics.upstream_errors.inc()
            status, problem = 504 if isinstance(error, TimeoutError) else 502, self._upstream.problem(error)
        log.warning(problem)
        return RefusalError(status, problem)


async def _in_thread(work: Callable[..., Rewrite], body: bytes, *arguments: Any) -> Rewrite:
    try:
        return await asyncio.to_thread(work, body, *arguments)
    except RuntimeError:  # There is no room for a thread's stack.
        return Rewrite(body, "out_of_memory")


def _why_untouchable(headers: Headers) -> str | None:
    """The action for a request whose headers forbid any change to its body."""
    if b"no-transform" in _listed(headers, b"cache-control"):
        return "no_transform"
    for name, value in headers:
        if name in _DIGEST_HEADERS or (name == b"authorization" and value.startswith(b"AWS4")):
            return "signed"
    return None


def _told(done: Rewrite) -> Headers:
    """The headers that tell the client what was done with its request."""
    return [(b"x-merlin-action", done.action.encode()), (b"x-merlin-saved-bytes", b"%d" % done.bytes_saved)]


def _listed(headers: Headers, name: bytes) -> list[bytes]:
    """The comma-separated values of all headers of this name, in lower case."""
    return [item.strip() for own, value in headers if own == name for item in value.lower().split(b",")]


def _require_room(size_bytes: int) -> None:
    try:
        mmap.mmap(-1, size_bytes + _SPARE_BYTES, flags=mmap.MAP_PRIVATE).close()
    except OSError:
        raise MemoryError from None


def _for_upstream(headers: Headers) -> list[tuple[str, str]]:
    try:
        return [
            (name.decode(), value.decode())
            for name, value in _end_to_end(headers)
            if name not in _REMADE_HEADERS
        ]
    except UnicodeDecodeError:
        # aiohttp would leave such bytes out in silence.
        raise RefusalError(400, "a header is not UTF-8, so it cannot be sent on as it is") from None


def _start_of(reply: aiohttp.ClientResponse, told: Headers) -> Event:
    if not 200 <= reply.status <= 599:
        raise ValueError("no final status of HTTP")
    replaced = {name for name, _ in told}
    if reply.status in (204, 304):
        # These have no body, and Uvicorn would expect one of the stated length.
        replaced.add(b"content-length")
    # h11 refuses a value that ends in white space, which HTTP allows and does not count.
    kept = [(name, value.strip()) for name, value in _end_to_end(reply.raw_headers) if name not in replaced]
    return {"type": "http.response.start", "status": reply.status, "headers": [*kept, *told]}


def _end_to_end(headers: Iterable[tuple[bytes, bytes]]) -> Headers:
    lowered = [(name.lower(), value) for name, value in headers]
    dropped = _HOP_HEADERS.union(_listed(lowered, b"connection"))
    return [(name, value) for name, value in lowered if name not in dropped]
