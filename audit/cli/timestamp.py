import json
from typing import Annotated

import typer

from audit.cli.output import Json, ReportFiles, conclude

Roots = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="Root certificates to trust, in PEM or DER. May repeat.  [default: FreeTSA's root]",
    ),
]
Untrusted = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="Intermediate certificates that the stamp lacks. They are never roots. May repeat.",
    ),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Check or prove that a document existed by some time.",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    group.command()(verify)
    group.command()(create)
    group.command()(show)
    app.add_typer(group, name="timestamp")


def verify(
    document: Annotated[str | None, typer.Argument(metavar="[DOC]", help="The stamped document.")] = None,
    stamp: Annotated[
        str | None, typer.Option(metavar="FILE", help="The stamp.  [default: DOC.tsr, else DOC.ots]")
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
        str | None,
        typer.Option(metavar="NUMBER", help="Fail unless the stamp has this serial: 0x049CB8D0, or decimal."),
    ] = None,
    inherits: Annotated[
        str | None,
        typer.Option(
            metavar="EARLIER_DOC", help="Also verify this document's stamp, and that it came first."
        ),
    ] = None,
    inherits_stamp: Annotated[
        str | None, typer.Option(metavar="FILE", help="That document's stamp.  [default: EARLIER_DOC.tsr]")
    ] = None,
    protocol: Annotated[
        str | None,
        typer.Option(
            metavar="PROTOCOL",
            help="DOC is a report: check that it names this protocol, which was stamped first.",
        ),
    ] = None,
    protocol_roots: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Root certificates to trust for the protocol's stamp. May repeat.  [default: as --roots]",
        ),
    ] = None,
    block_header: Annotated[
        str | None, typer.Option(metavar="FILE", help="For OpenTimestamps: the Bitcoin block's header.")
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Check a document's stamp, offline.

    It passes if the stamp, of RFC 3161 or OpenTimestamps, proves that this very document existed by its
    time.

    \b
    For example:
      audit timestamp verify protocol.md --before 2026-05-06
    """
    from audit.checks.timestamp.verify import verify_timestamp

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
            block_header=block_header,
            protocol=protocol,
            protocol_roots=protocol_roots or None,
        ),
        as_json,
        report,
        filter(None, [document, stamp, inherits, inherits_stamp, *(roots or ()), *(untrusted or ())]),
    )


def create(
    document: Annotated[str, typer.Argument(metavar="DOC", help="The document to stamp.")],
    tsa: Annotated[
        str | None, typer.Option(metavar="URL", help="The authority's address.  [default: FreeTSA's]")
    ] = None,
    stamp: Annotated[
        str | None, typer.Option(metavar="FILE", help="A new file for the stamp.  [default: DOC.tsr]")
    ] = None,
    roots: Roots = None,
    untrusted: Untrusted = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The time limit for the whole exchange.  [default: 30]"),
    ] = None,
    user: Annotated[str | None, typer.Option(metavar="NAME", help="Log in to the authority as NAME.")] = None,
    password_env: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The environment variable that holds the password.  [default: TSA_PASSWORD]"
        ),
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Have an authority stamp a document.

    Only the document's SHA-256 is sent. The stamp is verified before it is saved.

    \b
    For example:
      audit timestamp create protocol.md
    """
    from audit.checks.timestamp.create import FREETSA_URL, TIMEOUT_SECONDS, create_timestamp

    conclude(
        lambda: create_timestamp(
            document,
            tsa=FREETSA_URL if tsa is None else tsa,
            stamp=stamp,
            roots=roots or None,
            untrusted=untrusted or (),
            timeout_seconds=TIMEOUT_SECONDS if timeout is None else timeout,
            user=user,
            password_env=password_env,
        ),
        as_json,
        report,
        filter(None, [document, stamp, *(roots or ()), *(untrusted or ())]),
    )


def show(
    stamp: Annotated[str, typer.Argument(metavar="STAMP", help="An RFC 3161 or OpenTimestamps stamp.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a stamp says, without verifying it.

    It needs no document. Anyone could have written what it shows.

    \b
    For example:
      audit timestamp show protocol.md.tsr
    """
    from audit.checks.timestamp.layout import unverified
    from audit.checks.timestamp.show import describe_stamp
    from audit.report.terminal import render_blocks

    facts = describe_stamp(stamp)
    print(json.dumps(facts, indent=2) if as_json else render_blocks(unverified(stamp, facts)))
