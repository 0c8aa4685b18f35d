import socket
import threading

import pytest

import audit
from audit.checks.quality.asking import OUTAGE_CALLS, CallError
from audit.checks.quality.endpoint import Endpoint

KEY = "sk-test-0123456789abcdef"
PROMPT = [{"role": "user", "content": "The code is 7"}]
BUSY = 429, {"error": {"message": "slow down"}}, ("Retry-After", "7")
BROKEN = 500, {"error": {"message": "broken"}}


class Clock(threading.Event):
    """Notes each wait instead of making it."""

    def __init__(self):
        super().__init__()
        self.waits = []

    def wait(self, seconds):
        self.waits.append(seconds)
        return False


def completion(content, ending="stop"):
    return 200, {"choices": [{"message": {"content": content}, "finish_reason": ending}]}


def ask(url, retries=3, clock=None, window=None, timeout=60):
    return Endpoint("m", url, None, window, retries, timeout).ask(PROMPT, 9, clock or Clock())


def test_429_500_and_empty_replies_are_tried_again(server):
    server.script = [BUSY, BROKEN, ""]
    clock = Clock()
    assert ask(server.url, clock=clock).text == "7"
    assert clock.waits[0] == 7
    assert clock.waits[1] < clock.waits[2]
    sent = {"model": "m", "messages": PROMPT, "temperature": 0, "max_tokens": 9}
    assert server.requests == [{**sent, "key": "Bearer none", "path": "/v1/chat/completions"}] * 4


@pytest.mark.parametrize(
    ("outcome", "said", "tries"),
    [
        (BUSY, "HTTP 429: slow down", 2),
        ((502, b"<html>Bad gateway</html>"), "HTTP 502", 2),
        (" \n", "an empty reply", 2),
        (completion(None), "an empty reply", 2),
        (completion("half", "error"), "broke off", 2),
        ((200, b""), "not a chat completion", 2),
        ((200, {"choices": []}), "not a chat completion", 2),
        ((200, {"choices": [None]}), "an empty reply", 2),
        ((200, {"error": {"message": "no provider"}}), "no provider", 2),
        (completion("", "length"), "raise --max-tokens", 1),
        ((400, {"error": {"message": "too long"}}), "HTTP 400: too long", 1),
        ((401, {"error": {"message": "bad key sk-...cdef"}}), "refused; check OPENAI_API_KEY$", 1),
    ],
)
def test_each_failure_is_named(server, outcome, said, tries):
    server.model = lambda _: outcome
    with pytest.raises(CallError, match=said):
        ask(server.url, retries=1)
    assert len(server.requests) == tries


def test_a_server_that_is_silent_or_gone(server):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{ours.getsockname()[1]}/v1"
        with pytest.raises(CallError, match=r"cannot reach|no reply in time"):
            ask(url, retries=0, timeout=1)
        ours.listen()
        with pytest.raises(CallError, match="--timeout"):
            ask(url, retries=0, timeout=0.05)


def test_a_model_that_wants_the_newer_name_for_the_limit(server):
    server.script = [(400, {"error": {"message": "Use 'max_completion_tokens' instead."}})]
    assert ask(server.url, retries=0).text == "7"
    assert server.requests[1]["max_completion_tokens"] == 9
    assert "max_tokens" not in server.requests[1]


def test_truncation_is_known_only_with_the_window(server):
    assert [ask(server.url, window=window).truncated for window in (None, 4, 100)] == [None, True, False]


def test_the_key_is_sent_and_appears_nowhere(server, run, tasks, tmp_path, monkeypatch):
    monkeypatch.setenv("ROUTER_KEY", KEY + "\n")
    server.script = ["ready", (400, {"error": {"message": f"bad: {KEY}"}}), f"your key is {KEY}"]
    report = run(tasks, api_key_env="ROUTER_KEY")
    assert {request["key"] for request in server.requests} == {f"Bearer {KEY}"}
    saved = (tmp_path / "run.jsonl").read_text()
    assert saved.count("[key]") == 2
    assert KEY not in saved + report.to_json()


def test_a_key_in_the_wrong_place_is_refused_and_not_quoted(server, run, tasks):
    for options in (
        {"base_url": f"{server.url}?key={KEY}"},
        {"base_url": server.url.replace("//", f"//me:{KEY}@")},
        {"base_url": KEY},
        {"api_key_env": KEY},
    ):
        with pytest.raises(audit.AuditError) as refusal:
            run(tasks, **options)
        assert KEY not in str(refusal.value)
    assert not server.requests


def test_a_failed_preflight_sends_no_example_and_leaves_no_file(server, run, tasks, tmp_path):
    server.script = [(404, {"error": {"message": "no such model"}})]
    with pytest.raises(audit.AuditError, match=r"preflight.*no such model"):
        run(tasks)
    assert len(server.requests) == 1
    assert not (tmp_path / "run.jsonl").exists()


def test_concurrency_is_reached_and_not_passed(server, run, tasks):
    together, room, crowded = threading.Barrier(3), threading.Semaphore(3), []

    def model(_):
        crowded.append(not room.acquire(blocking=False))
        together.wait(60)
        room.release()
        return "x"

    server.script, server.model = ["ready"], model
    assert run(tasks, concurrency=3).result["failed_calls"] == 0
    assert crowded == [False] * 24


def test_an_outage_stops_the_run(server, run, tasks):
    server.script, server.model = ["ready"], lambda _: BROKEN
    report = run(tasks, retries=0, concurrency=1)
    assert (report.verdict, len(server.requests)) == ("inconclusive", 1 + OUTAGE_CALLS)
    assert "4 of its 24 calls not yet asked" in str(report)
