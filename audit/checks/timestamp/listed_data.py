"""The data that a protocol lists, compared with the inputs that a run records."""

import posixpath
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from audit.checks.timestamp.checksums import Listing
from audit.errors import first_few

_SHA256_DIGITS = 64


@dataclass
class ListedData:
    """Each `inputs` argument has the SHA-256 of a run's inputs, by path."""

    digests: dict[str, set[str]] = field(default_factory=dict)  # By path, without any leading `../`.
    places: set[str] = field(default_factory=set)  # Where on disk the listed files may be.
    own_digests: set[str] = field(default_factory=set)  # Of the protocol's own files.

    def __bool__(self) -> bool:
        return bool(self.digests)

    def add_list(self, listing: Listing, folder: str) -> None:
        """A list may have been made in its own `folder`, or in the one where the study runs."""
        for path, digest in (*listing.entries, *listing.outside):
            self.places |= {path, posixpath.normpath(posixpath.join(folder, path))}
            self.digests.setdefault(path.rpartition("../")[2], set()).add(digest)

    def add_own_files(self, files: Mapping[str, str]) -> None:
        """A file that was itself stamped is no stray, whatever a list says of its name."""
        self.own_digests.update(files.values())
        for path, digest in files.items():
            for tail in self.digests.keys() & _tails(path):
                self.digests[tail].add(digest)

    def unlike(self, inputs: Mapping[str, str]) -> list[str]:
        """The inputs that are listed with another SHA-256. The longest listed end of a path counts."""
        unlike = []
        for path, digest in inputs.items():
            known = next((self.digests[tail] for tail in _tails(path) if tail in self.digests), set())
            if digest not in known and _has_sha256(known):
                unlike.append(path)
        return unlike

    def unused(self, inputs: Mapping[str, str]) -> list[str]:
        """The listed files that no input equals, under any name."""
        present = self.own_digests.union(inputs.values())
        return sorted(path for path, digests in self.digests.items() if present.isdisjoint(digests))

    def unlisted(self, inputs: Mapping[str, str]) -> list[str]:
        known = self.own_digests.union(*self.digests.values())
        return [path for path, digest in inputs.items() if self and digest not in known]

    def may_be_replaced(self, inputs: Mapping[str, str]) -> bool:
        """Either gap alone is ordinary: a study may collect new data, or use a part of what it lists."""
        return bool(self.unused(inputs) and self.unlisted(inputs))

    def gaps(self, inputs: Mapping[str, str]) -> list[str]:
        gaps = []
        if unused := self.unused(inputs):
            gaps.append(f"The protocol lists data that no input is known to equal: {first_few(unused)}.")
            if not all(_has_sha256(self.digests[path]) for path in unused):
                gaps.append("Only a list of SHA-256s can be compared with a report; make it with sha256sum.")
        if unlisted := self.unlisted(inputs):
            gaps.append(f"The protocol's list of the data lacks these inputs: {first_few(unlisted)}.")
        return gaps


def _has_sha256(digests: Iterable[str]) -> bool:
    return any(len(digest) == _SHA256_DIGITS for digest in digests)


def _tails(path: str) -> list[str]:
    """The path as it would be written from each folder on it."""
    parts = path.split("/")
    return ["/".join(parts[at:]) for at in range(len(parts))]
