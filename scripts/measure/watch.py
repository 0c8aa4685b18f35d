"""Runs `audit` as a user would, and measures it from outside."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from audit.errors import AuditError

_AUDIT = str(Path(sys.executable).with_name("audit"))
SAMPLE_SECONDS = 0.05


@dataclass(frozen=True)
class Measured:
    report: dict[str, Any]
    seconds: float
    # Of the command and all its children, as are the peaks. The peaks are 0 unless they were sampled.
    cpu_seconds: float
    peak_memory_bytes: int
    peak_disk_bytes: int


def run_audit(arguments: Sequence[str], folder: Path, scratch: Path | None = None) -> Measured:
    """Runs in `folder`. With `scratch`, temporary files go there, and memory and disk are sampled."""
    variables: Mapping[str, str] = {**os.environ, "TMPDIR": str(scratch.resolve())} if scratch else os.environ
    memory_bytes = disk_bytes = 0
    free_bytes = shutil.disk_usage(scratch or folder).free
    before, started = os.times(), time.perf_counter()
    with (
        tempfile.TemporaryFile() as output,
        subprocess.Popen([_AUDIT, *arguments, "--json"], cwd=folder, stdout=output, env=variables) as process,
    ):
        while scratch and process.poll() is None:
            memory_bytes = max(memory_bytes, _resident_bytes(process.pid))
            disk_bytes = max(disk_bytes, free_bytes - shutil.disk_usage(scratch).free)
            time.sleep(SAMPLE_SECONDS)
        process.wait()
        seconds, after = time.perf_counter() - started, os.times()
        output.seek(0)
        if not (printed := output.read()):
            raise AuditError(f"audit ended with status {process.returncode}, and gave no report")
    cpu_seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return Measured(json.loads(printed), seconds, cpu_seconds, memory_bytes, disk_bytes)


def _resident_bytes(pid: int) -> int:
    """A child that has not yet started its own program shows its parent's memory, and is left out."""
    total = 0
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        total, command = parent.memory_info().rss, parent.cmdline()
        for child in parent.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if child.cmdline() != command:
                    total += child.memory_info().rss
    return total
