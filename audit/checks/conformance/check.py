"""Runs the hard cases, then random ones, and shrinks each failure."""

import functools
import os
import shlex
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from audit.checks import audited
from audit.checks.conformance.hard_cases import TELLING, hard_cases
from audit.checks.conformance.random_inputs import random_inputs
from audit.checks.conformance.shrinking import Shrinker
from audit.corpus.records import delimiter_of
from audit.errors import AuditError, file_error
from audit.files import StrPath, replacing
from audit.judge.excerpts import literal
from audit.judge.findings import Findings
from audit.progress import Progress
from audit.report import Report, environment
from audit.verify.subject import Subject, judge_bytes

_QUOTED_RECORDS_MAX = 8
_REMEMBERED_INPUT_BYTES_MAX = 4096
_LF_FOR_NUL = bytes.maketrans(b"\n\0", b"\0\n")


@audited(writes=("save",))
def conformance(
    *,
    command: str | None = None,
    unordered: bool = False,
    split: str = "line",
    seed: int = 42,
    examples: int = 200,
    timeout: float = 60,
    save: StrPath | None = None,
) -> Report:
    """Looks for an input that the engine, or `command`, gets wrong. `save` is a folder for them."""
    started = time.monotonic()
    subject = Subject(command, timeout, unordered)
    if split not in ("line", "nul"):
        raise AuditError(f"--split takes line or nul, not {split!r}")
    if examples < 0:
        raise AuditError("--examples takes a number, 0 or more")
    if save is not None:
        try:
            os.makedirs(save, exist_ok=True)
        except OSError as error:
            raise file_error("make the folder", os.fspath(save), error) from error

    named = {case.name: case for case in hard_cases()}
    drawn = {f"random-{number}": data for number, data in enumerate(random_inputs(seed, examples), 1)}
    judge = _remembering(functools.partial(judge_bytes, subject=subject, split=split))
    verdicts: dict[str, str] = {}
    failures: list[dict[str, Any]] = []
    spared: list[str] = []
    stop = None
    with Progress("testing", total=len(named) + len(drawn)) as progress:
        for name in [*named, *drawn]:
            case = named.get(name)
            if case and case.is_large and any(verdicts.get(one) == "fail" for one in TELLING):
                spared.append(name)
                continue
            data = case.make() if case else drawn[name]
            data = data.translate(_LF_FOR_NUL) if split == "nul" else data
            findings = judge(data)
            if findings.unfinished:
                stop = f"on {name}, {findings.unfinished}"
                break
            verdicts[name] = "pass" if findings.passed else "fail"
            # Random inputs mostly fail alike, so one of each kind of violation is enough.
            known = {failure["kind"] for failure in failures if name in drawn and failure["case"] in drawn}
            if new := [violation for violation in findings.violations if violation.kind not in known]:
                shrinker = Shrinker(data, new[0], judge, delimiter_of(split))
                shrinker.drop_records()
                if name in drawn:
                    shrinker.drop_bytes()
                    shrinker.drop_records()
                fault = case.fault if case else None
                failures.append(
                    {"case": name, "fault": fault, **_failure(name, shrinker, subject, split, save)}
                )
            if len(verdicts) == 1 and "crashed" in findings.counts:
                stop = "the command crashed on the plainest one"
                break
            progress.advance()

    left = len(named) + len(drawn) - len(verdicts) - len(spared)
    not_checked = [f"{left:,} cases, because {stop}."] if stop else []
    if spared:
        not_checked.append(f"The largest cases, since it fails a plainer one: {', '.join(spared)}.")
    not_checked += ["The order of the output, as --unordered asks."] * unordered
    not_checked += ["Random inputs, as --examples 0 asks."] * (not examples)
    return Report(
        audit="conformance",
        verdict="fail" if failures else "inconclusive" if stop else "pass",
        result={
            "command": command,
            "unordered": unordered,
            "split": split,
            "seed": seed,
            "cases": len(verdicts),
            "hard_cases": {name: verdicts.get(name, "not run") for name in named},
            "random_cases": sum(name in drawn for name in verdicts),
            "random_cases_failed": sum(verdicts.get(name) == "fail" for name in drawn),
            "failures": failures,
        },
        not_checked=not_checked,
        environment=environment(started, hypothesis=metadata.version("hypothesis")),
    )


def _remembering(judge: Callable[[bytes], Findings]) -> Callable[[bytes], Findings]:
    """Many failures shrink through the same few small inputs."""
    remembered = functools.cache(judge)
    return lambda data: (remembered if len(data) <= _REMEMBERED_INPUT_BYTES_MAX else judge)(data)


def _failure(
    name: str, shrunk: Shrinker, subject: Subject, split: str, save: StrPath | None
) -> dict[str, Any]:
    file = replay = None
    if save is not None:
        file = os.fspath(Path(save, f"{name}.txt"))
        with replacing(file) as stream:
            stream.write(shrunk.data)
        words = ["audit", "equivalence", f"./{file}" if file.startswith("-") else file, "--raw"]
        words += ["--split", split] * (split != "line") + ["--unordered"] * subject.unordered
        replay = shlex.join(words + (["--command", subject.command] if subject.command else []))
    violation = shrunk.violation
    return {
        "kind": violation.kind,
        "message": violation.message,
        "expected": violation.expected,
        "got": violation.got,
        "context": violation.context,
        "records": len(shrunk.records),
        "input": [literal(record) for record in shrunk.records[:_QUOTED_RECORDS_MAX]],
        "ends_with_delimiter": shrunk.data.endswith(delimiter_of(split)),
        "file": file,
        "replay": replay,
    }
