"""Finds a document's stamp, runs steps on it, and reports every one."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from audit.checks.timestamp.certificates import Trust, fingerprint, short_name
from audit.checks.timestamp.document import Document, hash_document
from audit.checks.timestamp.encoding import MALFORMED, first_line
from audit.checks.timestamp.other_tools import refuse_if_stamped_by_another_tool
from audit.checks.timestamp.signature import HASHES
from audit.checks.timestamp.stamp import NotRun, Rejected, Token, describe_bytes, iso, parse_stamp
from audit.checks.timestamp.steps import Evidence, NotApplicable, Step
from audit.errors import AuditError
from audit.files import StrPath
from audit.report import Report, Verdict

Subject = TypeVar("Subject")
Check = dict[str, str]

# Looked for beside a document, in this order.
STAMP_ENDINGS = (".tsr", ".ots")


def default_stamp(document: StrPath) -> str:
    return f"{os.fspath(document)}{STAMP_ENDINGS[0]}"


def stamp_beside(document: StrPath, option: str | None) -> str:
    """`option` is the one that names a stamp which is elsewhere, if there is such an option."""
    name = os.fspath(document)
    for path in filter(os.path.exists, (name + ending for ending in STAMP_ENDINGS)):
        return path
    if name.lower().endswith((*STAMP_ENDINGS, ".tst", ".tsd")):
        advice = f", and the stamp with {option}" if option else ""
        raise AuditError(f"{name} looks like the stamp; name the document{advice}")
    if not os.path.exists(name):
        raise AuditError(f"cannot read {name}: there is no such file")
    refuse_if_stamped_by_another_tool(name)
    advice = f"if it is elsewhere, name it with {option}" if option else "`audit timestamp create` makes one"
    raise AuditError(f"there is no stamp {default_stamp(name)}; {advice}")


def open_evidence(
    document: StrPath | Document, path: StrPath, data: bytes, trust: Trust
) -> tuple[Evidence, list[dict[str, Any]]]:
    """With the report's entries for the document and for the stamp, which is `data`, read from `path`."""
    stamp = parse_stamp(data, os.fspath(path))
    if not isinstance(document, Document):
        algorithm = stamp.token.imprint_algorithm if stamp.token else ""
        document = hash_document(document, algorithm if algorithm in HASHES else "sha256", stamp.prefix)
    return Evidence(stamp, document, trust), [*document.inputs, describe_bytes(path, data)]


def examine(evidence: Evidence, steps: Mapping[str, Step], inputs: list[dict[str, Any]]) -> Report:
    checks, token = run_steps(steps, evidence), evidence.stamp.token
    try:
        authority = short_name(evidence.signer.subject)
    except (NotRun, *MALFORMED):  # A step has reported it.
        authority = None
    chain = [{"name": short_name(one.subject), "sha256": fingerprint(one)} for one in evidence.chain]
    beyond = ", beyond what the stamp's own CRLs say" if token and token.crls else ""
    return Report(
        audit="timestamp",
        verdict=verdict_of(checks),
        inputs=inputs,
        result={**claims(token, authority), "chain": chain, "checks": checks},
        notes=[*evidence.notes, *(token.notes if token else ()), *evidence.trust.notes],
        not_checked=[f"Revocation: whether a certificate of the chain has been revoked{beyond}."],
    )


def run_steps(steps: Mapping[str, Callable[[Subject], str]], subject: Subject) -> list[Check]:
    checks = []
    for name, step in steps.items():
        try:
            outcome, message = "pass", step(subject)
        except Rejected as error:
            outcome, message = "fail", str(error)
        except NotRun as error:
            outcome, message = "not_run", str(error)
        except NotApplicable as error:
            outcome, message = "not_applicable", str(error)
        except MALFORMED as error:  # Damage looks the same as a fault of ours, so this is no verdict.
            outcome, message = (
                "not_run",
                f"a part of the stamp is malformed, or new to us: {first_line(error)}",
            )
        checks.append({"name": name, "outcome": outcome, "message": message})
    return checks


def verdict_of(checks: list[Check]) -> Verdict:
    outcomes = {check["outcome"] for check in checks}
    return "fail" if "fail" in outcomes else "inconclusive" if "not_run" in outcomes else "pass"


def reasons(report: Report) -> str:
    """Why a stamp did not pass."""
    outcome = "fail" if report.verdict == "fail" else "not_run"
    faults = [check for check in report.result["checks"] if check["outcome"] == outcome]
    return "; ".join(f"{check['name']}: {check['message']}" for check in faults)


def claims(token: Token | None, authority: str | None) -> dict[str, Any]:
    """What the stamp says. It is only a claim, unless the verdict is a pass."""
    return {
        "time": token and iso(token.time),
        "serial": token and hex(token.serial),
        "authority": authority,
        "accuracy_seconds": token.accuracy.total_seconds() if token and token.accuracy is not None else None,
        "policy": token and token.policy,
        "imprint_algorithm": token and token.imprint_algorithm,
        "imprint": token and token.imprint.hex(),
    }
