"""Checks the request, prepares the inputs, and makes the report."""

import dataclasses
import itertools
import math
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Unpack

from audit.checks import audited
from audit.checks.determinism.engine_audit import audit_engine, choose_targets
from audit.checks.determinism.inputs import default_corpora, default_text, keys_of, prepare
from audit.checks.determinism.lock import Lock, inputs_digest
from audit.checks.determinism.once import run_once
from audit.checks.determinism.outputs import RunOutput, Store
from audit.checks.determinism.program import Program, audit_program, joined
from audit.checks.determinism.results import AuditResults
from audit.checks.determinism.soak import default_records, run_soak
from audit.checks.determinism.variations import check_names
from audit.checks.determinism.written import WrittenOutput
from audit.corpus.model import Source
from audit.corpus.reading import Corpus
from audit.corpus.spec import CorpusSpec, ReadingOptions, takes_reading_options
from audit.errors import AuditError
from audit.files import StrPath, as_names, describe_input
from audit.native.targets import zig_version
from audit.opening.corpus import open_corpus
from audit.opening.sources import find_sources
from audit.report import Report, environment
from audit.verify.command import check_command, takes_file


@audited(reads=("corpus",))
@takes_reading_options
def determinism(
    corpus: StrPath | Sequence[StrPath] = (),
    *,
    command: str | None = None,
    output: StrPath | Sequence[StrPath] | None = None,
    targets: Sequence[str] = (),
    rebuild: bool = False,
    soak: int | None = None,
    timeout: float = 600,
    skip: Sequence[str] = (),
    lock: StrPath | None = None,
    name: str | None = None,
    update_lock: bool = False,
    once: bool = False,
    **reading: Unpack[ReadingOptions],
) -> Report:
    """Checks that the engine, or the shell `command`, writes the same bytes whatever is varied.

    With no corpus it uses the seed-42 dataset and hard cases. The options are those of `audit determinism`.
    """
    started = time.monotonic()
    spec = CorpusSpec(**reading)
    paths = as_names(corpus)
    targets = [targets] if isinstance(targets, str) else list(targets)
    skip = [skip] if isinstance(skip, str) else list(skip)
    outputs = [] if output is None else [output] if isinstance(output, str | os.PathLike) else list(output)
    is_given = {"--field": bool(spec.fields), "--split": spec.split != "line", "--strip-cr": spec.strip_cr}
    is_given |= {flag.partition("=")[0]: True for flag in _flags(spec) if flag != "--raw"}
    if command is not None:
        for_engine = {**is_given, "--target": bool(targets), "--rebuild": rebuild, "--soak": soak is not None}
        _refuse_any(for_engine, "is for our engine, so it does not go with --command")
        check_command(command)
    _refuse_any({"--output": output is not None and command is None}, "names what a --command writes")
    _refuse_any({"--rebuild": rebuild and not targets}, "needs a --target to build")
    _refuse_any({"--soak": soak is not None and soak < 1}, "takes a number of 1 or more")
    _refuse_any({"--timeout": not 0 < timeout < math.inf}, "takes a positive number of seconds")
    _refuse_any({} if paths else is_given, "needs a CORPUS; the default inputs are read in ways of their own")
    _refuse_any({"--skip": bool(skip) and command is None}, "goes with --command")
    _refuse_any(
        {"--name": name is not None, "--update-lock": update_lock} if lock is None else {}, "needs --lock"
    )
    _refuse_any({"--lock": lock is not None and name is None}, "needs a --name for the job's entry")
    if once:
        _refuse_any({"--once": command is None}, "runs a --command; give one")
        _refuse_any({"--skip": bool(skip), "--update-lock": update_lock}, "needs the full audit, not --once")
    check_names(skip)
    entry = None if lock is None or name is None else Lock(lock, name, update_lock)
    chosen = choose_targets(targets)

    with tempfile.TemporaryDirectory(prefix="merlin-audit-") as folder:
        scratch = Path(folder)
        store = Store(scratch / "outputs")
        if command is not None:
            sources, notes = find_sources(paths, scratch, CorpusSpec(raw=True))
            if not paths:
                # A lock's entry was made on the built-in input. An analysis with no corpus gets none.
                sources = _no_input(command, scratch) if once and entry is None else default_text(scratch)
            inputs = _describe(sources)
            _give_inputs(entry, sources, inputs_digest(inputs))
            written = _written_outputs(outputs, sources, entry)
            program = Program(
                command, joined([one.local_path for one in sources], scratch), scratch, written, store
            )
            given = [Source(sources[0].name, program.source)]
            before = _describe(given)
            if once:
                run = run_once(program, inputs if paths or entry else [], entry is not None, timeout)
                results, inputs, extra = run.results, run.inputs, run.details
            else:
                results, extra = audit_program(program, skip, entry is not None, timeout), {}
            _check_unchanged(given, before)
            results.notes += notes
            names = [one.name for one in written]
            subject = {"command": command, "output": names[0] if len(names) == 1 else names or None}
            return _report(results, entry, inputs, subject | extra, environment(started))

        if paths:
            corpora = {"": open_corpus(paths, scratch, spec)}
            sources = list(corpora[""].input_files)
        else:
            corpora = default_corpora(scratch)
            sources = list({one.sources[0].name: one.sources[0] for one in corpora.values()}.values())
        inputs = _describe(sources)
        readings = [_reading_flags(one, spec) for one in corpora.values()]
        unusual = [[flag for flag in flags if flag != "--split=line"] for flags in readings]
        _give_inputs(entry, sources, inputs_digest(inputs, unusual))
        prepared = [prepare(label, one, store, scratch) for label, one in corpora.items()]
        results = AuditResults(store, RunOutput({given.name: given.oracle_sha256 for given in prepared}))
        results.notes += [note for one in corpora.values() for note in one.notes]
        stats = audit_engine(results, prepared, chosen, timeout, scratch / "rebuilt" if rebuild else None)
        _check_unchanged(sources, inputs)
        if not any(given.unique_count for given in prepared):
            results.verdicts.append("inconclusive")
            results.notes.append("There is no record with a key, so there was nothing to check.")

        facts = {key: stats.get(key) for key in ("engine", "isa", "threads")}
        facts |= {"zig": zig_version()} if chosen else {}
        details: dict[str, Any] = {
            "cases": [
                {"name": one.name, "options": flags, "oracle_sha256": one.oracle_sha256}
                for one, flags in zip(prepared, readings, strict=True)
            ]
        }
        if soak:
            soaked = run_soak(keys_of(corpora[""]) if paths else default_records(), soak, scratch)
            results.verdicts.append(soaked.verdict)
            results.notes += soaked.notes
            details["soak"] = soaked.result
            facts |= soaked.memory
        return _report(results, entry, inputs, details, environment(started, **facts))


def _flags(spec: CorpusSpec) -> Iterator[str]:
    """The options on the files that differ from the default, as on the command line."""
    for name, value in vars(dataclasses.replace(spec, fields=(), split="line", strip_cr=False)).items():
        if isinstance(value, bool) and value != getattr(CorpusSpec, name):
            yield f"--{name}" if value else f"--no-{name}"
        elif value != getattr(CorpusSpec, name):
            yield f"--{name.replace('_', '-')}={value}"


def _refuse_any(is_at_fault: dict[str, bool], reason: str) -> None:
    for option in filter(is_at_fault.get, is_at_fault):
        raise AuditError(f"{option} {reason}")


def _no_input(command: str, scratch: Path) -> list[Source]:
    if takes_file(command):
        raise AuditError("the command takes the file {}, so name that file as the CORPUS")
    (scratch / "empty").touch()
    return [Source("empty", scratch / "empty")]


def _describe(sources: Sequence[Source]) -> list[dict[str, Any]]:
    if not sources:
        raise AuditError("the corpus has no files")
    return [describe_input(source.stored_at or source.path, source.name) for source in sources]


def _check_unchanged(sources: Sequence[Source], before: list[dict[str, Any]]) -> None:
    for old, new in zip(before, _describe(sources), strict=True):
        if old != new:
            raise AuditError(f"{old['path']} changed during the audit; audit a copy that nothing writes to")


def _give_inputs(lock: Lock | None, sources: Sequence[Source], digest: str) -> None:
    if lock is None:
        return
    if os.path.exists(lock.path) and any(os.path.samefile(lock.path, one.local_path) for one in sources):
        raise AuditError(f"the lock {lock.path} is also an input; keep it outside the corpus")
    lock.take_inputs(digest)


def _written_outputs(
    names: Sequence[StrPath], sources: Sequence[Source], lock: Lock | None
) -> list[WrittenOutput]:
    written = [WrittenOutput(os.fspath(name), [source.local_path for source in sources]) for name in names]
    for one, other in itertools.permutations(written, 2):
        if one.path.is_relative_to(other.path):
            raise AuditError(f"--output {one.name} is already part of --output {other.name}")
    for one in written:
        if lock and Path(lock.path).resolve().is_relative_to(one.path):
            raise AuditError(f"--output {one.name} is or holds the lock; keep the lock elsewhere")
    return written


def _reading_flags(corpus: Corpus, spec: CorpusSpec) -> list[str]:
    flags = [f"--split={corpus.spec.split}", *(f"--field={field}" for field in corpus.fields)]
    return [*flags, *["--strip-cr"] * corpus.spec.strip_cr, *_flags(spec)]


def _report(
    results: AuditResults,
    lock: Lock | None,
    inputs: list[dict[str, Any]],
    details: dict[str, Any],
    facts: dict[str, Any],
) -> Report:
    if lock:
        results.hold_to(lock)
    return Report(
        audit="determinism",
        verdict=results.verdict(),
        inputs=inputs,
        result={"command": None, "output": None, "cases": [], "soak": None, **details, **results.result()},
        notes=results.notes,
        not_checked=results.not_checked,
        environment=facts,
    )
