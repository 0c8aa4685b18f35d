"""Clients' connections: closing those that stall, and noticing when no more can be opened."""

import asyncio
import errno
import logging
import math
import os
import sys
import time
from contextlib import suppress
from typing import Any

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

from audit.context.proxy.answers import error_body
from audit.context.proxy.bodies import log

OUT_OF_FILES = "the proxy has run out of open files; raise `ulimit -n`, or make fewer calls at once"

_WARNING_GAP_SECONDS = 10
_OUT_OF_FILES_ERRORS = (errno.EMFILE, errno.ENFILE)
# RFC 9110, 7.8 lets a server ignore Upgrade, so these are no cause for a warning.
_UPGRADE_WARNINGS = ("Unsupported upgrade request", "No supported WebSocket library")


def connection_class(stall_seconds: float) -> type[asyncio.Protocol]:
    """Uvicorn's HTTP/1.1 connection, which also ends when a request stops arriving for so long.

    It parses with h11. The other parser, httptools, drops the body of a request that has an Upgrade header.
    """
    logging.getLogger("uvicorn.error").addFilter(lambda one: not str(one.msg).startswith(_UPGRADE_WARNINGS))

    class Connection(H11Protocol):
        _stall: asyncio.TimerHandle | None = None
        _warned_at = -math.inf

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._watch()
            # The event loop drops further connections in silence, so this is the last chance to say why.
            if is_out_of_files() and time.monotonic() > Connection._warned_at + _WARNING_GAP_SECONDS:
                Connection._warned_at = time.monotonic()
                log.warning(OUT_OF_FILES)

        def data_received(self, data: bytes) -> None:
            super().data_received(data)
            self._watch()

        def connection_lost(self, exc: Exception | None) -> None:
            super().connection_lost(exc)
            if self._stall is not None:
                self._stall.cancel()

        def _watch(self) -> None:
            if self._stall is not None:
                self._stall.cancel()
            if self.conn.their_state in (h11.IDLE, h11.SEND_BODY):
                self._stall = self.loop.call_later(stall_seconds, self._give_up)

        def _give_up(self) -> None:
            if self.conn.our_state is h11.SEND_RESPONSE:
                body = error_body(f"no part of the request came for {stall_seconds:g} s; see --stall-seconds")
                headers = [("content-type", "application/json"), ("content-length", str(len(body)))]
                headers.append(("connection", "close"))
                start = h11.Response(status_code=408, headers=headers, reason="Request Timeout")
                self.transport.write((self.conn.send(start) or b"") + body)
            self.transport.close()

    return Connection


def is_out_of_files(error: BaseException | None = None) -> bool:
    """True if the error says so, or no file opens now. A failed name lookup does not give its cause."""
    if isinstance(error, OSError) and error.errno in _OUT_OF_FILES_ERRORS:
        return True
    try:
        os.close(os.open(os.devnull, os.O_RDONLY))
    except OSError as probe:
        return probe.errno in _OUT_OF_FILES_ERRORS
    return False


def allow_more_files() -> None:
    """Raises the soft limit of open files, often 1,024, to the hard one. Each call holds two."""
    if sys.platform != "win32":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
