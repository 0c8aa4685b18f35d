"""The options and the ending that every audit command shares."""

import os
import shutil
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from audit.files import StrPath
    from audit.report import Report

Json = Annotated[bool, typer.Option("--json", help="Print the report as JSON.")]
ReportFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--report", metavar="FILE", help="Also save the report, as .json, .md or .html. May repeat."
    ),
]
Protocol = Annotated[
    str | None,
    typer.Option(
        metavar="DOC", help="A stamped study protocol. Verify its stamp first, and name it in the report."
    ),
]
ProtocolRoots = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="Root certificates to trust for the protocol's stamp. May repeat.  [default: FreeTSA's root]",
    ),
]

# The running command's --protocol and --protocol-roots, which `shared` adds to it and `conclude` acts on.
PROTOCOL: ContextVar[tuple[str | None, list[str] | None]] = ContextVar("protocol", default=(None, None))


def conclude(
    run: "Callable[[], Report]", as_json: bool, files: list[Path] | None, inputs: "Iterable[StrPath]" = ()
) -> NoReturn:
    """Runs an audit, shows and saves its report (never over `inputs`), and exits with its verdict."""
    from audit.checks import under_protocol
    from audit.files import check_writable
    from audit.report.model import view_for

    protocol, roots = PROTOCOL.get()
    inputs = [*inputs, *filter(None, [protocol, *(roots or ())])]
    for file in files or ():
        view_for(file)
        check_writable(file, inputs)
    report = under_protocol(run, protocol, roots)
    try:
        print(report.to_json() if as_json else _for_the_screen(report), end="", flush=True)
    except BrokenPipeError:
        # The verdict stands, and the interpreter's last flush must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # Those found in folders, too.
    inputs = [source["path"] for source in (*report.inputs, *report.result.get("output_files", ()))]
    for file in files or ():
        check_writable(file, inputs)
        report.save(file)
    raise typer.Exit(report.exit_code)


def _for_the_screen(report: "Report") -> str:
    from audit.report import terminal

    if not sys.stdout.isatty():
        return terminal.render(report) + "\n"
    return terminal.render(report, not os.environ.get("NO_COLOR"), shutil.get_terminal_size().columns) + "\n"
