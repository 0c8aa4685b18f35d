"""The audits, one module or package each. `audited` is what makes a function one."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, ParamSpec, Protocol, cast, overload

from audit.errors import AuditError
from audit.files import StrPath
from audit.report import Report
from audit.report.scope import scope_of
from audit.report.settings import Declaration, recorded

Arguments = ParamSpec("Arguments")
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
    data: Mapping[str, set[str]] = field(default_factory=dict)  # The SHA-256s that its lists give, by path.


BOUND: ContextVar[Bound | None] = ContextVar("bound", default=None)


class Audit(Protocol[Arguments]):
    declaration: Declaration

    @overload
    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Report: ...
    @overload
    def __call__(
        self, *args: Any, protocol: StrPath | None, protocol_roots: Roots = None, **kwargs: Any
    ) -> Report: ...
    @overload
    def __call__(self, *args: Any, git: str | None, **kwargs: Any) -> Report: ...


def audited(
    *, reads: Sequence[str] = (), writes: Sequence[str] = (), omit: Sequence[str] = ()
) -> Callable[[Callable[Arguments, Report]], Audit[Arguments]]:
    """Gives an audit the keywords of a `Binding`, and records its arguments, but for those in `omit`.

    A function that has `protocol` itself deals with all of those keywords itself.
    """

    def decorate(function: Callable[Arguments, Report]) -> Audit[Arguments]:
        own = inspect.signature(function)
        assert {*reads, *writes, *omit} <= own.parameters.keys(), function
        added = [
            inspect.Parameter(
                one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default, annotation=one.type
            )
            for one in fields(Binding)
            if one.name not in own.parameters and "protocol" not in own.parameters
        ]

        @functools.wraps(function)
        def audit(*args: Any, **kwargs: Any) -> Report:
            taken = {one.name: kwargs.pop(one.name, one.default) for one in added}
            given = own.bind(*args, **kwargs)
            given.apply_defaults()
            kept = {name: value for name, value in given.arguments.items() if name not in omit}
            arguments = recorded(kept, {*reads, *writes})

            def run() -> Report:
                for name in writes:
                    check_spares_protocol(given.arguments[name])
                report = function(*args, **kwargs)
                report.scope = scope_of(report)
                report.settings = {"function": function.__name__, "arguments": arguments}
                return report

            return under_protocol(run, binding_of(taken, given.arguments))

        signature = own.replace(parameters=[*own.parameters.values(), *added])
        vars(audit).update(
            __signature__=signature, declaration=Declaration((*reads, *PROTOCOL_ARGUMENTS), writes)
        )
        return cast("Audit[Arguments]", audit)

    return decorate


def binding_of(added: Mapping[str, Any], own: Mapping[str, Any]) -> Binding:
    """From the options that were added to an audit. Its own `public_roots` holds for its protocol too."""
    binding = Binding(**added)
    if binding.protocol is not None and own.get("public_roots"):
        return replace(binding, public_roots=True)
    return binding


def under_protocol(run: Callable[[], Report], binding: Binding) -> Report:
    binding.check()
    if not binding.is_given:
        return run()
    from audit.checks.timestamp.protocol import run_bound

    return run_bound(run, binding)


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
