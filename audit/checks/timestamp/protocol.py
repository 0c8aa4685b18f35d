"""Binds an audit to a protocol that was stamped before it ran."""

from collections.abc import Callable

from audit.checks import PROTOCOL_FILES, Roots
from audit.checks.timestamp.certificates import read_trust
from audit.checks.timestamp.checklist import reasons
from audit.checks.timestamp.earlier import open_protocol
from audit.errors import AuditError
from audit.files import StrPath, describe_input
from audit.report import Report
from audit.report.settings import as_json


def run_bound(run: Callable[[], Report], protocol: StrPath, roots: Roots) -> Report:
    """Verifies the protocol's stamp, only then runs the audit, and binds its report."""
    trust = read_trust(roots, ())
    verified = open_protocol(protocol, trust)
    if not verified.report:
        said = reasons(verified.report).replace("--roots", "--protocol-roots")
        said = said.replace("--untrusted", "--protocol-roots")
        raise AuditError(f"the stamp of the protocol {protocol} does not hold, so nothing was run ({said})")
    sources = [*verified.report.inputs, *trust.inputs]
    token = PROTOCOL_FILES.set([source["path"] for source in sources])
    try:
        report = run()
    finally:
        PROTOCOL_FILES.reset(token)
    if describe_input(protocol)["sha256"] != verified.as_protocol["sha256"]:
        raise AuditError(
            f"the protocol {protocol} changed during the audit, so the result is not bound to it"
        )
    report.protocol = verified.as_protocol
    report.notes += verified.notes
    if report.settings is not None:
        report.settings["arguments"] |= {"protocol": as_json(protocol), "protocol_roots": as_json(roots)}
        report.settings["protocol_inputs"] = sources
    return report
