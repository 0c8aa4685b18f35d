"""The options that put an audit under a stamped protocol, and the protocol that it then runs under."""

import os
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from audit.errors import AuditError
from audit.files import StrPath

if TYPE_CHECKING:
    from audit.checks.timestamp.listed_data import ListedData

Roots = StrPath | Sequence[StrPath] | None

# The arguments of a binding that are paths.
PROTOCOL_ARGUMENTS = ("protocol", "protocol_roots")


@dataclass(frozen=True)
class Binding:
    """The options that put an audit under a protocol. `git` alone means a commit of the current folder."""

    protocol: StrPath | None = None
    protocol_roots: Roots = None
    git: str | None = None
    public_roots: bool = False

    @property
    def is_given(self) -> bool:
        return self.protocol is not None or self.git is not None

    def check(self) -> None:
        if not self.is_given and (self.protocol_roots is not None or self.public_roots):
            option = "--public-roots" if self.public_roots else "--protocol-roots"
            raise AuditError(f"{option} needs --protocol, the stamped document")


@dataclass(frozen=True)
class Bound:
    """The verified protocol that the running audit is under."""

    stamp_files: Sequence[str]  # The stamped document, its stamp and its roots.
    listed_files: Sequence[str] = ()
    closed_folder: str | None = None  # The folder to which no file may be added.
    data: "ListedData | None" = None


BOUND: ContextVar[Bound | None] = ContextVar("bound", default=None)


def binding_of(added: Mapping[str, Any], own: Mapping[str, Any]) -> Binding:
    """From the options that were added to an audit. Its own `public_roots` holds for its protocol too."""
    binding = Binding(**added)
    if binding.protocol is not None and own.get("public_roots"):
        return replace(binding, public_roots=True)
    return binding


def check_spares_protocol(output: object) -> None:
    """Refuses an output that would replace a file of the protocol, or be added to its folder."""
    if (bound := BOUND.get()) is None or not isinstance(output, str | os.PathLike):
        return
    if bound.closed_folder is not None and is_within(output, bound.closed_folder):
        raise AuditError(f"{output} is in the protocol's folder, which must not change; write it elsewhere")
    if os.path.isfile(output):
        for path in filter(os.path.isfile, [*bound.stamp_files, *bound.listed_files]):
            if os.path.samefile(output, path):
                raise AuditError(f"{output} is the protocol, its stamp or its roots; write to another file")


def is_within(path: StrPath, folder: StrPath) -> bool:
    """True if `path` is `folder` or lies inside it, once links are followed."""
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))
