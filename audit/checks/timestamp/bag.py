"""A study's pack: a BagIt bag (RFC 8493) in a zip file. It is read where it lies, and never extracted."""

import os
import re
import stat
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from audit.checks.timestamp.checklist import STAMP_ENDINGS
from audit.checks.timestamp.checksums import LIST_BYTES_MAX, composed, fault_in_name
from audit.checks.timestamp.contents import Changes
from audit.checks.timestamp.encoding import first_line
from audit.checks.timestamp.manifests import ENDING
from audit.checks.timestamp.stamp import Rejected
from audit.checks.timestamp.trees import CHUNK_BYTES, NO_DIGEST, Folder, Tree
from audit.errors import AuditError
from audit.files import describe_input
from audit.report.blocks import counted

TOP = "study"
PAYLOAD = "data"
MANIFEST, TAG_MANIFEST = "manifest-sha256.txt", "tagmanifest-sha256.txt"
OWN_FILES = ("bagit.txt", "bag-info.txt", MANIFEST, TAG_MANIFEST)
# A pack may hold this much more than its own size. Ours are not compressed, so they hold less.
EXPANSION_BYTES_MAX = 1 << 30

VERSION = 1
VERSION_LABEL = "Merlin-Audit-Pack-Version"
_INFO_BYTES_MAX = 1 << 16
_LINE = re.compile(r"([0-9a-fA-F]{64})[ \t]+(.+)")
_UNICODE_PATH_FIELD = 0x7075
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error),
    *(EOFError, OSError, ValueError, OverflowError, RuntimeError),
)


class _Damaged(AuditError):
    """One file of the archive cannot be read."""


class _Archive(Tree):
    """All that a zip file holds. An entry that `unzip` could put outside its folder is refused."""

    def __init__(self, archive: zipfile.ZipFile, path: str) -> None:
        super().__init__()
        self._archive = archive
        self._entries: dict[str, zipfile.ZipInfo] = {}
        self._digests: dict[tuple[str, str], str] = {}
        for entry in archive.infolist():
            name = composed(entry.orig_filename).removesuffix("/")
            if fault := "is in it twice" if name in self._entries else _fault_in_entry(entry, name):
                raise AuditError(f"{path} is refused: {name} {fault}")
            if not entry.is_dir():
                self._entries[name] = entry
        size, size_max = sum(one.file_size for one in archive.infolist()), os.path.getsize(path)
        if size > size_max + EXPANSION_BYTES_MAX:
            raise AuditError(
                f"{path} is refused: it expands to {size:,} bytes, and a pack may expand to its own size "
                f"plus {EXPANSION_BYTES_MAX:,}"
            )

    @property
    def names(self) -> Collection[str]:
        return self._entries.keys()

    def read(self, names: Collection[str]) -> Iterator[tuple[str, Iterator[bytes]]]:
        return ((name, self._chunks(name)) for name in names)

    def digests(self, names: Collection[str], algorithm: str = "sha256") -> dict[str, str]:
        """Each file is hashed once, though the bag and a stamped document both list it."""
        found = {}
        for name in filter(self.has, names):
            if (name, algorithm) not in self._digests:
                self._digests[name, algorithm] = NO_DIGEST
                with suppress(_Damaged):
                    self._digests[name, algorithm] = super().digests([name], algorithm)[name]
            found[name] = self._digests[name, algorithm]
        return found

    def _chunks(self, name: str) -> Iterator[bytes]:
        try:
            # zipfile stops at the size that the entry states.
            with self._archive.open(self._entries[name]) as stream:
                while chunk := stream.read(CHUNK_BYTES):
                    yield chunk
        except _DAMAGE as error:
            raise _Damaged(f"{name} is damaged in the pack: {first_line(error)}") from error


def _fault_in_entry(entry: zipfile.ZipInfo, name: str) -> str | None:
    if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
        return "is a link or a device, which could lead outside the folder"
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or entry.flag_bits & 1:
        return "is encrypted, or compressed by another method than deflate"
    extra = entry.extra
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        # The name follows a version and a checksum, and `unzip` prefers it to the entry's own.
        if kind == _UNICODE_PATH_FIELD and extra[9 : 4 + size] not in (b"", entry.orig_filename.encode()):
            return "has a second, different name"
        extra = extra[4 + size :]
    return fault_in_name(name)


@dataclass(frozen=True)
class Bag:
    path: str
    tree: Tree
    strays: list[str]  # What the zip file holds beside the bag.

    @cached_property
    def info(self) -> dict[str, str]:
        lines = self._text("bag-info.txt", _INFO_BYTES_MAX)
        info = {label: value.strip() for label, _, value in (line.partition(":") for line in lines)}
        if VERSION_LABEL not in info:
            raise AuditError(f"{self.path} is a BagIt bag, but not one that `audit timestamp pack` made")
        if (version := info[VERSION_LABEL]) != str(VERSION):
            raise AuditError(
                f"{self.path} has version {version}; this release reads {VERSION}, so upgrade it"
            )
        return info

    def described(self) -> list[dict[str, Any]]:
        """A report's `inputs`."""
        return [describe_input(self.path)] if os.path.isfile(self.path) else []

    def check(self, _: object = None) -> str:
        """The bag's own manifests, which anyone could rewrite. They tell damage, and not forgery."""
        Changes([], [name for name in OWN_FILES if not self.tree.has(name)], self.strays).reject_any()
        listed = self._listed(MANIFEST) | self._listed(TAG_MANIFEST)
        actual = self.tree.digests([name for name in self.tree.names if name != TAG_MANIFEST])
        Changes.between(listed, actual).reject_any()
        return f"{counted(len(listed), 'file')} as the bag's manifests list, and no other"

    def _listed(self, manifest: str) -> dict[str, str]:
        listed = {}
        try:
            lines = self._text(manifest, LIST_BYTES_MAX)
        except _Damaged as error:
            raise Rejected(str(error)) from None
        for number, line in enumerate(lines, 1):
            if not (parts := _LINE.fullmatch(line)) or composed(parts[2]) in listed:
                raise Rejected(
                    f"{manifest}, line {number}: expected a SHA-256 and a path that is listed once"
                )
            if fault := fault_in_name(parts[2]):
                raise AuditError(f"{self.path} is refused: the path {parts[2]} in {manifest} {fault}")
            listed[composed(parts[2])] = parts[1].lower()
        return listed

    def _text(self, name: str, bytes_max: int) -> list[str]:
        return self.tree.read_whole(name, bytes_max).decode(errors="replace").splitlines()


def is_pack(path: str) -> bool:
    """True for a pack, zipped or unpacked. Any other bag or zip file with a stamp is a plain document."""
    if os.path.isdir(path):
        info = Folder(path)
        return info.has("bag-info.txt") and _has_our_label(info, "bag-info.txt") and not _is_stamped(path)
    if not os.path.isfile(path):
        return False
    try:
        with zipfile.ZipFile(path, metadata_encoding="utf-8") as archive:
            tags = [
                name for name in archive.namelist() if name.split("/")[1:] in ([one] for one in OWN_FILES)
            ]
            if not _is_stamped(path):
                return bool(tags)
            for name in (name for name in tags if name.endswith("/bag-info.txt")):
                with archive.open(name) as stream:
                    return VERSION_LABEL.encode() in stream.read(_INFO_BYTES_MAX)
    except _DAMAGE:
        # A pack that was cut short still starts with its first file's name.
        with suppress(OSError), open(path, "rb") as stream:
            return not _is_stamped(path) and f"{TOP}/bagit.txt".encode() in stream.read(64)
    return False


def _has_our_label(tree: Tree, name: str) -> bool:
    with suppress(AuditError):
        return VERSION_LABEL.encode() in tree.read_whole(name, _INFO_BYTES_MAX)
    return False


def _is_stamped(path: str) -> bool:
    start = os.path.normpath(path) + ENDING if os.path.isdir(path) else path
    return any(os.path.exists(start + ending) for ending in STAMP_ENDINGS)


@contextmanager
def open_bag(path: str) -> Iterator[Bag]:
    if os.path.isdir(path):
        yield Bag(path, Folder(path), [])
        return
    try:
        archive = zipfile.ZipFile(path, metadata_encoding="utf-8")
    except _DAMAGE as error:
        raise AuditError(f"{path} is a damaged zip file, or was cut short: {first_line(error)}") from error
    with archive:
        whole = _Archive(archive, path)
        tops = (top for top, _, rest in (name.partition("/") for name in whole.names) if rest in OWN_FILES)
        top = next(tops, TOP)
        yield Bag(path, whole.under(top), [name for name in whole.names if not name.startswith(f"{top}/")])
