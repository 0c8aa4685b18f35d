from typing import Annotated

import typer

from audit.cli import corpus_options as options
from audit.cli.output import Json, ReportFiles, conclude


def register(app: typer.Typer) -> None:
    app.command()(conformance)


def conformance(
    command: options.Command = None,
    unordered: options.Unordered = False,
    split: Annotated[str, typer.Option(metavar="line|nul", help="Where the command's records end.")] = "line",
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of the random cases.")] = 42,
    examples: Annotated[int, typer.Option(metavar="N", help="How many random cases to try.")] = 200,
    timeout: options.Timeout = 60,
    save: Annotated[
        str | None,
        typer.Option(
            metavar="FOLDER", help="Save each failing input here, shrunk, as a file for audit equivalence."
        ),
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Look for an input that a deduplicator gets wrong.

    It runs hard cases, each made for a known fault, and then random ones. An input that fails is shrunk to
    a few records. It audits the engine, unless you give --command.

    \b
    For example:
      audit conformance --command 'LC_ALL=C sort -u' --unordered
    """
    from audit.checks.conformance.check import conformance as check

    conclude(
        lambda: check(
            command=command,
            unordered=unordered,
            split=split,
            seed=seed,
            examples=examples,
            timeout=timeout,
            save=save,
        ),
        as_json,
        report,
    )
