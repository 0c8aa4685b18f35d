import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import audit
from audit.checks.quality import endpoint


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        with server.lock:
            server.requests.append({**request, "key": self.headers["Authorization"], "path": self.path})
            planned = server.script.pop(0) if server.script else None
        prompt = "\n".join(str(message["content"]) for message in request["messages"])
        outcome = server.model(prompt) if planned is None else planned
        if isinstance(outcome, str):
            choice = {"message": {"role": "assistant", "content": outcome}, "finish_reason": "stop"}
            outcome = 200, {"choices": [choice], "usage": {"prompt_tokens": len(prompt.split())}}
        status, body, *headers = outcome
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in [("Content-Type", "application/json"), ("Content-Length", len(data)), *headers]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


def read_the_code(prompt):
    found = re.search(r"code is (\w+)", prompt)
    return found[1] if found else "unknown"


@pytest.fixture
def server(monkeypatch):
    """An endpoint on loopback. It answers from `script` while that lasts, and then as `model` does."""
    for name in ("OPENAI_API_KEY", "OPENAI_BASE_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(endpoint, "_FIRST_WAIT_SECONDS", 0.001)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.lock, server.requests, server.script, server.model = threading.Lock(), [], [], read_the_code
        server.url = f"http://127.0.0.1:{server.server_port}/v1"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def write_rows(tmp_path):
    def write(rows, name="tasks.jsonl"):
        (tmp_path / name).write_text("".join(json.dumps(row) + "\n" for row in rows))
        return tmp_path / name

    return write


@pytest.fixture
def tasks(write_rows):
    """Twelve examples, each with a repeated paragraph."""
    return write_rows(
        {"context": ["Hello.", f"The code is x{n}y.", "Hello."], "question": f"Code {n}?", "answer": f"x{n}y"}
        for n in range(12)
    )


@pytest.fixture
def run(server, tmp_path):
    """With a margin that twelve ties can meet."""
    usual = {"model": "m", "base_url": server.url, "output": tmp_path / "run.jsonl", "margin": 0.25}
    return lambda tasks, **options: audit.run_quality(tasks, **usual | options)
