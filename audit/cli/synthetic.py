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
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Where to write the dataset.  [default: synthetic_dataset.jsonl]",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of the texts and their order.")] = 42,
    records: Annotated[int, typer.Option(metavar="N", help="How many records to write.")] = 200_000,
    multiplicity: Annotated[
        float, typer.Option(metavar="RATIO", help="How many records for each distinct key.")
    ] = 2,
    check: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Write nothing, and say whether FILE is our dataset, the paper's, or neither.",
        ),
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Write the seed-42 dataset, and print its digest.

    The dataset is the same on every machine. Its counts, and the engine's output on it, are checked.

    \b
    For example:
      audit synthetic -o dataset.jsonl
    """
    from audit.checks.synthetic.check import FILE_NAME
    from audit.checks.synthetic.check import synthetic as make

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
