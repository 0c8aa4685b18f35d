"""The files whose digests a report records, compared with those that are there."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from audit.checks.timestamp.checksums import tidy
from audit.checks.timestamp.contents import Changes
from audit.checks.timestamp.listed_data import ListedData
from audit.checks.timestamp.stamp import NotRun, Rejected
from audit.checks.timestamp.steps import NotApplicable, Step
from audit.checks.timestamp.trees import on_disk, output_digests
from audit.errors import AuditError, first_few
from audit.files import describe_input
from audit.report import Report
from audit.report.blocks import counted


def is_analysis(report: Report) -> bool:
    """True for a report of `determinism --once`, which records the files that a command wrote."""
    return report.audit == "determinism" and report.result.get("once") is True


def results_of(report: Report) -> dict[str, str]:
    return _digests(report.result.get("written_files") if is_analysis(report) else [])


def inputs_of(report: Report) -> dict[str, str]:
    """`equivalence --output` lists the files that it judged apart from its corpus."""
    return _digests(report.inputs) | _digests(report.result.get("output_files", []))


def outputs_of(report: Report) -> list[str]:
    """The files and folders that the results are in."""
    named = report.result.get("output") if is_analysis(report) else None
    return [tidy(one) for one in (named if isinstance(named, list) else [named]) if isinstance(one, str)]


def _digests(files: Any) -> dict[str, str]:
    if not isinstance(files, list) or not all(
        isinstance(one, dict) and all(isinstance(one.get(key), str) for key in ("path", "sha256"))
        for one in files
    ):
        raise AuditError("the report is not whole: a file in it lacks its path or its SHA-256")
    return {tidy(one["path"]): one["sha256"] for one in files}


def data_is_listed(data: ListedData, report: Report, _: object) -> str:
    inputs = inputs_of(report)
    if unlike := data.unlike(inputs):
        raise Rejected(f"the protocol lists another SHA-256 for the report's input {first_few(unlike)}")
    unused = data.unused(inputs)
    if data.may_be_replaced(inputs):
        raise NotRun(
            f"the run read {first_few(data.unlisted(inputs))}, and not the listed {first_few(unused)}"
        )
    if len(unused) == len(data.digests):
        raise NotApplicable("the report records none of the data that the protocol lists")
    return f"{len(data.digests) - len(unused):,} of {len(data.digests):,} listed files are among the inputs"


@dataclass(frozen=True)
class Recorded:
    """A report, and the SHA-256 that each of its results and inputs has now, if it is there."""

    report: Report
    results: Mapping[str, str] | None  # None if they were not handed over.
    inputs: Mapping[str, str]
    needs_inputs: bool = False
    start: str = ""  # The folder on disk that the report's paths start in.

    @classmethod
    def on_disk(cls, report: Report, home: str) -> "Recorded":
        """Paths start in `home`, the report's folder, or else in the current one."""
        outputs = outputs_of(report)
        start = home if _any_exists(home, outputs or inputs_of(report)) else ""
        results = {name: digest for one in outputs for name, digest in output_digests(one, start)[0].items()}
        paths = {name: on_disk(os.path.join(start, name)) for name in inputs_of(report)}
        inputs = {
            name: describe_input(path)["sha256"] for name, path in paths.items() if os.path.isfile(path)
        }
        return cls(report, results if _any_exists(start, outputs) else None, inputs, start=start)

    def steps(self) -> dict[str, Step]:
        own: dict[str, Step] = {"analysis": self._has_passed, "results": self._results_match}
        return {**(own if is_analysis(self.report) else {}), "inputs": self._inputs_match}

    def facts(self) -> dict[str, Any]:
        result = self.report.result
        return {
            "audit": self.report.audit,
            "verdict": self.report.verdict,
            "command": result.get("command") if is_analysis(self.report) else None,
            "runs_protocol": is_analysis(self.report) and result.get("runs_protocol") is True,
            "results": {"count": len(results_of(self.report)), **vars(self._result_changes())},
            "inputs": {"count": len(inputs_of(self.report)), **vars(self._input_changes())},
        }

    def _has_passed(self, _: object) -> str:
        if not self.report:
            said = " ".join(self.report.notes)
            raise NotRun(f"the run's own verdict is {self.report.verdict}. {said}".rstrip(". "))
        return "the run was bound to its protocol" if self.report.protocol else "the run matched its lock"

    def _results_match(self, _: object) -> str:
        if not (outputs := outputs_of(self.report)):
            raise NotApplicable("the result was standard output, of which the report has only the digest")
        if self.results is None:
            raise NotRun(f"the results are neither beside the report nor here: {first_few(outputs)}")
        self._result_changes().reject_any()
        return f"{counted(len(self.results), 'file')} as the report records, and no other"

    def _inputs_match(self, _: object) -> str:
        changes = self._input_changes()
        Changes(changes.changed, changes.missing if self.needs_inputs else [], []).reject_any()
        if not self.inputs:
            raise NotApplicable("they are not here" if changes.missing else "the report records none")
        return f"{len(self.inputs):,} of {len(inputs_of(self.report)):,} are here, as the report records"

    def _result_changes(self) -> Changes:
        return Changes.between(results_of(self.report), self.results or {})

    def _input_changes(self) -> Changes:
        return Changes.between(inputs_of(self.report), self.inputs)


def _any_exists(start: str, names: Iterable[str]) -> bool:
    return any(os.path.exists(on_disk(os.path.join(start, name))) for name in names)
