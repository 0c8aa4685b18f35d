from typing import Annotated

import typer

from audit.cli.output import Json, ReportFiles, conclude

Roots = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="Trust anchors, in PEM or DER. May repeat. Default: FreeTSA's root."),
]
Untrusted = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="Certificates that the stamp lacks. Never anchors. May repeat."),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Did this document exist by then?", no_args_is_help=True, rich_markup_mode=None)
    group.command()(verify)
    group.command()(create)
    app.add_typer(group, name="timestamp")


def verify(
    document: Annotated[str | None, typer.Argument(metavar="DOC", help="The stamped file.")] = None,
    stamp: Annotated[
        str | None, typer.Option(metavar="FILE", help="A response or a bare token. Default: DOC.tsr.")
    ] = None,
    digest: Annotated[
        str | None, typer.Option(metavar="HEX", help="The document's digest, in place of DOC.")
    ] = None,
    roots: Roots = None,
    untrusted: Untrusted = None,
    before: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="Fail unless the stamp is earlier: 2026-05-06 (from 00:00 UTC) or 2026-05-06T09:30+03:00.",
        ),
    ] = None,
    serial: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Fail on another serial: 0x049CB8D0, or decimal.")
    ] = None,
    inherits: Annotated[
        str | None,
        typer.Option(metavar="EARLIER_DOC", help="Verify its stamp too, and that it was stamped first."),
    ] = None,
    inherits_stamp: Annotated[
        str | None, typer.Option(metavar="FILE", help="The earlier stamp. Default: EARLIER_DOC.tsr.")
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Check a document's RFC 3161 stamp, offline."""
    from audit.checks.timestamp import verify_timestamp

    conclude(
        lambda: verify_timestamp(
            document,
            stamp=stamp,
            digest=digest,
            roots=roots or None,
            untrusted=untrusted or (),
            before=before,
            serial=serial,
            inherits=inherits,
            inherits_stamp=inherits_stamp,
        ),
        as_json,
        report,
        filter(None, [document, stamp, inherits, inherits_stamp, *(roots or ()), *(untrusted or ())]),
    )


def create(
    document: Annotated[str, typer.Argument(metavar="DOC", help="The file to stamp.")],
    tsa: Annotated[str | None, typer.Option(metavar="URL", help="The authority. Default: FreeTSA.")] = None,
    stamp: Annotated[
        str | None, typer.Option(metavar="FILE", help="A new file for the stamp. Default: DOC.tsr.")
    ] = None,
    roots: Roots = None,
    untrusted: Untrusted = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The limit for the whole exchange. Default: 30.")
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Have an authority stamp a document. Only its SHA-256 is sent."""
    from audit.checks.timestamp.create import FREETSA_URL, TIMEOUT_SECONDS, create_timestamp

    conclude(
        lambda: create_timestamp(
            document,
            tsa=FREETSA_URL if tsa is None else tsa,
            stamp=stamp,
            roots=roots or None,
            untrusted=untrusted or (),
            timeout_seconds=TIMEOUT_SECONDS if timeout is None else timeout,
        ),
        as_json,
        report,
        filter(None, [document, stamp, *(roots or ()), *(untrusted or ())]),
    )
