import contextlib
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.calls.append(
            SimpleNamespace(method=self.command, path=self.path, headers=self.headers, body=self.body)
        )
        self.server.respond(self)

    do_GET = do_DELETE = do_HEAD = do_CONNECT = do_POST

    def whole(self, body=b"{}", status=200, headers=(("Content-Type", "application/json"),)):
        self.send_response(status)
        for name, value in [*headers, ("Content-Length", len(body))]:
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def begin(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream")
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()

    def chunk(self, data):
        """An empty one ends the answer."""
        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))

    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def upstream_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def upstream(upstream_server, monkeypatch):
    """It keeps what it was sent in `calls`, and answers with `respond(handler)`."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    upstream_server.calls, upstream_server.respond = [], Handler.whole
    return upstream_server


@contextlib.contextmanager
def _serving(upstream_url, *options, **popen):
    command = [sys.executable, "-m", "audit", "serve", "--upstream", upstream_url, "--port", "0", *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **popen
    ) as process:
        try:
            process.greeting = process.stdout.readline()
            process.url = process.greeting.split()[-1]
            assert process.url.startswith("http://127.0.0.1:")
            process.port = int(process.url.rpartition(":")[2])
            yield process
        finally:
            process.kill()


@pytest.fixture
def serving():
    return _serving


@pytest.fixture(scope="session")
def proxy(upstream_server):
    with _serving(f"{upstream_server.url}/base/v1", "--max-body-mib", "1") as process:
        yield process
