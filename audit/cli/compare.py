from typing import Annotated

import typer

from audit.cli.output import Json, ReportFiles, conclude


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    reports: Annotated[
        list[str], typer.Argument(metavar="REPORT", help="JSON reports of determinism or synthetic.")
    ],
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Did these machines get the same digests?"""
    from audit.checks.compare import compare as check

    conclude(lambda: check(reports), as_json, report, reports)
