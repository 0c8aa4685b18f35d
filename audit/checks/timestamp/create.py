"""Asks an authority for a stamp, and saves the reply only if it holds."""

import os
import secrets
import time
from functools import partial

from audit.checks import audited
from audit.checks.timestamp.certificates import Paths, read_trust
from audit.checks.timestamp.checklist import default_stamp, examine
from audit.checks.timestamp.document import hash_document
from audit.checks.timestamp.stamp import Rejected, describe_bytes, parse_stamp
from audit.checks.timestamp.steps import STEPS, Evidence, Step, imprint_matches
from audit.checks.timestamp.transport import authorization, check_url, post
from audit.errors import AuditError, file_error
from audit.files import StrPath, check_writable
from audit.report import Report, environment

FREETSA_URL = "https://freetsa.org/tsr"
TIMEOUT_SECONDS = 30.0

_TIMEOUT_SECONDS_MAX = 86_400
_NONCE_BITS = 64


@audited(reads=("document", "roots", "untrusted"), writes=("stamp",), omit=("user", "password_env"))
def create_timestamp(
    document: StrPath,
    *,
    tsa: str = FREETSA_URL,
    stamp: StrPath | None = None,
    roots: Paths | None = None,
    untrusted: Paths = (),
    timeout_seconds: float = TIMEOUT_SECONDS,
    user: str | None = None,
    password_env: str | None = None,
) -> Report:
    """Has the authority at `tsa` stamp the SHA-256 of `document`, and saves the reply if it verifies.

    It is saved as `stamp`, by default DOCUMENT.tsr, which must not exist. An authority that needs a
    login gets `user`, and the password in the variable `password_env`, by default TSA_PASSWORD.
    """
    started = time.monotonic()
    path = default_stamp(document) if stamp is None else os.fspath(stamp)
    if not 0 < timeout_seconds <= _TIMEOUT_SECONDS_MAX:
        raise AuditError(f"the time limit must be above 0 and at most {_TIMEOUT_SECONDS_MAX:,} seconds")
    check_url(tsa)
    login = authorization(tsa, user, password_env)
    if os.path.lexists(path):
        raise _exists(path)
    check_writable(path)
    trust = read_trust(roots, untrusted)
    subject = hash_document(document, "sha256")

    nonce = secrets.randbits(_NONCE_BITS)
    reply = post(tsa, _request(subject.digest, nonce), timeout_seconds, login)
    evidence = Evidence(parse_stamp(reply, f"the reply of {tsa}"), subject, trust)
    steps: dict[str, Step] = {**STEPS, "imprint": _imprint_is_ours, "nonce": partial(_nonce_is_ours, nonce)}
    report = examine(evidence, steps, subject.inputs + trust.inputs)
    report.result["saved_as"] = path if report else None
    if report:
        _save_new(path, reply)
        report.inputs.insert(1, describe_bytes(path, reply))  # Which also keeps --report off it.
    if not subject.inputs[0]["bytes"]:
        report.notes.append("The document is empty.")
    report.environment = environment(started, tsa=tsa)
    return report


def _request(digest: bytes, nonce: int) -> bytes:
    import rfc3161ng

    # With `data=`, the library would hash with SHA-1, whatever `hashname` says.
    request = rfc3161ng.make_timestamp_request(
        digest=digest, hashname="sha256", nonce=nonce, include_tsa_certificate=True
    )
    return bytes(rfc3161ng.encode_timestamp_request(request))


def _imprint_is_ours(evidence: Evidence) -> str:
    if (evidence.token.imprint_algorithm, evidence.token.imprint) != ("sha256", evidence.document.digest):
        raise Rejected("the reply's imprint is not the SHA-256 digest that was sent")
    return imprint_matches(evidence)


def _nonce_is_ours(nonce: int, evidence: Evidence) -> str:
    if evidence.token.info["nonce"].native != nonce:
        raise Rejected("the reply does not have the nonce that was sent, so it may be an old reply")
    return "the one that was sent"


def _save_new(path: str, reply: bytes) -> None:
    """Creates the file exclusively: another stamp may have been saved while we waited."""
    try:
        with open(path, "xb") as stream:
            try:
                stream.write(reply)
                stream.flush()
                os.fsync(stream.fileno())
            except BaseException:
                try:
                    stream.close()  # Windows cannot remove an open file.
                finally:
                    os.unlink(path)
                raise
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise file_error("write", path, error) from error


def _exists(path: str) -> AuditError:
    return AuditError(f"{path} exists, and a stamp is never overwritten; name another file with --stamp")
