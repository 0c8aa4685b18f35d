"""What the `audit` command costs beyond the least that a Python program could."""

import compileall
import subprocess
import sys
from functools import partial
from pathlib import Path

from measure.contenders import LOOP, python_peer
from measure.latency import in_turns
from measure.machine import ROOT

HELP = "audit --help"
EMPTY = "an empty typer program's --help"
EQUIVALENCE = "audit equivalence"

_AUDIT = str(Path(sys.executable).with_name("audit"))
# Plain help, as ours is: with typer's default, rich, the empty program would be slower.
_EMPTY_PROGRAM = "import typer; app = typer.Typer(rich_markup_mode=None); app.command()(lambda: None); app()"


def _in_turns(commands: dict[str, list[str]], runs: int) -> dict[str, dict[str, float]]:
    # As pip leaves an installed package. A checkout may have no bytecode.
    compileall.compile_dir(ROOT / "audit", quiet=1)
    run = partial(subprocess.run, stdout=subprocess.DEVNULL, check=True)
    return in_turns({name: partial(run, command) for name, command in commands.items()}, runs)


def start_up(runs: int) -> dict[str, dict[str, float]]:
    return _in_turns(
        {HELP: [_AUDIT, "--help"], EMPTY: [sys.executable, "-c", _EMPTY_PROGRAM, "--help"]}, runs
    )


def equivalence(path: Path, runs: int) -> dict[str, dict[str, float]]:
    return _in_turns(
        {EQUIVALENCE: [_AUDIT, "equivalence", str(path)], LOOP: python_peer("loop", str(path))}, runs
    )
