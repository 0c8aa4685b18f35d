"""Checksum lists: our manifest of a folder or a commit, and those that `sha256sum` and its kin write."""

import codecs
import posixpath
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from audit.errors import AuditError

LIST_BYTES_MAX = 256 << 20

_VERSION = 1
_HEADER = re.compile(r"# merlin-audit manifest (\d{1,9})\n(?:# commit ([0-9a-f]{40}|[0-9a-f]{64})\n)?")
_MANIFEST_LINE = re.compile(r"^([0-9a-f]{64})  (.+)\n", re.MULTILINE)
# Windows takes a backslash for a separator. The rest end a line in some tool, or are not UTF-8.
_UNPORTABLE = re.compile("[\\\\\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]")
_PLAIN = re.compile(r"(?P<escaped>\\)?(?P<digest>[0-9a-fA-F]{32,128})(?: [ *]|[ \t])(?P<name>.+)")
_TAGGED = re.compile(
    r"(?P<escaped>\\)?(?P<tag>[A-Za-z][\w-]{2,15}) ?\((?P<name>.+)\) ?= (?P<digest>[0-9a-fA-F]{32,128})"
)
_LONG_HEX = re.compile(r"[0-9a-fA-F]{32}")
_ESCAPES = {"\\n": "\n", "\\r": "\r", "\\\\": "\\"}
# By the digest's length. A plain line does not name its hash, so each of that length is tried.
HASHES = {
    32: ("md5",),
    40: ("sha1",),
    56: ("sha224", "sha3_224"),
    64: ("sha256", "sha3_256", "blake2s"),
    96: ("sha384", "sha3_384"),
    128: ("sha512", "blake2b", "sha3_512"),
}


@dataclass(frozen=True)
class Listing:
    """The files that a document lists. In a "text", lines with checksums are the fewer."""

    kind: Literal["folder", "commit", "list", "text"]
    entries: list[tuple[str, str]]  # Each file's name and digest.
    commit: str | None = None
    outside: list[tuple[str, str]] = field(default_factory=list)  # Entries that are never opened.

    @property
    def is_manifest(self) -> bool:
        return self.kind in ("folder", "commit")


def composed(name: str) -> str:
    """The name in Unicode's NFC, since macOS may hand back NFD for it."""
    return unicodedata.normalize("NFC", name)


def tidy(path: str) -> str:
    """A path of any system, with slashes, in NFC, and without needless dots."""
    return composed(posixpath.normpath(path.replace("\\", "/")))


def leads_outside(name: str) -> bool:
    """True if the path, written with slashes, could leave its folder on some system."""
    return name.startswith("/") or name[1:2] == ":" or "/../" in f"/{name}/"


def fault_in_name(name: str) -> str | None:
    """Why a manifest cannot hold this path, if it cannot."""
    if leads_outside(name):
        return "could lead outside the folder"
    if _UNPORTABLE.search(name):
        return "has a backslash, a control character or bytes that are not UTF-8 in its name"
    if "//" in (whole := f"/{name}/") or "/./" in whole:
        return "is not a plain path"
    return "has the name that sha256sum takes for standard input" if name == "-" else None


def checksum_lines(digests: Mapping[str, str]) -> str:
    return "".join(f"{digests[name]}  {name}\n" for name in sorted(digests))


def manifest_of(digests: Mapping[str, str], commit: str | None) -> bytes:
    header = f"# merlin-audit manifest {_VERSION}\n" + (f"# commit {commit}\n" if commit else "")
    return (header + checksum_lines(digests)).encode()


def parse_listing(data: bytes, name: str) -> Listing | None:
    """None if the document has no checksums. `name` is for messages."""
    text = _decoded(data)
    if header := _HEADER.match(text):
        return _manifest(header, text[header.end() :], name)
    if text.endswith("\0") and "\n" not in text:  # From `sha256sum --zero`.
        text = text.replace("\0", "\n")
    if "\0" in text or not _LONG_HEX.search(text):
        return None
    lines = [line for line in map(str.strip, text.split("\n")) if line and not line.startswith("#")]
    found = [entry for entry in map(_entry, lines) if entry]
    if not found:
        return None
    return Listing(
        "list" if 2 * len(found) >= len(lines) else "text",
        [entry for entry in found if not leads_outside(entry[0])],
        outside=[entry for entry in found if leads_outside(entry[0])],
    )


def kind_of_start(start: bytes) -> str | None:
    """Tells from a file's first bytes whether it is a "manifest", a "list", or neither."""
    if _HEADER.match(_decoded(start)):
        return "manifest"
    listing = parse_listing(start, "")
    return "list" if listing and listing.kind == "list" else None


def _decoded(data: bytes) -> str:
    """PowerShell's `>` writes UTF-16, and a checkout may change line endings."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        text = data.decode("utf-8-sig", errors="surrogateescape")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _manifest(header: re.Match[str], body: str, name: str) -> Listing:
    if int(header[1]) != _VERSION:
        raise AuditError(f"{name} has version {header[1]}; this release reads {_VERSION}, so upgrade it")
    # Stray line endings are left for the stamp's check, which names them.
    body = body.rstrip("\n") + "\n"
    entries = [(path, digest) for digest, path in _MANIFEST_LINE.findall(composed(body))]
    if len(entries) != body.count("\n"):
        lines = enumerate(body.split("\n"), header[0].count("\n") + 1)
        number = next(number for number, line in lines if not _MANIFEST_LINE.match(f"{line}\n"))
        raise AuditError(f"{name}, line {number}: expected a SHA-256, two spaces and a path")
    seen = set()
    for path, _ in entries:
        if fault := "is listed twice" if path in seen else fault_in_name(path):
            raise AuditError(f"{name} is refused: the path {path} {fault}")
        seen.add(path)
    return Listing("commit" if header[2] else "folder", entries, header[2])


def _entry(line: str) -> tuple[str, str] | None:
    parts = _PLAIN.fullmatch(line) or _TAGGED.fullmatch(line)
    if parts is None or len(parts["digest"]) not in HASHES:
        return None
    if not parts["escaped"]:
        return tidy(parts["name"]), parts["digest"].lower()
    name = re.sub(r"\\[nr\\]", lambda escape: _ESCAPES[escape[0]], parts["name"])
    return composed(posixpath.normpath(name)), parts["digest"].lower()
