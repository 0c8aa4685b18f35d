"""Inputs at https:// URLs."""

import gzip
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import audit
from audit import AuditError
from audit.corpus.locate import web
from tests.checks.dedup.trees import files_in, jsonl, texts_in
from tests.support import require_tool


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Gives its URL, and the replies that it will send: a status, a type, a body, and how much of that."""
    replies = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, kind, body, sent_bytes = replies.pop(0) if len(replies) > 1 else replies[0]
            self.send_response_only(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body[:sent_bytes])

    require_tool("openssl")
    making = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key"
    making += " -out root -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(making.split(), cwd=tmp_path, check=True, capture_output=True)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(tmp_path / "root", tmp_path / "key")
    monkeypatch.delenv("REQUESTS_CA_BUNDLE", raising=False)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "root"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(web, "_FIRST_PAUSE_SECONDS", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"https://me:secret@127.0.0.1:{server.server_port}/a/0.jsonl.gz?signature=secret", replies
        server.shutdown()


def test_a_file_is_read_after_a_lost_connection_and_no_secret_is_kept(site, tmp_path):
    url, replies = site
    body = gzip.compress(jsonl(*"aba"))
    replies += [
        (503, "text/plain", b"", 0),
        (200, "application/gzip", body, 9),
        (200, "application/gzip", body, None),
    ]
    report = audit.dedup_corpus(url, f"{tmp_path}/out/", removed=tmp_path / "removed")
    assert texts_in(gzip.decompress(files_in(tmp_path / "out")["0.jsonl.gz"])) == "ab"
    assert "secret" not in report.to_json() + (tmp_path / "removed").read_text()


@pytest.mark.parametrize(
    ("reply", "phrase"),
    [
        ((200, "text/plain", jsonl(*"ab"), len(jsonl("a"))), "was lost"),
        ((404, "text/plain", b"", 0), "404"),
        ((200, "text/html", b"<p>Log in", None), "web page"),
    ],
)
def test_what_is_not_the_whole_file_is_refused(site, reply, phrase):
    url, replies = site
    replies.append(reply)
    with pytest.raises(AuditError, match=phrase) as raised:
        audit.equivalence(url)
    assert "secret" not in str(raised.value)


def test_an_unknown_certificate_is_refused(site, monkeypatch):
    monkeypatch.delenv("SSL_CERT_FILE")
    with pytest.raises(AuditError, match="not trusted"):
        audit.equivalence(site[0])
