"""What the programs share: the command line, and saving their results."""

import json
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import typer

from audit.errors import AuditError


def run_command(function: Callable[..., None], name: str) -> None:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command()(function)
    try:
        app(prog_name=f"scripts/{name}")
    except (AuditError, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"{name}: {error}")


def publish(name: str, results: Mapping[str, object], page: str, folder: Path | None) -> None:
    """Prints the page. Given a folder, it also saves NAME.md and NAME.json there."""
    print(page, end="")
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.json").write_text(json.dumps(results, indent=1) + "\n")
        (folder / f"{name}.md").write_text(page, encoding="utf-8")
