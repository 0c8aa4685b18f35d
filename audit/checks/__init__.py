"""The audits, one module or package each. `audited` is what makes a function one."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, ParamSpec, Protocol, cast, overload

from audit.errors import AuditError
from audit.files import StrPath
from audit.report import Report
from audit.report.scope import scope_of
from audit.report.settings import Declaration, recorded

Arguments = ParamSpec("Arguments")
Roots = StrPath | Sequence[StrPath] | None

PROTOCOL_ARGUMENTS = ("protocol", "protocol_roots")
# The protocol that the running audit is under, with its stamp and its roots.
PROTOCOL_FILES: ContextVar[Sequence[str]] = ContextVar("protocol_files", default=())


class Audit(Protocol[Arguments]):
    declaration: Declaration

    @overload
    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Report: ...
    @overload
    def __call__(
        self, *args: Any, protocol: StrPath | None, protocol_roots: Roots = None, **kwargs: Any
    ) -> Report: ...


def audited(
    *, reads: Sequence[str] = (), writes: Sequence[str] = (), omit: Sequence[str] = ()
) -> Callable[[Callable[Arguments, Report]], Audit[Arguments]]:
    """Gives an audit `protocol=` and `protocol_roots=`, and records its arguments, but for those in `omit`.

    A function that has those two arguments itself deals with them itself.
    """

    def decorate(function: Callable[Arguments, Report]) -> Audit[Arguments]:
        own = inspect.signature(function)
        assert {*reads, *writes, *omit} <= own.parameters.keys(), function
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in zip(PROTOCOL_ARGUMENTS, (StrPath | None, Roots), strict=True)
            if name not in own.parameters
        ]

        @functools.wraps(function)
        def audit(*args: Any, **kwargs: Any) -> Report:
            protocol, roots = (kwargs.pop(one.name, None) for one in added) if added else (None, None)
            given = own.bind(*args, **kwargs)
            given.apply_defaults()
            _check_pair(*map(given.arguments.get, PROTOCOL_ARGUMENTS))
            kept = {name: value for name, value in given.arguments.items() if name not in omit}
            arguments = recorded(kept, {*reads, *writes})

            def run() -> Report:
                for name in writes:
                    _check_spares_protocol(given.arguments[name])
                report = function(*args, **kwargs)
                report.scope = scope_of(report)
                report.settings = {"function": function.__name__, "arguments": arguments}
                return report

            return under_protocol(run, protocol, roots)

        signature = own.replace(parameters=[*own.parameters.values(), *added])
        vars(audit).update(
            __signature__=signature, declaration=Declaration((*reads, *PROTOCOL_ARGUMENTS), writes)
        )
        return cast("Audit[Arguments]", audit)

    return decorate


def under_protocol(run: Callable[[], Report], protocol: StrPath | None, roots: Roots) -> Report:
    _check_pair(protocol, roots)
    if protocol is None:
        return run()
    from audit.checks.timestamp.protocol import run_bound

    return run_bound(run, protocol, roots)


def _check_spares_protocol(output: object) -> None:
    if isinstance(output, str | os.PathLike) and os.path.isfile(output):
        for path in filter(os.path.isfile, PROTOCOL_FILES.get()):
            if os.path.samefile(output, path):
                raise AuditError(f"{output} is the protocol, its stamp or its roots; write to another file")


def _check_pair(protocol: object, roots: object) -> None:
    if protocol is None and roots is not None:
        raise AuditError("--protocol-roots needs --protocol, the stamped document")
