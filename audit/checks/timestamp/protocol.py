"""Binds an audit to a protocol that was stamped before it ran."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from audit.checks.binding import BOUND, Binding, Bound
from audit.checks.timestamp.certificates import read_trust
from audit.checks.timestamp.checklist import reasons
from audit.checks.timestamp.contents import Contents
from audit.checks.timestamp.earlier import open_protocol
from audit.checks.timestamp.recorded import inputs_of
from audit.checks.timestamp.stamp import NotRun, Rejected
from audit.checks.timestamp.trees import Folder
from audit.errors import AuditError, first_few
from audit.files import describe_input
from audit.report import Report
from audit.report.settings import as_json

_NO_BYTECODE = "PYTHONDONTWRITEBYTECODE"


def run_bound(run: Callable[[], Report], binding: Binding) -> Report:
    """Verifies the protocol's stamp and its files, only then runs the audit, and binds its report."""
    protocol = os.curdir if binding.protocol is None else binding.protocol
    trust = read_trust(binding.protocol_roots, (), binding.public_roots)
    verified = open_protocol(protocol, trust, binding.git)
    if not verified.report:
        said = reasons(verified.report).replace("--roots", "--protocol-roots")
        said = said.replace("--untrusted", "--protocol-roots")
        state = "does not hold" if verified.report.verdict == "fail" else "could not be checked"
        raise AuditError(f"the stamp of the protocol {protocol} {state}, so nothing was run ({said})")
    contents = verified.contents
    if contents and binding.git is not None:
        _require_unchanged(contents, "the commit is not the one that was stamped, so nothing was run")
        contents = _as_on_disk(contents)  # A command runs what is in the working tree.
    _require_unchanged(contents, "the protocol's files are not as stamped, so nothing was run")

    sources = [*verified.report.inputs, *trust.inputs]
    bound = _bound([source["path"] for source in sources], contents)
    with _under(bound):
        report = run()

    unbound = f"the protocol {protocol} changed during the audit, so the result is not bound to it"
    stamped = sources[0]["path"]
    if describe_input(stamped)["sha256"] != verified.as_protocol["sha256"]:
        raise AuditError(unbound)
    _require_unchanged(contents and _as_on_disk(contents), unbound)
    if bound.data:
        if unlike := bound.data.unlike(inputs_of(report)):
            raise AuditError(
                f"the protocol lists another SHA-256 for {first_few(unlike)}, so the result is not bound"
            )
        report.notes += bound.data.gaps(inputs_of(report))
    report.protocol = verified.as_protocol
    report.notes += verified.notes
    if contents:
        report.notes += contents.notes()
        report.not_checked += contents.gaps()
    if report.settings is not None:
        # The manifest stands for its folder or commit, so a replay needs no repository.
        arguments = report.settings["arguments"]
        arguments |= {"protocol": stamped, "protocol_roots": as_json(binding.protocol_roots)}
        if binding.public_roots:
            arguments["public_roots"] = True
        report.settings["protocol_inputs"] = sources
    return report


@contextmanager
def _under(bound: Bound) -> Iterator[None]:
    with ExitStack() as stack:
        stack.callback(BOUND.reset, BOUND.set(bound))
        # Python would add __pycache__ to the protocol's folder, when a script there imports another.
        if bound.closed_folder is not None and _NO_BYTECODE not in os.environ:
            os.environ[_NO_BYTECODE] = "1"
            stack.callback(os.environ.pop, _NO_BYTECODE, None)
        yield


def _as_on_disk(contents: Contents) -> Contents:
    """A copy that has read nothing yet."""
    return replace(contents, tree=Folder(contents.folder))


def _require_unchanged(contents: Contents | None, fault: str) -> None:
    try:
        if contents:
            contents.check()
    except (Rejected, NotRun) as error:
        raise AuditError(f"{fault} ({error})") from None


def _bound(stamp_files: list[str], contents: Contents | None) -> Bound:
    if contents is None:
        return Bound(stamp_files)
    assert isinstance(contents.tree, Folder)
    files = [contents.tree.path_of(name) for name in contents.present]
    return Bound(stamp_files, files, contents.folder if contents.is_closed else None, contents.listed_data)
