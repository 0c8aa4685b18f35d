"""Checks the options, and runs the proxy until it is told to stop."""

import gc
import ipaddress
import logging
import mmap
import signal
import socket
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from audit.errors import AuditError, import_extra, memory_limit_bytes

if TYPE_CHECKING:
    from yarl import URL

# How long the calls under way may go on after SIGTERM or Ctrl-C.
SHUTDOWN_SECONDS_MAX = 30
# Longer than clients keep an idle connection, so that it is they who close it.
_KEEP_ALIVE_SECONDS = 120
# Shortening makes a list for most lines and no cycles, so Python's default of 700 would collect in vain.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def serve(upstream: str, *, host: str, port: int, body_bytes_max: int, measure_only: bool) -> None:
    for module in ("aiohttp", "prometheus_client", "uvicorn"):
        import_extra(module, "serve", "the proxy")
    import uvicorn

    from audit.context.proxy.app import Proxy

    url = _checked(upstream)
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        if url.port == port and url.host in (address, host, "localhost"):
            raise AuditError("--upstream is the proxy's own address; give the model's, or another --port")
        logging.basicConfig(format="audit: %(message)s", level=logging.WARNING)
        config = uvicorn.Config(
            Proxy(url, body_bytes_max, measure_only),
            interface="asgi3",
            lifespan="on",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            date_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=SHUTDOWN_SECONDS_MAX,
            callback_notify=_show_life if memory_limit_bytes() else None,
            timeout_notify=0,
        )
        server = uvicorn.Server(config)
        # Uvicorn raises the signal again when it has stopped, and a stop that was asked for is no failure.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        doing = "Measuring" if measure_only else "Shortening"
        own = f"[{address}]" if ":" in address else address
        # Some gateways have a key in the path.
        print(f"{doing} requests to {url.origin()} at http://{own}:{port}", file=sys.stderr, flush=True)
        if not ipaddress.ip_address(address).is_loopback:
            logging.warning("other machines can reach this port, and keys come to it unencrypted")
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        server.run([listener])


async def _show_life() -> None:
    """Under `ulimit -v`, a command that touches no new page for long is taken to be stuck, and is killed."""
    with suppress(OSError), mmap.mmap(-1, 1) as page:
        page[0] = 1


def _checked(upstream: str) -> "URL":
    from yarl import URL

    # The messages leave the URL out, as it may hold a key.
    try:
        url = URL(upstream)
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise AuditError("--upstream takes a base URL that begins with http:// or https://")
    if url.user or url.password or url.query_string or url.fragment:
        raise AuditError("--upstream takes no user, password or query; the client sends those")
    return url


def _listen(host: str, port: int) -> socket.socket:
    if not host.strip():
        raise AuditError("--host is empty; leave it out to listen on loopback")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise AuditError(f"cannot listen on {host} port {port}: {reason}") from error
    # Connections inherit it. Without it, a streamed chunk can wait for the last one's acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
