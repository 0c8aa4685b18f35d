"""The ASGI application: read a request, shorten it, and relay the answer as it arrives."""

import asyncio
import json
import mmap
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import aiohttp
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from yarl import URL

from audit.context.proxy.bodies import Rewrite, api_of, log, rewrite
from audit.context.proxy.metrics import Metrics
from audit.errors import memory_limit_bytes, out_of_memory

Event = dict[str, Any]
Receive = Callable[[], Awaitable[Event]]
Send = Callable[[Event], Awaitable[None]]
Headers = list[tuple[bytes, bytes]]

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


class _RefusalError(Exception):
    """Its arguments are a status and a message for the client."""


class Proxy:
    def __init__(self, upstream: URL, body_bytes_max: int, measure_only: bool) -> None:
        self._upstream = upstream
        self._body_bytes_max = body_bytes_max
        self._measure_only = measure_only
        self._metrics = Metrics()
        self._is_limited = memory_limit_bytes() is not None

    async def __call__(self, scope: Event, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._live(receive, send)
        elif scope["method"] in ("GET", "HEAD") and scope["path"] == "/healthz":
            await _answer(send, 200, "application/json", b'{"status":"ok"}')
        elif scope["method"] in ("GET", "HEAD") and scope["path"] == "/metrics":
            await _answer(send, 200, CONTENT_TYPE_LATEST, generate_latest(self._metrics.registry))
        else:
            try:
                await self._forward(scope, receive, send)
            except MemoryError:
                log.warning("a request was refused: %s", out_of_memory())
                await _refuse(send, 503, out_of_memory())
            except _RefusalError as refusal:
                await _refuse(send, *refusal.args)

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

    async def _forward(self, scope: Event, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        try:
            url = self._url_for(scope)
            if headers.get(b"upgrade", b"").lower() == b"websocket":
                raise _RefusalError(501, "WebSockets are not relayed; use HTTP")
            sent_headers = _for_upstream(scope["headers"])
            body = await self._read_body(headers, receive)
        except (_RefusalError, MemoryError):
            self._metrics.requests.labels("other", "refused").inc()
            raise
        if body is None:
            return
        body = await self._shortened(api_of(scope["method"], scope["path"]), headers, body)
        relay = asyncio.create_task(self._relay(scope["method"], url, sent_headers, body, send))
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

    def _url_for(self, scope: Event) -> URL:
        """Only the path and the query come from the client, so no request can name another host."""
        base, path = self._upstream.raw_path.rstrip("/"), scope["raw_path"].decode("latin-1")
        if not path.startswith("/") or ".." in scope["path"].split("/"):
            raise _RefusalError(400, "the path must begin with a slash, and hold no '..'")
        # Clients and users differ on whether a base URL ends in /v1.
        if path.startswith("/v1/"):
            base = base.removesuffix("/v1")
        return URL.build(
            scheme=self._upstream.scheme,
            authority=self._upstream.raw_authority,
            path=base + path,
            query_string=scope["query_string"].decode("latin-1"),
            encoded=True,
        )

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
        raise _RefusalError(
            413, f"the body is over {self._body_bytes_max:,} bytes; --max-body-mib raises that"
        )

    async def _shortened(self, api: str | None, headers: dict[bytes, bytes], body: bytes) -> bytes:
        if api is None:
            self._metrics.requests.labels("other", "passed").inc()
            return body
        started = time.perf_counter()
        if headers.get(b"content-encoding", b"identity") != b"identity":
            done = Rewrite(body, "compressed")
        elif (
            any(name in headers for name in _DIGEST_HEADERS)
            or headers.get(b"authorization", b"")[:4] == b"AWS4"
        ):
            done = Rewrite(body, "signed")
        elif len(body) <= _INLINE_BYTES_MAX:
            done = rewrite(body, api)
        else:
            try:
                done = await asyncio.to_thread(rewrite, body, api)
            except RuntimeError:  # There is no room for a thread's stack.
                done = Rewrite(body, "out_of_memory")
        if self._measure_only and done.action == "shortened":
            done = done._replace(body=body, action="measured")
        self._metrics.count(api, done, time.perf_counter() - started)
        return done.body

    async def _relay(
        self, method: str, url: URL, headers: list[tuple[str, str]], body: bytes, send: Send
    ) -> None:
        has_begun = False
        try:
            # Leaving this block early closes the connection, which is what stops a model.
            async with self._session.request(
                method, url, headers=headers, data=body or None, allow_redirects=False
            ) as answer:
                await send(_start_of(answer))
                has_begun = True
                async for chunk in answer.content.iter_any():
                    await send({"type": "http.response.body", "body": chunk, "more_body": True})
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError) as error:
            if isinstance(error.__cause__, MemoryError) and not has_begun:  # As aiohttp wraps it.
                raise MemoryError from None
            self._metrics.upstream_errors.inc()
            # The error's own text could quote the URL, and a query may hold a key.
            problem = (
                f"the upstream {'broke off' if has_begun else 'gave no answer'} ({type(error).__name__})"
            )
            log.warning(problem)
            if has_begun:
                # An answer that is left unfinished drops the connection, so no client takes it for whole.
                return
            raise _RefusalError(504 if isinstance(error, TimeoutError) else 502, problem) from None
        await send({"type": "http.response.body", "body": b""})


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
        raise _RefusalError(400, "a header is not UTF-8, so it cannot be sent on as it is") from None


def _start_of(answer: aiohttp.ClientResponse) -> Event:
    if not 200 <= answer.status <= 599:
        raise ValueError("no final status of HTTP")
    headers = _end_to_end(answer.raw_headers)
    if answer.status in (204, 304):
        # These have no body, and Uvicorn would expect one of the stated length.
        headers = [(name, value) for name, value in headers if name != b"content-length"]
    return {"type": "http.response.start", "status": answer.status, "headers": headers}


def _end_to_end(headers: Iterable[tuple[bytes, bytes]]) -> Headers:
    lowered = [(name.lower(), value) for name, value in headers]
    named = b",".join(value for name, value in lowered if name == b"connection").lower().split(b",")
    dropped = _HOP_HEADERS.union(map(bytes.strip, named))
    return [(name, value) for name, value in lowered if name not in dropped]


async def _refuse(send: Send, status: int, message: str) -> None:
    """In a shape that both OpenAI's and Anthropic's clients show."""
    error = {"type": "error", "error": {"type": "proxy_error", "message": f"audit serve: {message}"}}
    await _answer(send, status, "application/json", json.dumps(error).encode())


async def _answer(send: Send, status: int, kind: str, body: bytes) -> None:
    headers = [(b"content-type", kind.encode()), (b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})
