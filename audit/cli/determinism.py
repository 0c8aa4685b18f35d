from typing import Annotated

import typer

from audit.cli.output import Json, ReportFiles, conclude


def register(app: typer.Typer) -> None:
    app.command()(determinism)


def determinism(
    corpus: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CORPUS]...",
            help="Files; - is standard input. Default: the seed-42 dataset and hard cases.",
        ),
    ] = None,
    field: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Compare this field of JSON Lines. May repeat.")
    ] = None,
    split: Annotated[str, typer.Option(metavar="line|nul|paragraph", help="Where a record ends.")] = "line",
    strip_cr: Annotated[bool, typer.Option("--strip-cr", help="Leave one trailing CR uncompared.")] = False,
    command: Annotated[
        str | None,
        typer.Option(
            metavar="CMD", help="Audit any program. The corpus is its standard input, or the file {}."
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="Hash this file or folder, which CMD writes. It is left as it was."
        ),
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Also build and run for x86_64-linux, aarch64-linux, s390x-linux, riscv64-linux, "
            "x86_64-windows, or all. May repeat.",
        ),
    ] = None,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Build each target again elsewhere, and expect the same bytes.")
    ] = False,
    soak: Annotated[
        int | None, typer.Option(metavar="N", help="Also call the library N times, and measure memory drift.")
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="The limit for each run.")] = 600,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Is the SHA-256 the same on every run and architecture?"""
    from audit.checks.determinism import determinism as check

    conclude(
        lambda: check(
            corpus or (),
            fields=field or (),
            split=split,
            strip_cr=strip_cr,
            command=command,
            output=output,
            targets=target or (),
            rebuild=rebuild,
            soak=soak,
            timeout=timeout,
        ),
        as_json,
        report,
        corpus or (),
    )
