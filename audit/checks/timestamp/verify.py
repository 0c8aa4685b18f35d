"""The audit as a function: a stamp's own checks, then what the user claims of it."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial

from audit.checks import audited
from audit.checks.timestamp import ots, preregistration
from audit.checks.timestamp.bag import is_pack, open_bag
from audit.checks.timestamp.certificates import Paths, Trust, as_paths, read_trust
from audit.checks.timestamp.checklist import open_evidence, stamp_beside
from audit.checks.timestamp.contents import contents_of, kind_of
from audit.checks.timestamp.document import Document, hash_document, parse_digest
from audit.checks.timestamp.earlier import open_earlier, open_protocol, report_in
from audit.checks.timestamp.manifests import Subject, stamped_subject
from audit.checks.timestamp.many import verify_each, without_companions
from audit.checks.timestamp.order import examine_in_order
from audit.checks.timestamp.pack_check import verify_pack
from audit.checks.timestamp.recorded import Recorded, is_analysis
from audit.checks.timestamp.stamp import read_stamp
from audit.checks.timestamp.steps import STEPS, Step
from audit.checks.timestamp.wrappings import is_ots
from audit.errors import AuditError
from audit.files import StrPath
from audit.report import Report, environment


@dataclass(frozen=True)
class _Request:
    """The options, which hold for each document."""

    steps: dict[str, Step]
    trust: Trust
    protocol_trust: Trust
    deadline: datetime | None
    stamp: StrPath | None
    digest: str | None
    serial: str | int | None
    inherits: StrPath | None
    inherits_stamp: StrPath | None
    block_header: StrPath | None
    protocol: StrPath | None
    git: str | None


@audited(reads=("document", "stamp", "roots", "untrusted", "inherits", "inherits_stamp", "block_header"))
def verify_timestamp(
    document: Paths | None = None,
    *,
    stamp: StrPath | None = None,
    digest: str | None = None,
    roots: Paths | None = None,
    untrusted: Paths = (),
    before: str | date | None = None,
    serial: str | int | None = None,
    inherits: StrPath | None = None,
    inherits_stamp: StrPath | None = None,
    block_header: StrPath | None = None,
    protocol: StrPath | None = None,
    protocol_roots: Paths | None = None,
    git: str | None = None,
    public_roots: bool = False,
) -> Report:
    """Checks, offline, that `stamp` (by default DOCUMENT.tsr) is a trusted authority's, and of `document`.

    The document may be a file, a folder, a study's pack, or a list of such. A hexadecimal `digest` may stand
    in for it. Without `roots` or `public_roots`, only FreeTSA's root is trusted. With `protocol`, the
    document is a report that must name that protocol, and be stamped after it. `git` names a commit of the
    protocol's folder, or else of the document's. An OpenTimestamps proof is checked against `block_header`.
    """
    started = time.monotonic()
    documents = without_companions(as_paths(() if document is None else document))
    if git is not None and protocol is None:
        if documents and not any(map(os.path.isdir, documents)):
            protocol = os.curdir  # A file has no commit, so this is the protocol's.
        elif digest is None:
            documents = documents or [os.curdir]
    if bool(documents) == (digest is not None):
        raise AuditError("give either a document or --digest")
    if protocol is None and protocol_roots is not None and not any(map(is_pack, documents)):
        raise AuditError("--protocol-roots needs --protocol, the stamped document")
    if inherits is None and inherits_stamp is not None:
        raise AuditError("--inherits-stamp needs --inherits, the earlier document")
    deadline = None if before is None else preregistration.parse_deadline(before)
    steps = dict(STEPS)
    if deadline is not None:
        steps["before"] = partial(preregistration.is_before, deadline)
    if serial is not None:
        steps["serial"] = partial(preregistration.has_serial, preregistration.parse_serial(serial))
    trust = read_trust(roots, untrusted, public_roots)
    request = _Request(
        steps=steps,
        trust=trust,
        protocol_trust=trust
        if protocol_roots is None
        else read_trust(protocol_roots, untrusted, public_roots),
        deadline=deadline,
        stamp=stamp,
        digest=digest,
        serial=serial,
        inherits=inherits,
        inherits_stamp=inherits_stamp,
        block_header=block_header,
        protocol=protocol,
        git=git,
    )
    if len(documents) > 1:
        given = {"--stamp": stamp, "--serial": serial, "--block-header": block_header}
        _refuse_any(given, f"is for one document, and {len(documents):,} were given")
        report = verify_each(documents, partial(_verify_one, request))
    else:
        report = _verify_one(request, documents[0] if documents else None)
    report.environment = environment(started)
    return report


def _refuse_any(options: Mapping[str, object], reason: str) -> None:
    for option, value in options.items():
        if value is not None:
            raise AuditError(f"{option} {reason}")


def _verify_one(request: _Request, name: str | None) -> Report:
    if name is None:
        if request.stamp is None:
            raise AuditError("--digest needs --stamp, the file that holds the stamp")
        report = _verify_stamp(request, request.stamp, None)
        report.not_checked.append("The document itself: only the digest given was compared.")
        return report
    if request.stamp is None and is_pack(name):
        given = {"--git": request.git, "--protocol": request.protocol, "--inherits": request.inherits}
        _refuse_any(
            given | {"--block-header": request.block_header}, f"does not go with a pack, as {name} is"
        )
        with open_bag(name) as bag:
            return verify_pack(bag, request.steps, request.trust, request.protocol_trust)
    subject = stamped_subject(name, request.git if request.protocol is None else None, request.stamp)
    stamp = stamp_beside(subject.path, "--stamp") if request.stamp is None else request.stamp
    return _verify_stamp(request, stamp, subject)


def _verify_stamp(request: _Request, stamp: StrPath, subject: Subject | None) -> Report:
    """Without a subject, the stamp is checked against the request's digest."""
    data = read_stamp(stamp)
    document: StrPath | Document = parse_digest(request.digest or "") if subject is None else subject.path
    if is_ots(data):
        return _verify_proof(request, stamp, data, document, subject)
    evidence, inputs = open_evidence(document, stamp, data, request.trust)
    if request.block_header is not None:
        raise AuditError(f"--block-header is for an OpenTimestamps proof, and {stamp} is not one")

    steps = dict(request.steps)
    contents = subject and contents_of(subject, evidence.document, takes_lists=False)
    if contents:
        steps["files"] = contents.check
    result = report_in(evidence.document)
    inherited = protocol = recorded = None
    if request.protocol is not None:
        protocol = open_protocol(request.protocol, request.protocol_trust, request.git)
    if request.inherits is not None:
        # What a bound report inherits is its protocol.
        is_protocol = protocol is None and result is not None and result.protocol is not None
        earlier = open_earlier(request.inherits, request.inherits_stamp, request.trust, is_protocol)
        inherited, protocol = (None, earlier) if is_protocol else (earlier, protocol)
    if subject and protocol and result is not None and is_analysis(result):
        recorded = Recorded.on_disk(result, os.path.dirname(subject.path))

    last_steps = recorded.steps() if recorded else {}
    report = examine_in_order(evidence, inputs, steps, result, inherited, protocol, last_steps)
    if contents:
        report.result["files"] = contents.facts()
    elif subject and kind_of(os.fspath(subject.path)):
        report.result["files"] = None
    if recorded:
        report.result["recorded"] = recorded.facts()
    return report


def _verify_proof(
    request: _Request, stamp: StrPath, data: bytes, document: StrPath | Document, subject: Subject | None
) -> Report:
    given = {"--roots or --untrusted": request.trust.inputs or None, "--serial": request.serial}
    others = {"--inherits": request.inherits, "--protocol": request.protocol}
    for option in (option for option, value in {**given, **others}.items() if value is not None):
        raise AuditError(f"{stamp} is an OpenTimestamps proof, and {option} is for RFC 3161 stamps")
    contents = None
    if subject and (subject.tree or kind_of(os.fspath(subject.path)) == "manifest"):
        contents = contents_of(subject, hash_document(subject.path, "sha256"), takes_lists=False)
    last_steps = {"files": contents.check} if contents else {}
    report = ots.verify_proof(document, stamp, data, request.block_header, request.deadline, last_steps)
    if contents:
        report.result["files"] = contents.facts()
    return report
