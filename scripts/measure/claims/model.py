"""A claim, the evidence it may use, and what came of it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

Status = Literal["reproduced", "differs", "cannot be run here"]


class MissingError(Exception):
    """The evidence is not on this machine, so the claim counts as not run."""


@dataclass(frozen=True)
class Finding:
    status: Status
    measured: str
    reason: str = ""


def judged(holds: object, measured: str, reason: str = "") -> Finding:
    return Finding("reproduced" if holds else "differs", measured, reason)


def not_run(reason: str, measured: str = "") -> Finding:
    return Finding("cannot be run here", measured, reason)


class Evidence:
    """Public data for runs that take seconds, and the saved reports of those that take minutes."""

    def __init__(self, data: Path | None, reports: Path) -> None:
        self._data, self._reports = data, reports
        self.used: dict[str, None] = {}

    def data(self, name: str) -> Path:
        if self._data is None or not (self._data / name).exists():
            raise MissingError(f"It needs {name} in the folder of public data (--data).")
        return self._data / name

    def saved(self, name: str, part: str | None = None) -> Any:
        path = self._reports / f"{name}.json"
        stored = json.loads(path.read_bytes()) if path.exists() else None
        if stored is None or (part is not None and part not in stored):
            raise MissingError(f"It needs a whole {path.name} among the reports.")
        self.used[path.name] = None
        return stored if part is None else stored[part]


@dataclass(frozen=True)
class Claim:
    section: str
    paper: str
    check: Callable[[Evidence], Finding]

    def row(self, evidence: Evidence) -> dict[str, Any]:
        evidence.used.clear()
        try:
            finding = self.check(evidence)
        except MissingError as error:
            finding = not_run(str(error))
        return {"section": self.section, "paper": self.paper, **vars(finding), "reports": list(evidence.used)}


def claim(section: str, paper: str) -> Callable[[Callable[[Evidence], Finding]], Claim]:
    return lambda check: Claim(section, paper, check)
