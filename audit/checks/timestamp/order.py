"""Checks a stamp together with the stamps that came before it, and with the files that they stand for."""

from functools import partial
from typing import Any

from audit.checks.timestamp import preregistration
from audit.checks.timestamp.checklist import examine
from audit.checks.timestamp.earlier import Earlier
from audit.checks.timestamp.recorded import data_is_listed, inputs_of
from audit.checks.timestamp.steps import Evidence, Step
from audit.errors import AuditError
from audit.report import Report

_BEYOND_ORDER = (
    "That nobody saw the data, or ran the audit, before the protocol was stamped. No stamp can show that.",
    "That the audit keeps to the protocol's text, or that no other protocol was stamped too.",
    "That the report is true: `audit replay` runs its audit again.",
)


def examine_in_order(
    evidence: Evidence,
    inputs: list[dict[str, Any]],
    steps: dict[str, Step],
    result: Report | None,
    inherited: Earlier | None,
    protocol: Earlier | None,
    last_steps: dict[str, Step],
) -> Report:
    """`result` is the stamped document as a report, if it is one."""
    steps = dict(steps)
    if inherited:
        steps["inherits"] = inherited.holds
        if inherited.contents:
            steps["inherits_files"] = inherited.contents.check
        steps["order"] = partial(preregistration.follows, inherited.role, inherited.evidence)
    if protocol:
        steps |= _protocol_steps(protocol, result)

    earlier = {key: one for key, one in {"inherits": inherited, "protocol": protocol}.items() if one}
    inputs = [*inputs, *(source for one in earlier.values() for source in one.report.inputs)]
    inputs += evidence.trust.inputs
    if protocol:
        inputs += [source for source in protocol.evidence.trust.inputs if source not in inputs]
    report = examine(evidence, steps | last_steps, inputs)
    for key, one in earlier.items():
        report.notes += [
            new for new, note in zip(one.notes, one.report.notes, strict=True) if note not in report.notes
        ]
        report.result[key] = one.report.result
        if one.contents:
            report.result[key]["files"] = one.contents.facts()
            report.notes += one.contents.notes()
    if inherited:
        report.not_checked.append("Whether the document's text cites the earlier document, or keeps to it.")
    if protocol and result is not None:
        report.protocol = protocol.as_protocol if report else None
        if not result:
            report.notes.append(f"The verdict in the stamped report itself is {result.verdict}.")
        if protocol.contents:
            report.not_checked += protocol.contents.gaps()
            if data := protocol.contents.listed_data:
                report.notes += data.gaps(inputs_of(result))
        report.not_checked += _BEYOND_ORDER
    elif result is not None and result.protocol is not None:
        report.not_checked.append("The protocol that this report names: give it with --protocol.")
    return report


def _protocol_steps(protocol: Earlier, result: Report | None) -> dict[str, Step]:
    if result is None:
        raise AuditError(
            "--protocol checks a report that was saved as JSON, and the document is not one; "
            "--inherits checks the order of any two documents"
        )
    steps: dict[str, Step] = {"protocol_stamp": protocol.holds}
    if protocol.contents:
        steps["protocol_files"] = protocol.contents.check
    steps["protocol_digest"] = partial(protocol.is_named_by, result)
    steps["protocol_order"] = partial(preregistration.follows, protocol.role, protocol.evidence)
    if protocol.contents and (listed := protocol.contents.listed_data):
        steps["protocol_data"] = partial(data_is_listed, listed, result)
    return steps
