from typing import Annotated

import typer

from audit.cli import corpus_options as options
from audit.cli.output import Json, ReportFiles, conclude


def register(app: typer.Typer) -> None:
    app.command()(context)


def context(
    transcripts: Annotated[
        list[str],
        typer.Argument(
            metavar="TRANSCRIPT...",
            help="JSON Lines files with one model request on each line, or - for standard input.",
        ),
    ],
    command: Annotated[
        str | None,
        typer.Option(
            metavar="CMD",
            help="Audit this shell command instead of the proxy's shortening. It reads the requests as JSON "
            "Lines, from standard input or the file {}, and prints a shortened one for each.",
        ),
    ] = None,
    timeout: options.Timeout = 600,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Check that shortening requests loses no text.

    It shortens each request as audit serve would, or with --command, and says what that saves. It passes if
    every text is still there, or has a pointer to an earlier copy.

    \b
    For example:
      audit context requests.jsonl
    """
    from audit.checks.context.check import check_context

    conclude(
        lambda: check_context(transcripts, command=command, timeout=timeout), as_json, report, transcripts
    )
