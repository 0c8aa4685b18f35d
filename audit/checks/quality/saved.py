"""A saved run: JSON Lines, only ever appended to, so that an interruption costs at most the last line.

Users keep these files, so every later release must open version 1. They hold replies, but no prompt
and no key.
"""

import json
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from audit.checks.quality.reasoning import final_answer
from audit.errors import AuditError, file_error
from audit.files import StrPath

FORMAT = "merlin-audit quality run"
VERSION = 1

# Cell, example and arm.
Call = tuple[str, str, str]

_OPENING = json.dumps({"format": FORMAT}).encode()[:-1]
_SNIFFED_BYTES = 4096
_ENTRY_TYPES = {
    **dict.fromkeys(("cell", "id", "sha256"), str),
    **dict.fromkeys(("ablation", "changed"), bool),
    **dict.fromkeys(("units", "unique_units", "raw_bytes", "deduped_bytes"), int),
    "arms": list,
}


@dataclass
class SavedRun:
    settings: dict[str, Any]
    entries: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    replies: dict[Call, dict[str, Any]] = field(default_factory=dict)
    scores: dict[Call, float] = field(default_factory=dict)
    # The last error of each call that has no reply.
    failures: dict[Call, str] = field(default_factory=dict)
    backend: dict[str, Any] = field(default_factory=dict)

    def apply(self, line: dict[str, Any]) -> None:
        kind = line["type"]
        if kind == "plan":
            for entry in line["examples"]:
                if any(type(entry[name]) is not wanted for name, wanted in _ENTRY_TYPES.items()):
                    raise ValueError("a wrong example")
                self.entries[entry["cell"], entry["id"]] = entry
            return
        if kind == "backend":
            self.backend = dict(line["facts"])
            return
        call = line["cell"], line["id"], line["arm"]
        if call[2] not in self.entries[call[:2]]["arms"]:
            raise ValueError("a call that was not planned")
        if kind == "reply" and isinstance(line["text"], str):
            self.replies[call] = line
            self.failures.pop(call, None)
        elif kind == "score" and 0 <= line["score"] <= 1:
            # The first release scored reasoning too. Such a score counts as missing until it is made again.
            text = self.replies.get(call, {}).get("text", "")
            if line.get("final") or final_answer(text) == text:
                self.scores[call] = float(line["score"])
        elif kind == "failure":
            self.failures[call] = str(line["error"])
        else:
            raise ValueError("an unknown line")


def is_saved_run(path: StrPath) -> bool:
    """Looks only at regular files, because looking would use up a pipe."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as stream:
            first = json.loads(stream.readline(_SNIFFED_BYTES))
    except OSError as error:
        raise file_error("read", os.fspath(path), error) from error
    except (ValueError, RecursionError):
        return False
    return isinstance(first, dict) and first.get("format") == FORMAT


def load(path: StrPath) -> SavedRun | None:
    """None if no run was begun there."""
    try:
        with open(path, "rb") as stream:
            return _read(stream, os.fspath(path))[0]
    except FileNotFoundError:
        return None
    except OSError as error:
        raise file_error("read", os.fspath(path), error) from error


def _read(stream: BinaryIO, name: str) -> tuple[SavedRun | None, int]:
    """The run, and the length of its sound part."""
    run, length = None, 0
    for number, text in enumerate(stream, 1):
        try:
            line = json.loads(text)
        except (ValueError, RecursionError):
            is_ours = run is not None or text.startswith(_OPENING) or _OPENING.startswith(text)
            if is_ours and not text.endswith(b"\n"):
                break
            line = None
        if run is None:
            run = _begin(line, name)
        elif isinstance(line, dict) and "format" in line:
            # Without this line, the second run's scores would replace the first's.
            raise AuditError(f"{name}:{number}: another run begins here; give each run its own file")
        elif text.strip():
            try:
                run.apply(line)
            except (KeyError, TypeError, ValueError) as error:
                raise AuditError(
                    f"{name}:{number}: this line of the saved run is damaged; delete it, and run again"
                ) from error
        length += len(text)
    return run, length


def _begin(header: Any, name: str) -> SavedRun:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise AuditError(f"{name} exists and is not a saved run; choose another name")
    if header.get("version") != VERSION or not isinstance(header.get("settings"), dict):
        raise AuditError(
            f"{name} is a saved run of version {header.get('version')}; "
            f"this release reads {VERSION}, so upgrade it"
        )
    return SavedRun(header["settings"])


class Journal:
    """A run that is open for appending. Threads may share it."""

    def __init__(self, stream: BinaryIO, name: str, settings: dict[str, Any]) -> None:
        self._stream, self._name = stream, name
        self._lock = threading.Lock()
        stream.seek(0)
        found, length = _read(stream, name)
        self.run = found or SavedRun(settings)
        stream.truncate(length)
        if found is None:
            self._write(json.dumps({"format": FORMAT, "version": VERSION, "settings": settings}) + "\n")
        elif stream.seek(length - 1) and stream.read(1) != b"\n":
            self._write("\n")

    def add(self, kind: str, call: Call | None = None, **facts: Any) -> None:
        line = {"type": kind, **dict(zip(("cell", "id", "arm"), call or (), strict=False)), **facts}
        with self._lock:
            self.run.apply(line)
            self._write(json.dumps(line) + "\n")

    def _write(self, text: str) -> None:
        try:
            self._stream.write(text.encode())
            self._stream.flush()
            os.fsync(self._stream.fileno())
        except OSError as error:
            raise file_error("write", self._name, error) from error


@contextmanager
def appending(path: StrPath, settings: dict[str, Any]) -> Iterator[Journal]:
    name = os.fspath(path)
    with open(path, "a+b") as stream:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise AuditError(f"another run is writing {name}; wait for it to end") from error
            except OSError:
                pass  # Some network file systems have no locks.
        yield Journal(stream, name, settings)


def check_resumable(
    run: SavedRun, name: str, settings: dict[str, Any], entries: list[dict[str, Any]]
) -> None:
    """Replies that were given under other conditions must not be paired with new ones."""
    remedy = "run it as before to resume, or choose another name"
    for setting, value in settings.items():
        if (before := run.settings.get(setting)) != value:
            raise AuditError(f"{name} was run with {setting} {before!r}, not {value!r}; {remedy}")
    digests = {(entry["cell"], entry["id"]): entry["sha256"] for entry in entries}
    for (cell, example), entry in run.entries.items():
        if digests.get((cell, example)) != entry["sha256"]:
            how = "has changed" if (cell, example) in digests else "is not among these tasks"
            raise AuditError(f"{name} holds example {example} of {cell}, which {how}; {remedy}")
