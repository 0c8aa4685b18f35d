"""The page inside a pack, with the commands that check it without merlin-audit."""

import shlex
from dataclasses import dataclass

from audit.checks.timestamp.bag import MANIFEST, PAYLOAD, TAG_MANIFEST, TOP
from audit.checks.timestamp.certificates import fingerprint, short_name
from audit.checks.timestamp.checklist import default_stamp
from audit.checks.timestamp.checksums import Listing
from audit.checks.timestamp.pack_check import CERTIFICATES, RECORDED
from audit.checks.timestamp.stamp import iso
from audit.checks.timestamp.steps import Evidence
from audit.errors import printable

_TOOLS = {32: "md5sum", 40: "sha1sum", 56: "sha224sum", 64: "sha256sum", 96: "sha384sum", 128: "sha512sum"}

_PAGE = """\
# A preregistered study

This is a BagIt bag (RFC 8493). `{payload}/` holds a protocol, the report of a run that was bound to it, the
run's results, and an RFC 3161 timestamp for the protocol and for the report.

## Get the root

Get the timestamp authority's root certificate from the authority, and not from this pack or its author.
`{certificates}` only links the stamps to a root. The author's chains end at:

{anchors}

## Check it with merlin-audit

    audit timestamp verify study.zip --roots root.pem

For a well-known authority, `--public-roots` can stand in for `--roots`. To repeat the run, verify the zip,
unzip it, put any inputs that it lacks in `{top}/{payload}`, and use `audit replay` there.

## Check it without

No stamp covers this page, so read the commands before you run them. They need a POSIX shell. Run
`unzip study.zip`, and set `ROOT` to the absolute path of the root certificate, in PEM. Then:

```sh
(
set -e
cd {top}
# The bag is whole.
sha256sum --quiet -c {manifest} {tag_manifest}
cd {payload}
# The protocol and the report are the ones that were stamped.
{verify_protocol}
{verify_report}
{check_files}# The report names the protocol, its stamp, and each result and input that is here.
report= here= list=
while read -r line; do report="$report$line"; done < {report}
named() {{ case $report in *"\\"$1\\""*) ;; *) echo "The report does not name $2"; exit 1;; esac; }}
sha256sum {protocol} {protocol_stamp} | while read -r digest name; do named "$digest" "$name"; done
{check_recorded}# The protocol's time must be the earlier one.
{show_protocol}
{show_report}
echo "Every check holds. Now compare the two times above."
)
```

These commands do not notice a file that was added; `unzip -l study.zip` lists them all. `openssl ts` reads
only stamps in DER, and OpenSSL 3.0 cannot verify one that was signed with RSA-PSS.

## What that proves

The protocol existed by its stamp's time. The report names it, and was stamped later. No file that either
lists has changed since. It does not prove that nobody saw the data earlier, that no other protocol was
stamped, or that the report is true.
"""

_CHECK_RECORDED = """\
sha256sum -c ../{recorded}
while read -r digest name; do named "$digest" "$name"; here="$here \\"$digest\\""; done < ../{recorded}
# Each result that the report names is here.
while read -r key value; do case $key$value in
  '"written_files":[') list=results;;
  ]*) list=;;
  '"sha256":'*) case $list$here in *"${{value%,}}"*) ;; results*) echo "A result is missing"; exit 1;; esac;;
esac; done < {report}
"""


@dataclass(frozen=True)
class Stamped:
    name: str  # In the payload.
    evidence: Evidence


def page_of(
    protocol: Stamped, report: Stamped, listing: Listing | None, folder: str, has_recorded: bool
) -> bytes:
    """`folder` is where in the payload the listing's paths start."""
    anchors = {fingerprint(one): one for one in (each.evidence.chain[-1] for each in (protocol, report))}
    check_recorded = _CHECK_RECORDED.format(recorded=RECORDED, report=_word(report.name))
    return _PAGE.format(
        top=TOP,
        payload=PAYLOAD,
        manifest=MANIFEST,
        tag_manifest=TAG_MANIFEST,
        certificates=CERTIFICATES,
        anchors="\n".join(
            f"    {printable(short_name(one.subject))}\n    SHA-256 {digest}"
            for digest, one in anchors.items()
        ),
        verify_protocol=_verify(protocol),
        verify_report=_verify(report),
        check_files=_check_files(protocol.name, listing, folder) if listing else "",
        report=_word(report.name),
        protocol=_word(protocol.name),
        protocol_stamp=_word(default_stamp(protocol.name)),
        check_recorded=check_recorded if has_recorded else "",
        show_protocol=f"openssl ts -reply {_stamp(protocol)} -text",
        show_report=f"openssl ts -reply {_stamp(report)} -text",
    ).encode()


def _word(name: str) -> str:
    """One word for the shell, which no program takes for an option."""
    return shlex.quote(f"./{name}")


def _stamp(stamped: Stamped) -> str:
    is_bare = stamped.evidence.stamp.status is None
    return f"-in {_word(default_stamp(stamped.name))}" + (" -token_in" if is_bare else "")


def _verify(stamped: Stamped) -> str:
    """`-attime` judges the certificates at the stamped time, since they may have expired."""
    moment, anchor = stamped.evidence.token.time, stamped.evidence.chain[-1]
    partial = "" if anchor.self_issued else " -partial_chain"
    return (
        f"openssl ts -verify -data {_word(stamped.name)} {_stamp(stamped)} \\\n"
        f'  -CAfile "$ROOT" -untrusted ../{CERTIFICATES}{partial} -attime {int(moment.timestamp())}'
        f"  # {iso(moment)}"
    )


def _check_files(name: str, listing: Listing, folder: str) -> str:
    if listing.kind == "text":
        return ""
    tool = _TOOLS[len(listing.entries[0][1])] if listing.entries else "sha256sum"
    return (
        f"# The protocol's files are as it lists them.\n(cd {_word(folder)} && {tool} -c) < {_word(name)}\n"
    )
