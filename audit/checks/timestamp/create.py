"""Asks an authority for a stamp, and saves the reply only if it holds."""

import hashlib
import os
import re
import secrets
import time
from functools import partial

from audit.checks import audited
from audit.checks.binding import is_within
from audit.checks.timestamp.certificates import Paths, read_trust
from audit.checks.timestamp.checklist import default_stamp, examine
from audit.checks.timestamp.checksums import LIST_BYTES_MAX
from audit.checks.timestamp.commits import Commit
from audit.checks.timestamp.document import Document, hash_document
from audit.checks.timestamp.manifests import Subject, make_manifest, subject_of
from audit.checks.timestamp.stamp import Rejected, describe_bytes, parse_stamp, read_limited
from audit.checks.timestamp.steps import STEPS, Evidence, Step, imprint_matches
from audit.checks.timestamp.transport import authorization, check_url, post
from audit.checks.timestamp.trees import Folder, Tree
from audit.errors import AuditError, file_error, first_few
from audit.files import StrPath, check_writable
from audit.report import Report, environment

FREETSA_URL = "https://freetsa.org/tsr"
TIMEOUT_SECONDS = 30.0

_TIMEOUT_SECONDS_MAX = 86_400
_NONCE_BITS = 64
_PASSING_FILE = re.compile(r"(^|/)(__pycache__/|\.ipynb_checkpoints/|(\.DS_Store|\.Rhistory|Thumbs\.db)$)")


@audited(reads=("document", "roots", "untrusted"), writes=("stamp",), omit=("user", "password_env"))
def create_timestamp(
    document: StrPath | None = None,
    *,
    tsa: str = FREETSA_URL,
    stamp: StrPath | None = None,
    roots: Paths | None = None,
    untrusted: Paths = (),
    timeout_seconds: float = TIMEOUT_SECONDS,
    user: str | None = None,
    password_env: str | None = None,
    git: str | None = None,
    public_roots: bool = False,
) -> Report:
    """Has the authority at `tsa` stamp the SHA-256 of `document`, and saves the reply if it verifies.

    It is saved as `stamp`, by default DOCUMENT.tsr, which must not exist. An authority that needs a
    login gets `user`, and the password in the variable `password_env`, by default TSA_PASSWORD.
    For a folder, or its commit `git`, a manifest of the files is stamped, and saved with the stamp.
    """
    started = time.monotonic()
    if document is None and git is None:
        raise AuditError("give a document or a folder to stamp, or a commit with --git")
    named = subject_of(os.curdir if document is None else document, git)
    path = default_stamp(named.path) if stamp is None else os.fspath(stamp)
    if not 0 < timeout_seconds <= _TIMEOUT_SECONDS_MAX:
        raise AuditError(f"the time limit must be above 0 and at most {_TIMEOUT_SECONDS_MAX:,} seconds")
    check_url(tsa)
    login = authorization(tsa, user, password_env)
    if os.path.lexists(path):
        raise _exists(path)
    check_writable(path)
    trust = read_trust(roots, untrusted, public_roots)
    manifest = None if named.tree is None else _new_manifest(named, named.tree, path)
    if manifest is None:
        subject = hash_document(named.path, "sha256")
    else:
        subject = Document(
            named.path, hashlib.sha256(manifest).digest(), [describe_bytes(named.path, manifest)]
        )

    nonce = secrets.randbits(_NONCE_BITS)
    reply = post(tsa, _request(subject.digest, nonce), timeout_seconds, login)
    evidence = Evidence(parse_stamp(reply, f"the reply of {tsa}"), subject, trust)
    steps: dict[str, Step] = {**STEPS, "imprint": _imprint_is_ours, "nonce": partial(_nonce_is_ours, nonce)}
    report = examine(evidence, steps, subject.inputs + trust.inputs)
    report.result["saved_as"] = path if report else None
    if named.tree is not None:
        commit = named.tree.id if isinstance(named.tree, Commit) else None
        facts = {"path": named.path, "folder": named.folder, "commit": commit, "count": len(named.tree.names)}
        report.result["manifest"] = facts
        report.notes += _notes_on(named.tree)
    if report:
        if manifest is not None and not os.path.lexists(named.path):
            _save_new(os.fspath(named.path), manifest)
        _save_new(path, reply)
        report.inputs.insert(1, describe_bytes(path, reply))  # Which also keeps --report off it.
    if not subject.inputs[0]["bytes"]:
        report.notes.append("The document is empty.")
    report.environment = environment(started, tsa=tsa)
    return report


def _new_manifest(named: Subject, tree: Tree, stamp: str) -> bytes:
    """One that exists already must be the same, as when a second authority stamps the folder."""
    if isinstance(tree, Folder) and is_within(stamp, named.folder):
        raise AuditError(f"the stamp {stamp} would change the folder that it is of; save it elsewhere")
    if os.path.abspath(stamp) == os.path.abspath(named.path):
        raise AuditError(f"{stamp} is the manifest's name; name another file with --stamp")
    manifest = make_manifest(tree, named.folder)
    if not os.path.lexists(named.path):
        check_writable(named.path)
    elif read_limited(named.path, LIST_BYTES_MAX, "a manifest") != manifest:
        raise AuditError(
            f"{named.path} exists and lists other files, and a manifest is never overwritten; "
            "to stamp a new version, copy the folder to another name"
        )
    return manifest


def _notes_on(tree: Tree) -> list[str]:
    notes = []
    if passing := sorted(filter(_PASSING_FILE.search, tree.names)):
        notes.append(
            f"Programs rewrite these files unasked, and any change fails the stamp: {first_few(passing)}."
        )
    if isinstance(tree, Commit):
        notes.append("The commit's files were stamped. What is not committed was not.")
    return notes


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


def _save_new(path: str, data: bytes) -> None:
    """Creates the file exclusively: another stamp may have been saved while we waited."""
    try:
        with open(path, "xb") as stream:
            try:
                stream.write(data)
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
