"""Runs the fuzzers side by side, for longer than CI does."""

import os
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

import typer

from audit.errors import AuditError
from measure.command import run_command
from measure.machine import ROOT

_BUILT = ROOT / "build" / "fuzz"
_PROGRAMS = ([str(_BUILT / "bin" / "merlin-fuzz")], [sys.executable, "-m", "tests.fuzz.parsers"])


def fuzz(
    names: Annotated[list[str] | None, typer.Argument(help="Default: all of them.")] = None,
    seconds: Annotated[int, typer.Option(min=0, help="0 runs one case.")] = 600,
    seed: Annotated[int | None, typer.Option(min=0, help="Of the first case. Default: random.")] = None,
) -> None:
    """Runs each fuzzer in a process of its own, in a build with safety checks, and says how far it got."""
    subprocess.run([sys.executable, ROOT / "engine" / "make.py", "fuzz", "--prefix", _BUILT], check=True)
    programs = {
        name: program
        for program in _PROGRAMS
        for name in subprocess.check_output([*program, "--list"], cwd=ROOT, text=True).split()
    }
    names = names or list(programs)
    if unknown := set(names) - set(programs):
        raise AuditError(f"there is no fuzzer {min(unknown)}; there are {', '.join(programs)}")
    first = random.getrandbits(48) if seed is None else seed
    print(f"from seed {first}\n{'fuzzer':16}{'cases':>12}{'wall s':>8}{'CPU s':>8}", flush=True)
    with ThreadPoolExecutor(len(names)) as pool:
        runs = [pool.submit(_run, name, [*programs[name], name, str(first), str(seconds)]) for name in names]
    sys.exit(0 if all(run.result() for run in runs) else 1)


def _run(name: str, command: list[str]) -> bool:
    started = time.monotonic()
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    cases = "FAILED" if status else f"{int(printed):,}"
    wall, cpu = time.monotonic() - started, usage.ru_utime + usage.ru_stime
    print(f"{name:16}{cases:>12}{wall:8.0f}{cpu:8.1f}", flush=True)
    return status == 0


if __name__ == "__main__":
    run_command(fuzz, "fuzz")
