from typing import Annotated

import typer

from audit.cli.output import Json, ReportFiles, conclude


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    reports: Annotated[
        list[str],
        typer.Argument(
            metavar="REPORT...", help="Two or more JSON reports of audit determinism or audit synthetic."
        ),
    ],
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Check that reports from several machines agree.

    It passes if the reports cover the same inputs and have the same digests.

    \b
    For example:
      audit compare linux.json macos.json
    """
    from audit.checks.compare.check import compare as check

    conclude(lambda: check(reports), as_json, report, reports)
