"""Checks that `audit conformance` catches each faulty tool in fixtures/conformance/tools.py.

Each tool has one case that is meant to catch it. The tests run only that case; this runs the whole audit.
"""

import runpy
import shlex
import sys
from typing import Annotated

import typer

from audit import conformance
from measure.command import run_command
from measure.machine import FIXTURES

_TOOLS = FIXTURES / "conformance" / "tools.py"


def main(names: Annotated[list[str] | None, typer.Argument(help="Default: every tool.")] = None) -> None:
    """Audits each faulty tool, and exits with 1 if one passes the case that is meant to catch it."""
    broken = runpy.run_path(str(_TOOLS))["BROKEN"]
    if unknown := [name for name in names or () if name not in broken]:
        raise typer.BadParameter(f"there is no tool {unknown[0]!r}. Choose from: {', '.join(broken)}")
    missed = 0
    for name in names or broken:
        report = conformance(command=shlex.join([sys.executable, "-IS", str(_TOOLS), name]), examples=5)
        cases = [failure["case"] for failure in report.result["failures"]]
        missed += broken[name][0] not in cases
        print(
            f"{name:30} {report.verdict} {report.environment['seconds']:5.1f} s  {', '.join(cases)}",
            flush=True,
        )
    print(f"Missed: {missed}")
    if missed:
        raise typer.Exit(1)


if __name__ == "__main__":
    run_command(main, "report broken_tools")
