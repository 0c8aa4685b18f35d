"""Every call here names a loopback authority. None may use the default."""

import asyncio
import hashlib
import inspect
import itertools
import os
import re
import socket
import threading
import time

import pytest
from asn1crypto import tsp

from audit import AuditError
from audit.checks.timestamp import transport
from audit.checks.timestamp.create import create_timestamp
from audit.checks.timestamp.verify import verify_timestamp
from tests.checks.timestamp.authority import DOCUMENT, SIGNER, ca, imprint, signer, stamp, tst_info
from tests.checks.timestamp.desk import assert_breaks_only, assert_holds
from tests.checks.timestamp.loopback import openssl_authority, openssl_ts, serving


def answering(by=SIGNER, **changes):
    def answer(request):
        asked = tsp.TimeStampReq.load(request)
        fields = {"nonce": asked["nonce"].native, "message_imprint": asked["message_imprint"].native}
        return stamp(by, info=tst_info(**fields | changes))

    return answer


def create(desk, server, **options):
    return create_timestamp(desk.document, tsa=server.url, roots=desk.roots, **options)


def test_the_default_authority_is_freetsa():
    assert inspect.signature(create_timestamp).parameters["tsa"].default == "https://freetsa.org/tsr"


def test_a_stamp_from_openssl_is_saved_raw_and_both_verifiers_accept_it(desk):
    with serving(openssl_authority(desk.folder)) as server:
        created = create(desk, server)
    assert_holds(created)
    assert desk.stamp.read_bytes() == server.replies[0]
    verified = verify_timestamp(desk.document, roots=desk.roots, serial="0x0B")
    assert_holds(verified)
    assert (verified.result["time"], verified.inputs) == (created.result["time"], created.inputs)
    assert b"OK" in openssl_ts("-verify", "-in", desk.stamp, "-data", desk.document, "-CAfile", desk.roots)


def test_a_request_holds_only_a_sha256_a_fresh_nonce_and_a_wish_for_certificates(desk):
    with serving(answering()) as server:
        for name in ("a.tsr", "b.tsr"):
            assert_holds(create(desk, server, stamp=desk.folder / name))
    assert {kind for kind, _ in server.requests} == {"application/timestamp-query"}
    first, second = (tsp.TimeStampReq.load(body, strict=True).native for _, body in server.requests)
    assert first.pop("nonce") != second.pop("nonce")
    assert first.pop("message_imprint") == {
        "hash_algorithm": {"algorithm": "sha256", "parameters": None},
        "hashed_message": hashlib.sha256(DOCUMENT).digest(),
    }
    assert first == {"version": "v1", "req_policy": None, "cert_req": True, "extensions": None}


@pytest.mark.parametrize(
    ("answer", "check", "phrase"),
    [
        (answering(nonce=7), "nonce", "nonce that was sent"),
        (answering(nonce=None), "nonce", "nonce that was sent"),
        (answering(message_imprint=imprint(b"other")), "imprint", "that was sent"),
        (answering(message_imprint=imprint(algorithm="sha1")), "imprint", "that was sent"),
        (
            answering(message_imprint=imprint() | {"hash_algorithm": {"algorithm": "sha3_256"}}),
            "imprint",
            "that was sent",
        ),
        (answering(signer(ca("Self-made root"))), "chain", "--roots"),
    ],
    ids=["another nonce", "no nonce", "another imprint", "another hash", "a relabelled digest", "no trust"],
)
def test_a_reply_that_does_not_hold_is_not_saved(desk, answer, check, phrase):
    with serving(answer) as server:
        report = create(desk, server)
    assert_breaks_only(report, check, phrase)
    assert (report.result["saved_as"], desk.stamp.exists()) == (None, False)
    assert "Nothing was saved." in str(report)


def test_a_rejection_from_openssl_shows_its_reason(desk):
    with serving(openssl_authority(desk.folder, digests="sha512")) as server:
        report = create(desk, server)
    assert (report.exit_code, desk.stamp.exists()) == (1, False)
    assert "digest algorithm is not supported" in str(report)


def test_an_existing_stamp_is_kept_and_nothing_is_sent(desk):
    desk.stamp.write_bytes(b"first")
    with serving(answering()) as server, pytest.raises(AuditError, match="never overwritten"):
        create(desk, server)
    assert (desk.stamp.read_bytes(), server.requests) == (b"first", [])


def test_a_stamp_that_appears_during_the_request_is_kept(desk):
    def answer(request):
        desk.stamp.write_bytes(b"first")
        return answering()(request)

    with serving(answer) as server, pytest.raises(AuditError, match="never overwritten"):
        create(desk, server)
    assert desk.stamp.read_bytes() == b"first"


def test_a_failed_write_leaves_no_stamp(desk, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with serving(answering()) as server, pytest.raises(AuditError, match="No space left"):
        create(desk, server)
    assert not desk.stamp.exists()


def dripping(_):
    while True:
        yield b"0"
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("reply", "options", "phrase"),
    [
        ([lambda _: b"<html>Log in</html>"], {}, "the reply of .* is not an RFC 3161 stamp"),
        ([lambda _: b"", 503], {}, "HTTP 503"),
        ([lambda _: b"", 302, [("Location", "/moved")]], {}, "HTTP 302.*points to /moved"),
        ([lambda _: itertools.repeat(bytes(1 << 16))], {}, "more than 1,048,576 bytes"),
        ([dripping], {"timeout_seconds": 0.2}, "did not answer within 0.2 s"),
    ],
    ids=["a web page", "an error", "a redirect", "endless", "dripping"],
)
def test_a_server_that_gives_no_stamp_is_an_error(desk, reply, options, phrase):
    with serving(*reply) as server, pytest.raises(AuditError, match=phrase):
        create(desk, server, **options)
    assert (len(server.requests), desk.stamp.exists()) == (1, False)


def test_the_time_limit_covers_the_name_lookup(desk, monkeypatch):
    released = threading.Event()

    def stuck(*_, **__):
        released.wait()
        raise socket.gaierror("no such name")

    with serving(answering()) as server:
        monkeypatch.setattr(socket, "getaddrinfo", stuck)
        with pytest.raises(AuditError, match="did not answer"):
            create(desk, server, timeout_seconds=0.05)
        released.set()
        with pytest.raises(AuditError, match=r"cannot get a stamp from .*no such name"):
            create(desk, server)


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf")])
def test_a_time_limit_that_is_none_is_refused(desk, seconds):
    with serving(answering()) as server, pytest.raises(AuditError, match="time limit"):
        create(desk, server, timeout_seconds=seconds)


@pytest.mark.parametrize(
    "url",
    ["", "127.0.0.1/tsr", "file:reply.tsr", "http://", "http://127.0.0.1:x/", "http://a:secret@127.0.0.1/"],
)
def test_an_address_that_is_not_plain_http_is_refused(url):
    with pytest.raises(AuditError, match="address") as refusal:
        transport.check_url(url)
    assert "secret" not in str(refusal.value)


def test_creating_works_inside_a_running_event_loop(desk):
    async def cell():
        return create(desk, server)

    with serving(answering()) as server:
        assert_holds(asyncio.run(cell()))


@pytest.mark.parametrize("variable", [None, "MY_SECRET"])
def test_a_password_is_sent_and_stays_out_of_the_report(desk, monkeypatch, variable):
    monkeypatch.setenv(variable or "TSA_PASSWORD", "sésame")
    with serving(answering()) as server:
        report = create(desk, server, user="ada", password_env=variable)
    assert_holds(report)
    assert server.logins == ["Basic YWRhOnPDqXNhbWU="]
    assert not re.search("same|YWRh", report.to_json())


@pytest.mark.parametrize(("user", "phrase"), [(None, "needs a login"), ("ada", "check the user name")])
def test_a_refused_login_is_explained(desk, monkeypatch, user, phrase):
    monkeypatch.setenv("TSA_PASSWORD", "secret")
    with serving(lambda _: b"", 401) as server, pytest.raises(AuditError, match=phrase):
        create(desk, server, user=user)
    assert bool(server.logins[0]) == bool(user)


@pytest.mark.parametrize(
    ("url", "user", "variable", "phrase"),
    [
        ("http://tsa.example/", "ada", None, "in the clear"),
        ("https://tsa.example/", "ada:secret", None, "name alone"),
        ("https://tsa.example/", "ada", "secret", "is not set"),
        ("https://tsa.example/", None, "TSA_PASSWORD", "needs --user"),
    ],
)
def test_a_login_that_would_leak_or_is_not_whole_is_refused(monkeypatch, url, user, variable, phrase):
    monkeypatch.setenv("TSA_PASSWORD", "secret")
    with pytest.raises(AuditError, match=phrase) as refusal:
        transport.authorization(url, user, variable)
    assert "secret" not in str(refusal.value)
