"""Whole processes on large files: checked once, then timed in turns."""

import hashlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from audit.errors import AuditError
from measure.contenders import LOOP, OURS, Contender, Workload
from measure.targets import fastest_peer

SINKS = ("null", "pipe")
# To /dev/null, straight after an untimed run of the same program.
AGAIN = "again"
# A contender this slow is timed fewer times: its spread cannot change who is fastest.
_SLOW_SECONDS = 2.0
_SLOW_ROUNDS = 3
_ENVIRONMENT = {**os.environ, "LC_ALL": "C"}


@dataclass
class _Entry:
    contender: Contender
    output: str = "not checked"
    peak_bytes: int | None = None
    seconds: dict[str, list[float]] = field(default_factory=lambda: {way: [] for way in (*SINKS, AGAIN)})

    def wants_round(self, number: int) -> bool:
        if self.output == "failed":
            return False
        return number < _SLOW_ROUNDS or min(self.seconds["null"]) < _SLOW_SECONDS


def measure(workload: Workload, contenders: Sequence[Contender], rounds: int) -> dict[str, Any]:
    entries = [_Entry(contender) for contender in contenders if contender.is_installed()]
    distinct = _check(workload, entries)
    for number in range(rounds):
        print(f"{workload.name}: round {number + 1} of {rounds}", file=sys.stderr)
        # Each round starts elsewhere, so that nobody always follows the same neighbour.
        start = number % len(entries)
        for entry in entries[start:] + entries[:start]:
            if entry.wants_round(number):
                for sink in SINKS:
                    entry.seconds[sink].append(time_process(entry.contender, workload.path, sink))
    _time_again(workload, entries, rounds)
    return {
        "workload": workload.name,
        "bytes": workload.path.stat().st_size,
        "records": _count_lines(workload.path),
        "distinct": distinct,
        "not_installed": [contender.name for contender in contenders if not contender.is_installed()],
        "contenders": [_summary(entry) for entry in entries],
    }


def _time_again(workload: Workload, entries: Sequence[_Entry], rounds: int) -> None:
    """Ours, the fastest peer and the loop, each on memory that it has only just freed."""
    fastest = fastest_peer({"contenders": [_summary(entry) for entry in entries]}, "null")
    chosen = [entry for entry in entries if entry.contender.name in (OURS, LOOP, fastest["name"])]
    for number in range(rounds):
        for entry in chosen:
            if entry.wants_round(number):
                time_process(entry.contender, workload.path)
                entry.seconds[AGAIN].append(time_process(entry.contender, workload.path))


def time_process(contender: Contender, path: Path, sink: str = "null") -> float:
    """Seconds from its start until it, and the pipe's reader, have ended."""
    if sink == "null":
        started = time.perf_counter()
        status = _run(contender, path, subprocess.DEVNULL)
    else:
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as reader:
            assert reader.stdin is not None
            started = time.perf_counter()
            status = _run(contender, path, reader.stdin)
    seconds = time.perf_counter() - started
    if status != 0:
        raise AuditError(f"{contender.name} ended with status {status} on {path.name}")
    return seconds


def _run(contender: Contender, path: Path, output: IO[bytes] | int, prefix: Sequence[str] = ()) -> int:
    with open(path if contender.reads_stdin else os.devnull, "rb") as stdin:
        command = [*prefix, *contender.command]
        return subprocess.call(
            command, stdin=stdin, stdout=output, stderr=subprocess.DEVNULL, env=_ENVIRONMENT
        )


def _check(workload: Workload, entries: Sequence[_Entry]) -> int:
    """Judges each output by the Python loop's, and returns its count. This also warms the cache."""
    with tempfile.TemporaryDirectory(prefix="merlin-benchmark-") as folder:
        expected, got, peak = (Path(folder, name) for name in ("expected", "got", "peak"))
        # A child of this process would start with this process's peak. GNU time's does not.
        prefix = (
            ["time", "-f", "%M", "-o", str(peak)] if sys.platform == "linux" and shutil.which("time") else []
        )
        for entry in sorted(entries, key=lambda entry: entry.contender.name != LOOP):
            path = expected if entry.contender.name == LOOP else got
            with path.open("wb") as output:
                status = _run(entry.contender, workload.path, output, prefix)
            if status != 0 and path is expected:
                raise AuditError(f"the Python loop cannot read {workload.name}")
            if status != 0:
                entry.output = "failed"
            elif entry.contender.role != "limit":
                entry.output = judge(expected, path)
            if prefix and status == 0:
                entry.peak_bytes = int(peak.read_text()) << 10
        if any(entry.contender.role == "ours" and entry.output != "identical" for entry in entries):
            raise AuditError(
                f"merlin-dedup and the Python loop disagree on {workload.name}; nothing was timed"
            )
        return _count_lines(expected)


def judge(expected: Path, got: Path) -> str:
    if _digest(got) == _digest(expected):
        return "identical"
    if got.stat().st_size < 30 and got.read_bytes() == b"%d\n" % _count_lines(expected):
        return "count only"
    return "reordered" if _unordered_digest(got) == _unordered_digest(expected) else "wrong"


def _digest(path: Path) -> bytes:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def _unordered_digest(path: Path) -> int:
    with path.open("rb") as lines:
        return sum(map(hash, lines))


def _count_lines(path: Path) -> int:
    with path.open("rb") as lines:
        return sum(1 for _ in lines)


def _summary(entry: _Entry) -> dict[str, Any]:
    timings = {
        sink: {"median": statistics.median(runs), "min": min(runs), "max": max(runs), "runs": len(runs)}
        for sink, runs in entry.seconds.items()
        if runs
    }
    about = {"name": entry.contender.name, "role": entry.contender.role}
    return {**about, "output": entry.output, "peak_bytes": entry.peak_bytes, **timings}
