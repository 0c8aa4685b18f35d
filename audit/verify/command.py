"""Runs the program that a user named with `--command`.

The command is the user's own shell text. Nothing of ours is ever pasted into it: `{}` becomes a
reference to an environment variable, which a shell expands but never reads as code.
"""

import contextlib
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from audit.errors import AuditError, memory_limit_bytes, out_of_memory

_INPUT_VARIABLE = "MERLIN_AUDIT_INPUT"
_STDERR_TAIL_BYTES = 2000
# What a pipe holds.
_BLOCK_BYTES = 1 << 16
# Lets small writes gather, since waking us for each would cost their writer more than the write.
_GATHER_SECONDS = 100e-6
_WATCH_SECONDS = 0.1
# How a program ends when it cannot allocate: by SIGABRT or SIGSEGV, or with such words.
_DEATHS = (-6, -11, 128 + 6, 128 + 11)
_NO_MEMORY = re.compile(r"memory|alloc|failed to map|heap|start new thread|pthread_create", re.IGNORECASE)
# A quoted string or an escaped character is one token, so the braces of an awk or Python program stay.
_TOKENS = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.|\{\}""", re.DOTALL)
# Under pipefail, `yes | head -1` ends with 141, though a stage that a later one cut short did not fail.
# Where the caller allows it, that is excused if the command ran to its end, and its last pipeline has nothing
# else wrong. The ERR trap stays silent for a pipeline before `&&`, whose status kept the rest from running.
# These programs read to the end, so they cut nothing short.
_MAY_STOP_READING = re.compile(
    r"(?<!\|)\|(?!\||\s*(?:cat|tee|sort|uniq|tr|cut|tac|gzip|zstd|merlin-dedup)(?![\w./-]))"
)
_BEFORE_PIPELINES = """trap '_merlin_failed="$? ${PIPESTATUS[*]}"' ERR; { :; """
_AFTER_PIPELINES = """

}
_merlin_last="$? ${PIPESTATUS[*]}"
[[ $_merlin_last = "${_merlin_failed-}" && $_merlin_last =~ ^141(\\ 0|\\ 141)+\\ 0$ ]] && exit 0
exit "${_merlin_last%% *}"
"""


@dataclass(frozen=True)
class Ending:
    # None if it was stopped: at the time limit, or because it flooded its output.
    status: int | None
    last_error_line: str
    timeout_seconds: float
    has_flooded: bool = False
    # The shell ended, but something that it started still held the output at the time limit.
    has_left_output_open: bool = False

    @property
    def failure(self) -> str | None:
        """What went wrong, to follow "the command", or None if it ended well."""
        if self.status == 0:
            return None
        if self.has_flooded:
            return "was stopped, having written far more than it was given"
        if self.has_left_output_open:
            return (
                f"left a process that still held its output open after {self.timeout_seconds:g} seconds; "
                "start that one with >/dev/null"
            )
        if self.status is None:
            return f"was stopped after {self.timeout_seconds:g} seconds; --timeout allows longer"
        how = f"was killed by signal {-self.status}" if self.status < 0 else f"exited with {self.status}"
        return f"{how}: {self.last_error_line}" if self.last_error_line else how


def _shell() -> list[str]:
    """The shell to run, with pipefail so that `crashing | gzip` fails. Empty for Windows' own shell."""
    if os.name == "nt":
        return []
    return [bash, "-o", "pipefail"] if (bash := shutil.which("bash")) else ["/bin/sh"]


def _script(command: str) -> str:
    """The text to run. One with no pipeline is left alone, so that we see its program's fatal signal."""
    may_be_cut_short = "pipefail" in _shell() and _MAY_STOP_READING.search(_TOKENS.sub("_", command))
    return _BEFORE_PIPELINES + command + _AFTER_PIPELINES if may_be_cut_short else command


def check_command(command: object) -> None:
    """Refuses a slip of the user's now, so that it is not reported as the program's failure."""
    if not isinstance(command, str):
        raise TypeError(
            f"command is shell text, not a {type(command).__name__}; shlex.join makes that of a list"
        )
    if not command.strip():
        raise AuditError("--command is empty; leave it out to audit the engine")
    shell = _shell()
    for text in dict.fromkeys([command, _script(command)]) if shell else ():
        parsed = subprocess.run([*shell, "-n", "-c", text], stdin=subprocess.DEVNULL, capture_output=True)
        if parsed.returncode != 0:
            said = parsed.stderr.decode(errors="backslashreplace").strip().partition("\n")[0]
            raise AuditError(f"--command is not valid shell text: {said.split(': ', 2)[-1]}")


def with_input_file(command: str) -> str:
    reference = f'"%{_INPUT_VARIABLE}%"' if os.name == "nt" else f'"${_INPUT_VARIABLE}"'
    return _TOKENS.sub(lambda token: reference if token[0] in ("{}", "'{}'", '"{}"') else token[0], command)


def takes_file(command: str) -> bool:
    return with_input_file(command) != command


def run_command(
    command: str,
    source: Path | int | None,
    output: IO[bytes],
    timeout_seconds: float,
    *,
    environment: Mapping[str, str] | None = None,
    folder: Path | None = None,
    output_bytes_max: int | None = None,
    wrapper: Sequence[str] = (),
    may_be_cut_short: bool = False,
) -> Ending:
    """Runs the command on `source`, as the file `{}` or standard input. A descriptor is closed after.

    `output` gets what the next program in a pipe would. `wrapper` is a program that starts the shell.
    `may_be_cut_short` excuses a stage that a later one stopped reading, as no deduplicator needs to.
    """
    variables = dict(os.environ if environment is None else environment)
    as_file = isinstance(source, Path) and takes_file(command)
    if isinstance(source, Path) and as_file:
        variables[_INPUT_VARIABLE] = os.path.abspath(source)
        command = with_input_file(command)
    with (
        open(os.devnull if source is None or as_file else source, "rb") as stdin,
        tempfile.TemporaryFile() as errors,
    ):
        process = subprocess.Popen(
            [*wrapper, *shell, "-c", _script(command) if may_be_cut_short else command]
            if (shell := _shell())
            else command,
            shell=not shell,
            bufsize=0,
            stdin=stdin,
            # Not `output` itself, which a command could cut short or overwrite by opening /dev/stdout.
            stdout=subprocess.PIPE,
            stderr=errors,
            env=variables,
            cwd=folder,
            start_new_session=True,
        )
        deadline = time.monotonic() + timeout_seconds
        assert process.stdout is not None
        copier = _Copier(process.stdout, output, output_bytes_max)
        status = None
        try:
            copier.start()
            # In short waits, since Windows lets no Ctrl-C into one.
            while copier.is_alive() and (left := deadline - time.monotonic()) > 0:
                copier.join(min(left, _WATCH_SECONDS))
            has_left_output_open = copier.is_alive() and process.poll() is not None
            if copier.has_reached_end:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    status = process.wait(deadline - time.monotonic())
        finally:
            copier.stop()
            _stop_group(process)
        if copier.error:
            raise copier.error
        output.flush()
        errors.seek(max(0, errors.seek(0, os.SEEK_END) - _STDERR_TAIL_BYTES))
        lines = errors.read().decode(errors="backslashreplace").strip().splitlines()
    if status and memory_limit_bytes() and (status in _DEATHS or any(map(_NO_MEMORY.search, lines))):
        # It inherits our limit, so this is no finding about it.
        raise AuditError(f"the command ended with status {status}, probably {out_of_memory()}")
    said = lines[-1] if lines else ""
    return Ending(status, said, timeout_seconds, copier.has_flooded, has_left_output_open and status is None)


class _Copier(threading.Thread):
    """Copies a pipe to its end. A daemon, since a process outside the command's group may never close it."""

    def __init__(self, pipe: IO[bytes], output: IO[bytes], bytes_max: int | None) -> None:
        super().__init__(daemon=True)
        self._pipe, self._output, self._bytes_max = pipe, output, bytes_max
        self._writing = threading.Lock()
        self._is_wanted = True
        self.has_reached_end = self.has_flooded = False
        self.error: Exception | None = None

    def run(self) -> None:
        buffer, copied_bytes = memoryview(bytearray(_BLOCK_BYTES)), 0
        try:
            with cast("io.FileIO", self._pipe) as pipe:
                while count := pipe.readinto(buffer):
                    with self._writing:
                        if not self._is_wanted:
                            return
                        self._output.write(buffer[:count])
                    copied_bytes += count
                    if self._bytes_max is not None and copied_bytes > self._bytes_max:
                        self.has_flooded = True
                        return
                    if count < _BLOCK_BYTES // 8:
                        time.sleep(_GATHER_SECONDS)
            self.has_reached_end = True
        except Exception as error:
            self.error = error

    def stop(self) -> None:
        """Ends the copying. Nothing is written after this returns."""
        with self._writing:
            self._is_wanted = False


def _stop_group(process: "subprocess.Popen[bytes]") -> None:
    """Ends the process and its children, so that none outlives the audit."""
    if sys.platform == "win32":
        if process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
