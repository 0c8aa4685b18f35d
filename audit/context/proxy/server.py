"""Checks the options, and runs the proxy until it is told to stop."""

import gc
import ipaddress
import logging
import mmap
import signal
import socket
import sys
from contextlib import suppress

from audit.context.requests import Policy
from audit.errors import AuditError, import_extra, memory_limit_bytes

# How long the calls under way may go on after SIGTERM or Ctrl-C.
SHUTDOWN_SECONDS_MAX = 30
# Longer than clients keep an idle connection, so that it is they who close it.
_KEEP_ALIVE_SECONDS = 120
# Shortening makes a list for most lines and no cycles, so Python's default of 700 would collect in vain.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_CAUTION = " (pointers can cost answers, even careful ones; test your model with `audit quality`)"


def serve(
    upstream_url: str,
    policy: Policy,
    *,
    host: str,
    port: int,
    body_bytes_max: int,
    stall_seconds: float,
    measure_only: bool,
    use_env_proxy: bool,
) -> None:
    if not 0 < stall_seconds < float("inf"):
        raise AuditError("--stall-seconds must be more than 0")
    for module in ("aiohttp", "prometheus_client", "uvicorn"):
        import_extra(module, "serve", "the proxy")
    import uvicorn

    from audit.context.proxy.app import Proxy
    from audit.context.proxy.connections import allow_more_files, connection_class
    from audit.context.proxy.upstream import upstream_at

    upstream = upstream_at(upstream_url, use_env_proxy)
    url = upstream.url
    allow_more_files()
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        if url.port == port and url.host in (address, host, "localhost"):
            raise AuditError("--upstream is the proxy's own address; give the model's, or another --port")
        logging.basicConfig(format="audit: %(message)s", level=logging.WARNING)
        config = uvicorn.Config(
            Proxy(upstream, policy, body_bytes_max, measure_only),
            http=connection_class(stall_seconds),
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
        # Some gateways have a key in the path, and a forward proxy may have a password.
        way = f" through {upstream.forward_proxy.origin()}" if upstream.forward_proxy else ""
        greeting = f"{doing} requests to {url.origin()}{way}{'' if measure_only else _CAUTION}"
        # Scripts take the address from the end of this line.
        print(f"{greeting} at http://{own}:{port}", file=sys.stderr, flush=True)
        if not ipaddress.ip_address(address).is_loopback:
            logging.warning("other machines can reach this port, and keys come to it unencrypted")
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        server.run([listener])


async def _show_life() -> None:
    """Under `ulimit -v`, a command that touches no new page for long is taken to be stuck, and is killed."""
    with suppress(OSError), mmap.mmap(-1, 1) as page:
        page[0] = 1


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
