"""A stamped document that came before: the protocol of a result, or one that a protocol inherits."""

import hashlib
import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from audit.checks.timestamp.certificates import Trust
from audit.checks.timestamp.checklist import examine, open_evidence, reasons, stamp_beside
from audit.checks.timestamp.contents import Contents, contents_of
from audit.checks.timestamp.document import Document
from audit.checks.timestamp.manifests import Subject, stamped_subject
from audit.checks.timestamp.stamp import NotRun, Rejected, read_limited, read_stamp
from audit.checks.timestamp.steps import STEPS, Evidence
from audit.errors import AuditError
from audit.files import StrPath
from audit.report import Report
from audit.report.model import parse_report

_REPORT_BYTES_MAX = 64 << 20


@dataclass(frozen=True)
class Earlier:
    role: str  # What messages call the document.
    evidence: Evidence
    report: Report
    contents: Contents | None  # The files that it lists.

    @property
    def as_protocol(self) -> dict[str, Any]:
        """The `protocol` of a report that is bound to it."""
        result = self.report.result
        return {"sha256": self.report.inputs[0]["sha256"], "time": result["time"], "serial": result["serial"]}

    @property
    def notes(self) -> list[str]:
        return [f"The {self.role}'s stamp: {note}" for note in self.report.notes]

    def holds(self, _: Evidence) -> str:
        if self.report.verdict == "fail":
            raise Rejected(f"the {self.role}'s stamp does not hold ({reasons(self.report)})")
        if not self.report:
            raise NotRun(f"the {self.role}'s stamp could not be checked ({reasons(self.report)})")
        return f"the {self.role}'s stamp holds"

    def is_named_by(self, result: Report, _: Evidence) -> str:
        if result.protocol is None:
            raise Rejected("the report names no protocol: its audit was run without --protocol")
        for key, label in {"sha256": "SHA-256", "time": "stamped time", "serial": "serial"}.items():
            if result.protocol[key] != self.as_protocol[key]:
                other = "another protocol" if key == "sha256" else "another stamp of the protocol"
                raise Rejected(
                    f"the report names {other}: its {label} is {result.protocol[key]}, "
                    f"not {self.as_protocol[key]}"
                )
        return "the report names this protocol's SHA-256, time and serial"


def open_earlier(document: StrPath, stamp: StrPath | None, trust: Trust, is_protocol: bool) -> Earlier:
    subject = stamped_subject(document, stamp=stamp)
    path = stamp_beside(subject.path, "--inherits-stamp") if stamp is None else stamp
    return _open("earlier document", subject, path, trust, is_protocol)


def open_protocol(document: StrPath, trust: Trust, git: str | None = None) -> Earlier:
    subject = stamped_subject(document, git)
    return _open("protocol", subject, stamp_beside(subject.path, None), trust, is_protocol=True)


def _open(role: str, subject: Subject, stamp: StrPath, trust: Trust, is_protocol: bool) -> Earlier:
    evidence, inputs = open_evidence(subject.path, stamp, read_stamp(stamp), trust)
    contents = contents_of(subject, evidence.document, takes_lists=is_protocol)
    return Earlier(role, evidence, examine(evidence, STEPS, inputs), contents)


def report_in(document: Document) -> Report | None:
    """The stamped document as a report, if it is one."""
    if document.path is None or not os.path.isfile(document.path):
        return None
    with suppress(AuditError):
        with open(document.path, "rb") as stream:
            start = stream.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
        if start.startswith(b"{") and document.inputs[0]["bytes"] <= _REPORT_BYTES_MAX:
            data = read_limited(document.path, _REPORT_BYTES_MAX, "a report")
            # Read a second time, so these must be the bytes that the stamp was checked against.
            if hashlib.sha256(data).hexdigest() == document.inputs[0]["sha256"]:
                return parse_report(data, document.path)
    return None
