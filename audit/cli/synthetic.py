import os
from typing import Annotated

import typer

from audit.cli.output import Json, ReportFiles, conclude
from audit.errors import AuditError


def register(app: typer.Typer) -> None:
    app.command()(synthetic)


def synthetic(
    output: Annotated[
        str | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write there. Default: synthetic_dataset.jsonl."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Decides the texts and their order.")] = 42,
    records: Annotated[int, typer.Option(metavar="N", help="How many lines.")] = 200_000,
    multiplicity: Annotated[
        float, typer.Option(metavar="RATIO", help="The redundancy: lines for each distinct text.")
    ] = 2,
    check: Annotated[
        str | None, typer.Option(metavar="FILE", help="Say whether FILE is ours, the paper's, or neither.")
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Write the seed-42 dataset, audit it and print its digest."""
    from audit.checks.synthetic import FILE_NAME
    from audit.checks.synthetic import synthetic as make

    if output is None and check is None:
        output = FILE_NAME
        # The paper's own file has this name too, and nobody asked for it to be replaced.
        if os.path.exists(output):
            found = make(check=output, seed=seed, records=records, multiplicity=multiplicity)
            if found.result["origin"] != "ours":
                raise AuditError(f"{output} exists and holds something else; -o {output} replaces it")
    if output is not None and os.path.realpath(output) in map(os.path.realpath, report or ()):
        raise AuditError(f"{output} is named for both the dataset and the report")
    conclude(
        lambda: make(output, seed=seed, records=records, multiplicity=multiplicity, check=check),
        as_json,
        report,
        [check] if check else [],
    )
