"""Starts one of the scripts."""

import subprocess
import sys
from collections.abc import Callable

import typer

from audit.errors import AuditError


def run_command(function: Callable[..., None], name: str) -> None:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command()(function)
    try:
        app(prog_name=f"scripts/{name}")
    except (AuditError, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"{name}: {error}")
