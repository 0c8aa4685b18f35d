"""The audit as a function: a stamp's own checks, then what the user claims of it."""

import time
from datetime import date
from functools import partial
from typing import Any

from audit.checks import audited
from audit.checks.timestamp import ots, preregistration
from audit.checks.timestamp.certificates import Paths, read_trust
from audit.checks.timestamp.checklist import examine, open_evidence, stamp_beside
from audit.checks.timestamp.document import Document, parse_digest
from audit.checks.timestamp.earlier import Earlier, open_earlier, open_protocol, report_in
from audit.checks.timestamp.stamp import read_stamp
from audit.checks.timestamp.steps import STEPS, Evidence, Step
from audit.checks.timestamp.wrappings import is_ots
from audit.errors import AuditError
from audit.files import StrPath
from audit.report import Report, environment

_BEYOND_ORDER = (
    "That nobody saw the data, or ran the audit, before the protocol was stamped. No stamp can show that.",
    "That the audit keeps to the protocol's text, or that no other protocol was stamped too.",
    "That the report is true: `audit replay` runs its audit again.",
)


@audited(reads=("document", "stamp", "roots", "untrusted", "inherits", "inherits_stamp", "block_header"))
def verify_timestamp(
    document: StrPath | None = None,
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
) -> Report:
    """Checks, offline, that `stamp` (by default DOCUMENT.tsr) is a trusted authority's, and of `document`.

    A hexadecimal `digest` may stand in for the document. Without `roots`, only FreeTSA's root is trusted.
    With `protocol`, the document is a report that must name that protocol, and be stamped after it.
    An OpenTimestamps proof is checked against `block_header`.
    """
    started = time.monotonic()
    if (document is None) == (digest is None):
        raise AuditError("give either a document or --digest")
    if inherits is None and inherits_stamp is not None:
        raise AuditError("--inherits-stamp needs --inherits, the earlier document")
    deadline = None if before is None else preregistration.parse_deadline(before)
    steps = dict(STEPS)
    if deadline is not None:
        steps["before"] = partial(preregistration.is_before, deadline)
    if serial is not None:
        steps["serial"] = partial(preregistration.has_serial, preregistration.parse_serial(serial))
    trust = read_trust(roots, untrusted)
    if stamp is None:
        if document is None:
            raise AuditError("--digest needs --stamp, the file that holds the stamp")
        stamp = stamp_beside(document, "--stamp")
    data = read_stamp(stamp)
    subject: StrPath | Document = parse_digest(digest or "") if document is None else document

    if is_ots(data):
        given = {"--roots or --untrusted": trust.inputs or None, "--serial": serial}
        given |= {"--inherits": inherits, "--protocol": protocol}  # type: ignore[dict-item]
        for option in (option for option, value in given.items() if value is not None):
            raise AuditError(f"{stamp} is an OpenTimestamps proof, and {option} is for RFC 3161 stamps")
        report = ots.verify_proof(subject, stamp, data, block_header, deadline)
    else:
        evidence, inputs = open_evidence(subject, stamp, data, trust)
        if block_header is not None:
            raise AuditError(f"--block-header is for an OpenTimestamps proof, and {stamp} is not one")
        inherited = bound = None
        if inherits is not None:
            path = stamp_beside(inherits, "--inherits-stamp") if inherits_stamp is None else inherits_stamp
            inherited = open_earlier("earlier document", inherits, path, trust)
        if protocol is not None:
            bound = open_protocol(
                protocol, trust if protocol_roots is None else read_trust(protocol_roots, untrusted)
            )
        report = _examine_in_order(evidence, steps, inputs, inherited, bound)
    if digest is not None:
        report.not_checked.append("The document itself: only the digest given was compared.")
    report.environment = environment(started)
    return report


def _examine_in_order(
    evidence: Evidence,
    steps: dict[str, Step],
    inputs: list[dict[str, Any]],
    inherited: Earlier | None,
    protocol: Earlier | None,
) -> Report:
    result = report_in(evidence.document)
    is_bound = result is not None and result.protocol is not None
    if inherited and not protocol and is_bound:
        protocol, inherited = inherited, None  # What a bound report inherits is its protocol.
    if inherited:
        steps["inherits"] = inherited.holds
        steps["order"] = partial(preregistration.follows, inherited.role, inherited.evidence)
    if protocol:
        if result is None:
            raise AuditError(
                "--protocol checks a report that was saved as JSON, and the document is not one; "
                "--inherits checks the order of any two documents"
            )
        steps["protocol_stamp"] = protocol.holds
        steps["protocol_digest"] = partial(protocol.is_named_by, result)
        steps["protocol_order"] = partial(preregistration.follows, protocol.role, protocol.evidence)

    earlier = [one for one in (inherited, protocol) if one]
    inputs += [source for one in earlier for source in one.report.inputs] + evidence.trust.inputs
    if protocol:
        inputs += [source for source in protocol.evidence.trust.inputs if source not in inputs]
    report = examine(evidence, steps, inputs)
    for one in earlier:
        report.notes += [
            new for new, note in zip(one.notes, one.report.notes, strict=True) if note not in report.notes
        ]
    if inherited:
        report.result["inherits"] = inherited.report.result
        report.not_checked.append("Whether the document's text cites the earlier document, or keeps to it.")
    if protocol and result is not None:
        report.result["protocol"] = protocol.report.result
        report.protocol = protocol.as_protocol if report else None
        if not result:
            report.notes.append(f"The verdict in the stamped report itself is {result.verdict}.")
        report.not_checked += _BEYOND_ORDER
    elif is_bound:
        report.not_checked.append("The protocol that this report names: give it with --protocol.")
    return report
