"""Where the manifest of a folder or a commit lies, and how it is made."""

import glob
import os
import re
from dataclasses import dataclass

from audit.checks.timestamp.checksums import manifest_of
from audit.checks.timestamp.commits import Commit
from audit.checks.timestamp.trees import Folder, Tree, first_fault
from audit.errors import AuditError
from audit.files import StrPath

ENDING = ".sha256"

_ID_DIGITS = 12
_COMMIT_PART = re.compile(r"(^|\.)commit-[0-9a-f]+$")


@dataclass(frozen=True)
class Subject:
    """What the user named. `path` is the file that a stamp is of: the document, or else its manifest."""

    path: StrPath
    tree: Tree | None = None
    folder: str = ""


def subject_of(document: StrPath, git: str | None = None) -> Subject:
    name = os.fspath(document)
    if git is None and not os.path.isdir(name):
        return Subject(document)
    folder = os.path.normpath(name)
    if git is None:
        return Subject(_beside(folder) + ENDING, Folder(folder), folder)
    commit = Commit(folder, git)
    start = os.path.join(folder, "") if commit.is_whole else f"{_beside(folder)}."
    return Subject(os.path.normpath(f"{start}commit-{commit.id[:_ID_DIGITS]}{ENDING}"), commit, folder)


def stamped_subject(document: StrPath, git: str | None = None, stamp: StrPath | None = None) -> Subject:
    """As `subject_of`, for a manifest that must exist. A stamp that lies beside a manifest chooses it."""
    subject = subject_of(document, git)
    if subject.tree is None:
        return subject
    chosen = os.path.splitext(os.fspath(stamp or ""))[0]
    if chosen.endswith(ENDING) and os.path.isfile(chosen):
        return Subject(chosen, subject.tree, subject.folder)
    if not os.path.isfile(subject.path):
        what, flag = ("folder", "") if git is None else ("commit", " with --git")
        pattern = os.path.join(glob.escape(subject.folder), f"commit-*{ENDING}")
        others = ", ".join(sorted(map(os.path.normpath, glob.glob(pattern))))
        advice = f". These commits have one, which --git chooses: {others}" if others else ""
        raise AuditError(
            f"the {what} has no manifest {subject.path}; `audit timestamp create`{flag} makes one{advice}"
        )
    return subject


def folder_of(manifest: str, is_commit: bool) -> str:
    """The folder that `subject_of` would give this manifest for."""
    stem = manifest.removesuffix(ENDING)
    if not is_commit:
        return stem
    name = os.path.basename(stem)
    return (stem.removesuffix(name) + _COMMIT_PART.sub("", name)).removesuffix("/")


def make_manifest(tree: Tree, folder: str) -> bytes:
    if fault := first_fault(tree):
        raise AuditError(f"{folder} cannot be stamped: {fault[0]} {fault[1]}")
    if not tree.names:
        raise AuditError(f"{folder} holds no file, so there is nothing to stamp")
    return manifest_of(tree.digests(tree.names), tree.id if isinstance(tree, Commit) else None)


def _beside(folder: str) -> str:
    """The folder's path, ending in its own name even where the user wrote dots."""
    if os.path.basename(folder) not in (os.curdir, os.pardir, ""):
        return folder
    if not (name := os.path.basename(os.path.abspath(folder))):
        raise AuditError(f"{folder} is the top folder, and nothing can lie beside it")
    return os.path.normpath(os.path.join(folder, os.pardir, name))
