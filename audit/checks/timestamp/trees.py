"""Files under one root, by their paths from there. Nothing outside the root is ever read."""

import hashlib
import os
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from functools import cached_property, partial

from audit.checks.timestamp.checksums import composed, fault_in_name, leads_outside, tidy
from audit.errors import AuditError, file_error
from audit.files import describe_input
from audit.progress import Progress
from audit.threads import CPU_COUNT, check_stop, in_parallel

CHUNK_BYTES = 1 << 20
# The digest of what is there, but is no file that can be read. It equals no listed one.
NO_DIGEST = ""
BAD_LINK = "is a link that does not lead to a file inside the folder"

# Below this size, threads would lose more to the interpreter's lock than they gain.
_SMALL_BYTES = 1 << 16
_READ_FLAGS = os.O_RDONLY | getattr(os, "O_BINARY", 0)


class Tree(ABC):
    """Paths have slashes, and are in Unicode's NFC."""

    def __init__(self) -> None:
        # Why a manifest cannot list a path, for each such one that `names` has.
        self.faults: dict[str, str] = {}

    @property
    @abstractmethod
    def names(self) -> Collection[str]:
        """Everything but folders."""

    @abstractmethod
    def read(self, names: Collection[str]) -> Iterator[tuple[str, Iterator[bytes]]]:
        """Each file with its bytes, which must be taken before the next file is."""

    def under(self, folder: str) -> "Tree":
        """The files in that folder, which need not exist."""
        return _Branch(self, f"{folder}/" if folder else "")

    def has(self, name: str) -> bool:
        return name in self.names

    def is_executable(self, name: str) -> bool:
        return False

    def digests(self, names: Collection[str], algorithm: str = "sha256") -> dict[str, str]:
        """Leaves out the files that are not there."""
        found = dict.fromkeys(filter(self.has, names), NO_DIGEST)
        with Progress("hashing", len(found), "files") as progress:
            for name, chunks in self.read([name for name in found if name not in self.faults]):
                running = hashlib.new(algorithm, usedforsecurity=False)
                for chunk in chunks:
                    running.update(chunk)
                found[name] = running.hexdigest()
                progress.advance()
        return found

    def read_whole(self, name: str, bytes_max: int) -> bytes:
        if not self.has(name) or name in self.faults:
            raise AuditError(f"{name} {self.faults.get(name, 'is missing')}")
        data = bytearray()
        for _, chunks in self.read([name]):
            for chunk in chunks:
                data += chunk
                if len(data) > bytes_max:
                    raise AuditError(f"{name} has more than {bytes_max:,} bytes")
        return bytes(data)


class _Branch(Tree):
    def __init__(self, whole: Tree, prefix: str) -> None:
        super().__init__()
        self._whole, self._prefix = whole, prefix
        self._names = {name.removeprefix(prefix) for name in whole.names if name.startswith(prefix)}
        self.faults = {name: fault for name in self._names if (fault := whole.faults.get(prefix + name))}

    @property
    def names(self) -> Collection[str]:
        return self._names

    def read(self, names: Collection[str]) -> Iterator[tuple[str, Iterator[bytes]]]:
        for name, chunks in self._whole.read([self._prefix + name for name in names]):
            yield name.removeprefix(self._prefix), chunks

    def digests(self, names: Collection[str], algorithm: str = "sha256") -> dict[str, str]:
        found = self._whole.digests([self._prefix + name for name in names if self.has(name)], algorithm)
        return {name.removeprefix(self._prefix): digest for name, digest in found.items()}


class Folder(Tree):
    """A link counts as the file that it leads to, if that is inside. `.git` is left out, at any depth."""

    def __init__(self, root: str) -> None:
        super().__init__()
        self.root = root or os.curdir
        self._real_root = os.path.join(os.path.realpath(self.root), "")
        self._paths: dict[str, str] = {}  # By name, as the system spells it.

    @cached_property
    def names(self) -> Collection[str]:
        found: dict[str, str] = {}
        waiting = [(self.root, "")] if os.path.isdir(self.root) else []
        while waiting:
            folder, prefix = waiting.pop()
            for entry in _entries(folder):
                if entry.name == ".git":
                    continue
                name = prefix + composed(entry.name)
                if entry.is_dir(follow_symlinks=False):
                    waiting.append((entry.path, f"{name}/"))
                    continue
                if name in found:
                    self.faults[name] = "exists twice, in two Unicode forms"
                elif not entry.is_file(follow_symlinks=False):
                    self._note_if_no_file(name, entry.path)
                found[name] = entry.path
        self._paths |= found
        return found.keys()

    def has(self, name: str) -> bool:
        """Looks for this one alone, since a list may lie in a folder that is too large to walk."""
        if name in self._paths:
            return True
        if leads_outside(name) or (os.name == "nt" and fault_in_name(name)):
            return False
        path = on_disk(os.path.join(self.root, name))
        if not os.path.lexists(path) or (os.path.isdir(path) and not os.path.islink(path)):
            return False
        self._paths[name] = path
        self._note_if_no_file(name, path)
        return True

    def path_of(self, name: str) -> str:
        return self._paths[name]

    def is_executable(self, name: str) -> bool:
        return is_executable(self._paths[name])

    def read(self, names: Collection[str]) -> Iterator[tuple[str, Iterator[bytes]]]:
        return ((name, file_chunks(self._paths[name])) for name in names)

    def digests(self, names: Collection[str], algorithm: str = "sha256") -> dict[str, str]:
        """Small files are hashed with one read each, and large ones on threads."""
        found = {name: NO_DIGEST for name in names if name in self._paths or self.has(name)}
        new = partial(getattr(hashlib, algorithm), usedforsecurity=False)
        large = []

        def hash_large(name: str) -> str:
            running = new()
            for chunk in file_chunks(self._paths[name]):
                running.update(chunk)
                check_stop()
            progress.done += 1
            return str(running.hexdigest())

        with Progress("hashing", len(found), "files", ticks=True) as progress:
            for name in found:
                if name in self.faults:
                    continue
                if (data := _read_if_small(self._paths[name])) is None:
                    large.append(name)
                else:
                    found[name] = new(data).hexdigest()
                    progress.done += 1
            found.update(zip(large, in_parallel(hash_large, large, CPU_COUNT), strict=True))
        return found

    def _note_if_no_file(self, name: str, path: str) -> None:
        if not os.path.realpath(path).startswith(self._real_root):
            self.faults[name] = BAD_LINK
        elif not os.path.isfile(path):
            self.faults[name] = BAD_LINK if os.path.islink(path) else "is a pipe, a socket or a device"


def on_disk(path: str) -> str:
    """The path in the Unicode form that the system has it in, which may be NFD."""
    decomposed = unicodedata.normalize("NFD", path)
    return decomposed if not os.path.lexists(path) and os.path.lexists(decomposed) else path


def is_executable(path: str) -> bool:
    return os.name != "nt" and os.access(path, os.X_OK)


def output_digests(output: str, start: str = "") -> tuple[dict[str, str], tuple[str, str] | None]:
    """The SHA-256s of a file, or of a folder's files, by their paths from `start`, and `first_fault`."""
    path, name = on_disk(os.path.join(start, output)), tidy(output)
    if os.path.isfile(path):
        return {name: describe_input(path)["sha256"]}, None
    tree = Folder(path)
    return {f"{name}/{inner}": digest for inner, digest in tree.digests(tree.names).items()}, first_fault(
        tree
    )


def first_fault(tree: Tree) -> tuple[str, str] | None:
    """A path that no manifest could hold, and why."""
    for name in tree.names:
        if fault := tree.faults.get(name) or fault_in_name(name):
            return name, fault
    return None


def _entries(folder: str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return list(entries)
    except OSError as error:
        raise file_error("read", folder, error) from error


def _read_if_small(path: str) -> bytes | None:
    try:
        descriptor = os.open(path, _READ_FLAGS)
        try:
            data = os.read(descriptor, _SMALL_BYTES)
            return None if os.read(descriptor, 1) else data
        finally:
            os.close(descriptor)
    except OSError as error:
        raise file_error("read", path, error) from error


def file_chunks(path: str) -> Iterator[bytes]:
    try:
        with open(path, "rb", buffering=0) as stream:
            while chunk := stream.read(CHUNK_BYTES):
                yield chunk
    except OSError as error:
        raise file_error("read", path, error) from error
