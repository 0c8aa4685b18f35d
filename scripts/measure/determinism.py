"""Writes reports/determinism.* and reports/soak.*, from the engine's own audit. It needs QEMU and Wine."""

import shlex
import subprocess
import sys

from measure.command import run_command
from measure.machine import REPORTS

_OPTIONS = {"determinism": ["--target", "all", "--rebuild"], "soak": ["--soak", "28800"]}


def main() -> None:
    """Audits the engine on every target, then in a long run, and saves both reports."""
    for name, options in _OPTIONS.items():
        page = REPORTS / f"{name}.md"
        command = ["audit", "determinism", *options]
        reports = ["--report", str(page.with_suffix(".json")), "--report", str(page)]
        subprocess.run([sys.executable, "-P", "-m", *command, *reports], check=True)
        with page.open("a", encoding="utf-8") as stream:
            stream.write("\n## Command\n\n`scripts/report determinism` makes this report, by running:\n\n")
            stream.write(f"```sh\n{shlex.join(command)}\n```\n")


if __name__ == "__main__":
    run_command(main, "report determinism")
