"""Any program as the subject, from `--command`."""

import os
import shutil
import tempfile
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from audit.checks.determinism.experiment import run_experiment
from audit.checks.determinism.folders import file_dates, link_targets, mirror
from audit.checks.determinism.outputs import RunOutput, Store
from audit.checks.determinism.pipes import piped
from audit.checks.determinism.probes import variables_for
from audit.checks.determinism.results import HOST, AuditResults
from audit.checks.determinism.settings import Setting
from audit.checks.determinism.surroundings import cpus_for
from audit.checks.determinism.variations import AuditedCommand, command_settings
from audit.checks.determinism.written import WrittenOutput
from audit.errors import AuditError, first_few
from audit.verify.command import run_command, takes_file

_OTHER_DATE_SECONDS = 1_000_000_000
_NAMED_FILES_MAX = 3


@dataclass(frozen=True)
class Program:
    command: str
    source: Path
    # Where a command that takes `{}` finds its own copy of the source.
    scratch: Path
    written: Sequence[WrittenOutput]
    store: Store

    def run(self, setting: Setting, timeout_seconds: float) -> RunOutput:
        variables = variables_for(setting)
        source: Path | int = self._fresh_copy(setting) if takes_file(self.command) else self.source
        folder = None
        for written in self.written:
            written.clear()
        with ExitStack() as stack:
            output = stack.enter_context(tempfile.TemporaryFile())
            if setting.folder:
                root = stack.enter_context(tempfile.TemporaryDirectory(prefix="merlin-audit-"))
                folder = mirror(Path(root), setting.folder, setting.is_folder_copied)
                variables["PWD"] = str(folder)
            if setting.is_piped:
                source = os.dup(stack.enter_context(piped(self.source, setting.chunk_bytes)))
            with cpus_for(setting):
                ending = run_command(
                    self.command,
                    source,
                    output,
                    timeout_seconds,
                    environment=variables,
                    folder=folder,
                    wrapper=setting.wrapper,
                    may_be_cut_short=True,
                )
            if ending.failure:
                return RunOutput.of_failure(ending)
            if self.written:
                return replace(self._written_output(folder), has_printed=output.tell() > 0)
            return RunOutput({"": self.store.keep(output)})

    def _written_output(self, folder: Path | None) -> RunOutput:
        parts: dict[str, str] = {}
        for written in self.written:
            digests = written.digests(self.store, folder)
            if digests is None:
                # No parts are also what an empty folder has, so the status tells them apart.
                return RunOutput({}, status=1, failure=f"did not write {written.name}")
            prefix = Path(written.name).as_posix() if len(self.written) > 1 else ""
            parts |= {"/".join(filter(None, [prefix, name])): digest for name, digest in digests.items()}
        return RunOutput(parts)

    def _fresh_copy(self, setting: Setting) -> Path:
        """It may rewrite its file. The name and date stay the same, since gzip, for one, stores them."""
        folder = self.scratch / setting.input_folder
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        copy = Path(shutil.copy2(self.source, folder))
        if setting.is_input_redated:
            date = _OTHER_DATE_SECONDS + (copy.stat().st_mtime == _OTHER_DATE_SECONDS)
            os.utime(copy, (date, date))
        return copy


class Watched:
    """Tells which files under the working directory a program writes, and in which runs."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._before = file_dates()
        self._after_first: dict[Path, int] | None = None
        self._compared = [program.scratch, *(written.path for written in program.written)]
        # What links in the output lead to, outside it, and its files after the first run.
        self._linked: dict[Path, dict[Path, int]] = {}

    def run(self, setting: Setting, timeout_seconds: float) -> RunOutput:
        output = self._program.run(setting, timeout_seconds)
        if self._after_first is None:
            self._after_first = file_dates()
            targets = {path for written in self._program.written for path in link_targets(written.path)}
            self._linked = {path: file_dates(path) for path in targets if not self._is_compared(path)}
        return output

    def _is_compared(self, path: Path) -> bool:
        return any(map(path.is_relative_to, self._compared))

    def rewritten_behind_links(self) -> list[Path]:
        return sorted(
            {
                path
                for target, dates in self._linked.items()
                for path, _ in file_dates(target).items() - dates.items()
                if not self._is_compared(path)
            }
        )

    def uncompared_files(self) -> tuple[list[Path], list[Path]]:
        """Those that only the first run wrote, and those that a later one did."""
        once: list[Path] = []
        again: list[Path] = []
        for path, date in file_dates().items():
            if self._before.get(path) != date and not self._is_compared(path):
                (once if (self._after_first or {}).get(path) == date else again).append(path)
        return once, again


def audit_program(
    program: Program, skipped: Collection[str], has_lock: bool, timeout_seconds: float
) -> AuditResults:
    settings = list(command_settings(AuditedCommand(program.command, program.scratch, has_lock), skipped))
    with ExitStack() as stack:
        for written in program.written:
            stack.enter_context(written.borrowed())
        watched = Watched(program)
        found = run_experiment(watched, settings, timeout_seconds, "auditing:")
        written_once, written_again = watched.uncompared_files()
        linked = watched.rewritten_behind_links()
    if found.control.failure:
        raise AuditError(f"the command {found.control.failure}")
    results = AuditResults(program.store, oracle=None)
    results.add(HOST, found)
    if written_once:
        results.verdicts.append("inconclusive")
        results.notes.append(
            f"Only the first run wrote {few_names(written_once)}, so the later ones may have reused its "
            "work, which no variation then reached. Have the command start clean, as `make -B` does."
        )
    if linked:
        results.verdicts.append("inconclusive")
        results.notes.append(
            f"The output links to {few_names(linked)}, which each run writes, but only a link's text is "
            "compared. Name what it leads to with another --output."
        )
    if written_again:
        results.not_checked.append(
            f"{few_names(written_again)}: written during the audit, but neither compared nor removed between "
            "runs; --output does both"
        )
    if found.control.has_printed:
        results.not_checked.append(
            "standard output: only --output is compared; to compare both, send it to a file"
        )
    if program.store.is_empty(found.control) and not found.first_difference:
        results.verdicts.append("inconclusive")
        advice = "" if program.written else " If it writes a file or folder, name that with --output."
        results.notes.append(f"The command's output is empty, so there was nothing to compare.{advice}")
    return results


def few_names(paths: Sequence[Path]) -> str:
    return first_few([os.path.relpath(path) for path in paths], _NAMED_FILES_MAX)


def joined(paths: Sequence[Path], scratch: Path) -> Path:
    """A program has one input. A file that does not end its last line gets a line feed before the next."""
    if len(paths) == 1:
        return paths[0]
    whole = scratch / f"joined{paths[0].suffix}"
    with whole.open("w+b") as output:
        for path in paths:
            if output.tell():
                output.seek(-1, os.SEEK_END)
                output.write(b"" if output.read(1) == b"\n" else b"\n")
            with path.open("rb") as source:
                shutil.copyfileobj(source, output)
    return whole
