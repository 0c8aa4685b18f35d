from typing import Annotated

import typer

from audit.cli.output import Json, ProtocolGit, ProtocolRoots, PublicRoots, ReportFiles, conclude


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    saved: Annotated[str, typer.Argument(metavar="REPORT", help="A report that was saved as JSON.")],
    inputs: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="A file or folder to search for inputs that moved. May repeat."),
    ] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SETTING",
            help="Use the command, address or path that the report records for this setting, such as "
            "command. May repeat.",
        ),
    ] = None,
    into: Annotated[
        str | None,
        typer.Option(
            metavar="FOLDER", help="Write the audit's outputs here, instead of where the report says."
        ),
    ] = None,
    protocol: Annotated[
        str | None,
        typer.Option(metavar="DOC", help="Your own copy of the protocol that the report must name."),
    ] = None,
    protocol_roots: ProtocolRoots = None,
    git: ProtocolGit = None,
    public_roots: PublicRoots = False,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Run a report's audit again, and compare the results.

    It passes if the result is the same, whatever the verdict was. A command in the report runs only if you
    allow it.

    \b
    For example:
      audit replay result.json --inputs data --allow command
    """
    from audit.checks.replay.check import replay as check

    conclude(
        lambda: check(
            saved,
            inputs=inputs or (),
            allow=allow or (),
            into=into,
            protocol=protocol,
            protocol_roots=protocol_roots or None,
            git=git,
            public_roots=public_roots,
        ),
        as_json,
        report,
        filter(None, [saved, protocol, *(inputs or ()), *(protocol_roots or ())]),
    )
