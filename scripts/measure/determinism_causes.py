"""Writes reports/determinism-causes.md: what `audit determinism` finds in small faulty programs."""

import contextlib
import os
import platform
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any
from unittest import mock

from audit import Report, determinism
from audit.native.cache import cache_folder
from audit.report.blocks import Table, Text
from audit.report.markdown import render_blocks
from measure.command import run_command
from measure.machine import FIXTURES, REPORTS

PROGRAMS = tomllib.loads((FIXTURES / "determinism" / "programs.toml").read_text("utf-8"))


def audit_example(program: dict[str, Any]) -> Report:
    """Audits one program, in a fresh working directory and with a fresh home directory."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("home", "work"):
            Path(scratch, name).mkdir()
        variables = {
            "HOME": f"{scratch}/home",
            "MERLIN_AUDIT_CACHE": str(cache_folder()),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        }
        with mock.patch.dict(os.environ, variables), contextlib.chdir(Path(scratch, "work")):
            subprocess.run(program.get("setup", "true"), shell=True, check=True)
            return determinism(FIXTURES / "orders.log", command=program["command"])


def main() -> None:
    """Audits each program in fixtures/determinism/programs.toml, and saves the page."""
    rows = []
    for program in PROGRAMS.values():
        report = audit_example(program)
        culprits = report.result["culprits"]
        named = (
            "environment, and all that set a variable" if "environment" in culprits else ", ".join(culprits)
        )
        rows.append([program["cause"], report.verdict, named or None, program.get("unseen")])
    failed = [row for row in rows if row[1] == "fail"]
    summary = (
        f"Of {len(rows)} small programs that depend on their surroundings, {len(failed)} fail the audit, "
        f"and it names a culprit for {sum(bool(row[2]) for row in failed)} of those. Measured on "
        f"{platform.machine()} {platform.system()} with {' '.join(platform.libc_ver())} and "
        f"{os.cpu_count()} processors."
    )
    table = Table(rows, ["The program", "Verdict", "Culprit", "Why it cannot be seen"])
    (REPORTS / "determinism-causes.md").write_text(
        f"# What the determinism audit finds\n\n{render_blocks([Text(summary), table])}\n## Command\n\n"
        "The programs are in [programs.toml](../fixtures/determinism/programs.toml).\n\n"
        "```sh\nscripts/report determinism_causes\n```\n"
    )


if __name__ == "__main__":
    run_command(main, "report determinism_causes")
