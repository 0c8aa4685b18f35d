"""The files that a stamped manifest or checksum list stands for, compared with those that are there."""

import hashlib
import os
import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from audit.checks.timestamp.checksums import (
    HASHES,
    LIST_BYTES_MAX,
    Listing,
    composed,
    kind_of_start,
    parse_listing,
)
from audit.checks.timestamp.commits import Commit
from audit.checks.timestamp.document import Document
from audit.checks.timestamp.listed_data import ListedData
from audit.checks.timestamp.manifests import Subject, folder_of
from audit.checks.timestamp.stamp import NotRun, Rejected, read_limited
from audit.checks.timestamp.trees import Folder, Tree
from audit.errors import AuditError, file_error, first_few
from audit.report.blocks import counted

_START_BYTES = 1 << 12
_MD5_DIGITS, _SHA1_DIGITS = 32, 40


@dataclass(frozen=True)
class Changes:
    changed: list[str]
    missing: list[str]
    added: list[str]

    @classmethod
    def between(cls, expected: Mapping[str, str], actual: Mapping[str, str]) -> "Changes":
        return cls(
            sorted(name for name, digest in expected.items() if actual.get(name, digest) != digest),
            sorted(expected.keys() - actual.keys()),
            sorted(actual.keys() - expected.keys()),
        )

    def reject_any(self) -> None:
        if parts := [f"{kind}: {first_few(names)}" for kind, names in vars(self).items() if names]:
            raise Rejected("; ".join(parts))


@dataclass(frozen=True)
class Contents:
    listing: Listing
    tree: Tree
    folder: str  # Where the tree is, for messages.

    @property
    def is_closed(self) -> bool:
        """True if a file that is not listed is a change. A working tree has untracked files."""
        return self.listing.kind == "folder" or isinstance(self.tree, Commit)

    @cached_property
    def present(self) -> list[str]:
        # One walk is quicker than a look for each file, and a closed folder is walked anyway.
        is_there = self.tree.names.__contains__ if self.is_closed else self.tree.has
        return list(filter(is_there, self._listed))

    @cached_property
    def changes(self) -> Changes:
        added = [name for name in self.tree.names if name not in self._listed] if self.is_closed else []
        # In a text, what looks like a checksum and a name may be something else.
        is_whole = self.listing.kind == "text" or len(self.present) == len(self._listed)
        missing = set() if is_whole else self._listed.keys() - self.present
        return Changes(*(sorted(map(self.shown, names)) for names in (self._changed(), missing, added)))

    @cached_property
    def _listed(self) -> dict[str, str]:
        return dict(self.listing.entries)

    @cached_property
    def unread(self) -> list[str]:
        """Listed files that were not compared, though nothing is known against them."""
        if self.listing.is_manifest:
            return []
        names = [name for name, _ in self.listing.outside]
        names += [name for name in self.present if name in self.tree.faults]
        if self.listing.kind == "text":
            names += [name for name, _ in self.listing.entries if not self.tree.has(name)]
        return names

    def check(self, _: object = None) -> str:
        if isinstance(self.tree, Folder) and not os.path.isdir(self.tree.root):
            raise NotRun(f"the manifest's folder, {self.folder}, is not there")
        if self.listing.kind == "list" and self.changes.missing and not self.changes.changed:
            # A list often names private data, which a reviewer does not have.
            raise NotRun(f"missing: {first_few(self.changes.missing)}")
        self.changes.reject_any()
        if self.unread and self.listing.kind == "list":
            raise NotRun(
                f"the list names files outside its folder, which are not read: {first_few(self.unread)}; "
                "make the list in a folder that holds them, or stamp that folder"
            )
        if self._has_digests_of(_MD5_DIGITS):
            raise NotRun("the list uses MD5, and two files can be made to have one MD5; use SHA-256")
        return f"{counted(self.facts()['count'], 'file')} as listed" + (
            ", and no other" if self.is_closed else ""
        )

    def notes(self) -> list[str]:
        if self._has_digests_of(_SHA1_DIGITS):
            return ["The checksum list uses SHA-1, for which collisions can be made."]
        return []

    def gaps(self) -> list[str]:
        """What a protocol of these files leaves open."""
        gaps = []
        if self.listing.kind != "folder":
            gaps.append("Files that the protocol does not list, such as untracked code beside its scripts.")
        if self.unread:
            gaps.append(
                f"Files that the protocol has checksums for, which are not here: {first_few(self.unread)}"
            )
        return gaps

    def facts(self) -> dict[str, Any]:
        return {
            "kind": self.listing.kind,
            "commit": self.listing.commit,
            "closed": self.is_closed,
            "count": len(self._listed) - len(self._listed.keys() & self.unread),
            **vars(self.changes),
            "unread": self.unread,
        }

    def shown(self, name: str) -> str:
        return posixpath.normpath(f"{self.folder or '.'}/{name}")

    def _has_digests_of(self, digits: int) -> bool:
        entries = () if self.listing.is_manifest else self.listing.entries
        return any(len(digest) == digits and self.tree.has(name) for name, digest in entries)

    def _changed(self) -> set[str]:
        """A file is unchanged once one of the hashes that its entry may mean gives that digest."""
        if self.listing.is_manifest:
            actual = self.tree.digests(self.present)
            return {name for name, digest in actual.items() if digest != self._listed[name]}
        skipped = set(self.unread)
        by_hashes: dict[tuple[str, ...], list[tuple[str, str]]] = {}
        for name, digest in self.listing.entries:
            if name not in skipped and self.tree.has(name):
                by_hashes.setdefault(HASHES[len(digest)], []).append((name, digest))
        changed: set[str] = set()
        for hashes, entries in by_hashes.items():
            for algorithm in hashes:
                actual = self.tree.digests(dict(entries), algorithm)
                entries = [(name, digest) for name, digest in entries if actual[name] != digest]
            changed.update(dict(entries))
        return changed

    @cached_property
    def listed_data(self) -> ListedData:
        """What the checksum lists among these files give. That is a study's data."""
        data, names = ListedData(), [name for name in self.present if name not in self.tree.faults]
        for name, chunks in self.tree.read(names):
            if kind_of_start(next(chunks, b"")[:_START_BYTES]) is None:
                continue
            path = self.shown(name)
            listing = parse_listing(self.tree.read_whole(name, LIST_BYTES_MAX), path)
            # An earlier commit's manifest lists earlier versions of these very files.
            if listing and listing.kind != "commit":
                data.add_list(listing, posixpath.dirname(path))
        if data:
            own = self._listed if self.listing.is_manifest else self.tree.digests(names)
            data.add_own_files({self.shown(name): digest for name, digest in own.items()})
        return data


def contents_of(subject: Subject, document: Document, *, takes_lists: bool) -> Contents | None:
    """None for a document that lists no files. A list that the user made counts only with `takes_lists`."""
    path = os.fspath(subject.path)
    kind = kind_of(path)
    if subject.tree is not None and kind != "manifest":
        raise AuditError(f"{path} is not a manifest that `audit timestamp create` wrote")
    if kind != "manifest" and not (takes_lists and os.path.isfile(path)):
        return None
    if kind is None and document.inputs[0]["bytes"] > LIST_BYTES_MAX:
        return None
    data = read_limited(path, LIST_BYTES_MAX, "a checksum list")
    # Read a second time, so these must be the bytes that the stamp was checked against.
    if hashlib.sha256(data).hexdigest() != document.inputs[0]["sha256"]:
        raise AuditError(f"{path} changed while it was read")
    if (listing := parse_listing(data, path)) is None:
        return None
    if subject.tree is not None:
        return Contents(listing, subject.tree, subject.folder)
    places = folders_for(listing, path)
    if os.path.islink(path):  # Replay links to a file that was renamed.
        places += folders_for(listing, os.path.realpath(path))
    return first_with_files(listing, path, [(Folder(place), place) for place in places])


def folders_for(listing: Listing, path: str) -> list[str]:
    """Where a list's paths may start. A user's list may have been made from the current folder."""
    if listing.is_manifest:
        return [folder_of(path, listing.kind == "commit")]
    return [os.path.dirname(path), ""]


def first_with_files(listing: Listing, path: str, places: Sequence[tuple[Tree, str]]) -> Contents:
    """The contents in the first place that holds a listed file."""
    options = []
    for tree, folder in places:
        # `sha256sum * > SUMS` lists SUMS too, as it was while still empty.
        own = composed(os.path.relpath(path, folder or os.curdir).replace(os.sep, "/"))
        entries = [entry for entry in listing.entries if listing.is_manifest or entry[0] != own]
        options.append(Contents(replace(listing, entries=entries), tree, folder))
    return next((one for one in options if one.present), options[0])


def kind_of(path: str) -> str | None:
    """The file's kind, if it starts as a "manifest" or a "list" does."""
    if not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as stream:
            return kind_of_start(stream.read(_START_BYTES))
    except OSError as error:
        raise file_error("read", path, error) from error
