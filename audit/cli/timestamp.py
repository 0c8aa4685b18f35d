import json
import os
from typing import Annotated

import typer

from audit.cli.output import Json, PublicRoots, ReportFiles, conclude, refuse_reports_in

Roots = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PATH",
        help="Root certificates to trust: PEM, DER, sigstore's trusted_root.json, or a folder of those. "
        "May repeat.  [default: FreeTSA's root]",
    ),
]
Untrusted = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="Intermediate certificates that the stamp lacks. They are never roots. May repeat.",
    ),
]
ProtocolRoots = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PATH",
        help="Root certificates to trust for the protocol's stamp. May repeat.  [default: as --roots]",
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
    group.command()(pack)
    group.command()(show)
    app.add_typer(group, name="timestamp")


def verify(
    documents: Annotated[
        list[str] | None,
        typer.Argument(metavar="[DOC]...", help="Stamped files or folders, or packs of a study."),
    ] = None,
    stamp: Annotated[
        str | None, typer.Option(metavar="FILE", help="The stamp.  [default: DOC.tsr, else DOC.ots]")
    ] = None,
    digest: Annotated[
        str | None, typer.Option(metavar="HEX", help="The document's digest, in place of DOC.")
    ] = None,
    roots: Roots = None,
    public_roots: PublicRoots = False,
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
    protocol_roots: ProtocolRoots = None,
    git: Annotated[
        str | None,
        typer.Option(
            metavar="REV",
            help="Check this commit's files, in --protocol, else in DOC, else in the current folder.",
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
    time. For a folder or a pack, every file is checked too.

    \b
    For example:
      audit timestamp verify protocol.md --before 2026-05-06
      audit timestamp verify study.zip --public-roots
    """
    from audit.checks.timestamp.verify import verify_timestamp

    named = documents or []
    if git is None:
        refuse_reports_in([one for one in (*named, protocol, inherits) if one and os.path.isdir(one)], report)
    conclude(
        lambda: verify_timestamp(
            named[0] if len(named) == 1 else named or None,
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
            git=git,
            public_roots=public_roots,
        ),
        as_json,
        report,
        filter(None, [*named, stamp, inherits, inherits_stamp, *(roots or ()), *(untrusted or ())]),
    )


def create(
    document: Annotated[
        str | None, typer.Argument(metavar="[DOC]", help="The file or folder to stamp.")
    ] = None,
    git: Annotated[
        str | None,
        typer.Option(
            metavar="REV", help="Stamp this commit's files. The repository is DOC, else the current folder."
        ),
    ] = None,
    tsa: Annotated[
        str | None, typer.Option(metavar="URL", help="The authority's address.  [default: FreeTSA's]")
    ] = None,
    stamp: Annotated[
        str | None, typer.Option(metavar="FILE", help="A new file for the stamp.  [default: DOC.tsr]")
    ] = None,
    roots: Roots = None,
    public_roots: PublicRoots = False,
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

    Only the document's SHA-256 is sent. The stamp is verified before it is saved. For a folder or a commit,
    the document is a manifest of its files, such as FOLDER.sha256.

    \b
    For example:
      audit timestamp create protocol.md
      audit timestamp create --git HEAD
    """
    from audit.checks.timestamp.create import FREETSA_URL, TIMEOUT_SECONDS, create_timestamp

    if git is None and document and os.path.isdir(document):
        refuse_reports_in([document], report)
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
            git=git,
            public_roots=public_roots,
        ),
        as_json,
        report,
        filter(None, [document, stamp, *(roots or ()), *(untrusted or ())]),
    )


def pack(
    saved: Annotated[str, typer.Argument(metavar="REPORT", help="A stamped report that names its protocol.")],
    output: Annotated[str, typer.Option("-o", "--output", metavar="FILE", help="The zip file to write.")],
    with_inputs: Annotated[
        bool, typer.Option("--with-inputs", help="Also pack the report's inputs, such as the data.")
    ] = False,
    roots: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH",
            help="Root certificates to trust. May repeat.  [default: the report's --protocol-roots]",
        ),
    ] = None,
    public_roots: PublicRoots = False,
    untrusted: Untrusted = None,
    protocol: Annotated[
        str | None,
        typer.Option(metavar="DOC", help="Where the protocol is now.  [default: as the report says]"),
    ] = None,
    protocol_roots: ProtocolRoots = None,
    git: Annotated[
        str | None,
        typer.Option(metavar="REV", help="Take the protocol's files from this commit, not the working tree."),
    ] = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Gather a study into one file for its reviewer.

    The pack holds the protocol, the report, the results, the stamps and their certificates. It is saved only
    if it verifies.

    \b
    For example:
      audit timestamp pack run.json -o study.zip --with-inputs
    """
    from audit.checks.timestamp.pack import pack_study

    conclude(
        lambda: pack_study(
            saved,
            output,
            with_inputs=with_inputs,
            roots=roots or None,
            untrusted=untrusted or (),
            protocol=protocol,
            protocol_roots=protocol_roots or None,
            git=git,
            public_roots=public_roots,
        ),
        as_json,
        report,
        filter(None, [saved, protocol, *(roots or ()), *(untrusted or ()), *(protocol_roots or ())]),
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
