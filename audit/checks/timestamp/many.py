"""Several documents, each verified on its own, in one report."""

import os
from collections.abc import Callable, Sequence

from audit.checks.timestamp.checklist import STAMP_ENDINGS, reasons
from audit.checks.timestamp.manifests import ENDING
from audit.errors import AuditError
from audit.progress import Progress
from audit.report import Report, Verdict


def without_companions(documents: Sequence[str]) -> list[str]:
    """Leaves out repeats, and the stamps and manifests of the others, which a shell's `*` also gives."""
    named = {os.path.normpath(name): name for name in documents}
    companions = {name + ending for name in named for ending in STAMP_ENDINGS}
    for folder in filter(os.path.isdir, named):
        companions |= {folder + ENDING + ending for ending in ("", *STAMP_ENDINGS)}
    return [name for plain, name in named.items() if plain not in companions]


def verify_each(documents: Sequence[str], verify: Callable[[str], Report]) -> Report:
    """A document that cannot be checked is inconclusive, and does not keep the others from their verdicts."""
    whole = Report(audit="timestamp", verdict="pass", result={"documents": []})
    with Progress("verifying", len(documents), "documents") as progress:
        for name in documents:
            try:
                one = verify(name)
                reason = None if one else reasons(one)
            except AuditError as error:
                one, reason = Report(audit="timestamp", verdict="inconclusive"), str(error)
            whole.result["documents"].append(
                {"path": name, "verdict": one.verdict, "reason": reason} | one.result
            )
            whole.inputs += one.inputs
            whole.notes += [f"{name}: {note}" for note in one.notes]
            whole.not_checked += one.not_checked
            progress.advance()
    whole.verdict = _worst({one["verdict"] for one in whole.result["documents"]})
    whole.inputs = list({source["path"]: source for source in whole.inputs}.values())
    whole.not_checked = list(dict.fromkeys(whole.not_checked))
    return whole


def _worst(verdicts: set[Verdict]) -> Verdict:
    return "fail" if "fail" in verdicts else "inconclusive" if "inconclusive" in verdicts else "pass"
