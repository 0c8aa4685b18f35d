from typing import Annotated

import typer

from audit.cli.output import Json, ReportFiles, conclude


def register(app: typer.Typer) -> None:
    app.command()(equivalence)


def equivalence(
    corpus: Annotated[
        list[str] | None, typer.Argument(metavar="[CORPUS]...", help="Files. None, or -, is standard input.")
    ] = None,
    field: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Compare this field of JSON Lines. May repeat.")
    ] = None,
    split: Annotated[str, typer.Option(metavar="line|nul|paragraph", help="Where a record ends.")] = "line",
    strip_cr: Annotated[bool, typer.Option("--strip-cr", help="Leave one trailing CR uncompared.")] = False,
    expect_unique: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Fail on another count.")
    ] = None,
    expect_duplicates: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Fail on another count.")
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Does the output equal Python's set(), record for record?"""
    from audit.checks.equivalence import equivalence as check

    paths = corpus or ["-"]
    conclude(
        lambda: check(
            paths,
            fields=field or (),
            split=split,
            strip_cr=strip_cr,
            expect_unique=expect_unique,
            expect_duplicates=expect_duplicates,
        ),
        as_json,
        report,
        paths,
    )
