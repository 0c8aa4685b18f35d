"""The files of a Git commit, as they are stored. The working tree plays no part."""

import os
import posixpath
import subprocess
import tempfile
from collections import deque
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import IO, NamedTuple

from audit.checks.timestamp.checksums import composed
from audit.checks.timestamp.trees import BAD_LINK, CHUNK_BYTES, Tree
from audit.errors import AuditError

_LINK, _SUBMODULE, _EXECUTABLE = "120000", "160000", "100755"
_LINKS_MAX = 40


class _Entry(NamedTuple):
    mode: str
    blob: str


class Commit(Tree):
    """The part of a commit that lies under `folder`, which is a repository or a folder in one."""

    def __init__(self, folder: str, revision: str) -> None:
        super().__init__()
        if not os.path.isdir(folder):
            raise AuditError(f"--git needs the folder of a repository, and {folder} is not a folder")
        self._folder = folder
        self.is_whole = not self._git("rev-parse", "--show-prefix").strip()
        try:
            found = self._git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
        except AuditError:
            raise AuditError(f"--git {revision}: the repository in {folder} has no such commit") from None
        self.id = found.decode().strip()

    @property
    def names(self) -> Collection[str]:
        return self._entries.keys()

    def is_executable(self, name: str) -> bool:
        return self._entries[name].mode == _EXECUTABLE

    def read(self, names: Collection[str]) -> Iterator[tuple[str, Iterator[bytes]]]:
        blobs = self._blobs([self._entries[name].blob for name in names])
        return zip(names, blobs, strict=True)

    @cached_property
    def _entries(self) -> dict[str, _Entry]:
        """A link has the entry of the file that it leads to."""
        entries: dict[str, _Entry] = {}
        for line in _text(self._git("ls-tree", "-r", "-z", self.id)).split("\0")[:-1]:
            facts, _, name = line.partition("\t")
            mode, _, blob = facts.split()
            if name in entries:
                self.faults[name] = "exists twice, in two Unicode forms"
            elif mode == _SUBMODULE:
                self.faults[name] = "is a submodule, whose files the commit does not hold"
            entries[name] = _Entry(mode, blob)
        links = [name for name, entry in entries.items() if entry.mode == _LINK]
        texts = (_text(b"".join(chunks)) for chunks in self._blobs([entries[name].blob for name in links]))
        targets = {
            name: posixpath.normpath(posixpath.join(posixpath.dirname(name), text))
            for name, text in zip(links, texts, strict=True)
        }
        for name, target in targets.items():
            for _ in range(_LINKS_MAX):
                target = targets.get(target, target)
            if target in entries and target not in targets and target not in self.faults:
                entries[name] = entries[target]
            else:
                self.faults[name] = BAD_LINK
        return entries

    def _blobs(self, blobs: list[str]) -> Iterator[Iterator[bytes]]:
        if not blobs:
            return
        with tempfile.TemporaryFile() as wanted:
            wanted.write("".join(f"{blob}\n" for blob in blobs).encode())
            wanted.seek(0)
            with self._start("cat-file", "--batch", stdin=wanted, stderr=subprocess.DEVNULL) as git:
                assert git.stdout is not None
                for blob in blobs:
                    header = git.stdout.readline().split()
                    if header[1:2] != [b"blob"]:
                        raise AuditError(f"the repository in {self._folder} lacks the object {blob}")
                    yield (chunks := _exactly(git.stdout, int(header[2])))
                    deque(chunks, maxlen=0)  # The caller may have wanted only the start.
                    git.stdout.read(1)

    def _git(self, *arguments: str) -> bytes:
        with self._start(*arguments, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE) as git:
            output, errors = git.communicate()
        if git.returncode:
            said = errors.decode(errors="replace").strip().partition("\n")[0].removeprefix("fatal: ")
            raise AuditError(f"git cannot read {self._folder}: {said}")
        return output

    def _start(self, *arguments: str, stdin: IO[bytes] | int, stderr: int) -> "subprocess.Popen[bytes]":
        # A replacement would put other files under the commit's name, and a partial clone would go online.
        variables = {"GIT_NO_REPLACE_OBJECTS": "1", "GIT_NO_LAZY_FETCH": "1", "GIT_ALLOW_PROTOCOL": "none"}
        try:
            return subprocess.Popen(
                ["git", "-C", self._folder, *arguments],
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=stderr,
                env=os.environ | variables,
            )
        except FileNotFoundError:
            raise AuditError("--git needs the program git, which is not on PATH") from None


def _text(data: bytes) -> str:
    return composed(data.decode(errors="surrogateescape"))


def _exactly(stream: IO[bytes], size: int) -> Iterator[bytes]:
    while size:
        if not (chunk := stream.read(min(size, CHUNK_BYTES))):
            raise AuditError("git stopped in the middle of a file; `git fsck` checks the repository")
        size -= len(chunk)
        yield chunk
