"""The audit as a function."""

import dataclasses
import json
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from audit.checks import audited
from audit.checks.context.comparison import compare, key_of, other_changes
from audit.checks.context.violations import ViolationError
from audit.context.requests import DOUBTS, DoubtError, Request, shorten_request
from audit.context.slots import Slots
from audit.context.text import shared_chars
from audit.corpus.formats.json_lines import JSON_LINES
from audit.corpus.spec import CorpusSpec
from audit.errors import AuditError
from audit.files import StrPath, as_names, describe_input
from audit.opening.rows import Row, source_rows
from audit.opening.sources import find_sources
from audit.progress import Progress, waiting
from audit.report import Report, environment
from audit.verify.command import check_command, run_command

_COUNTS = (
    "conversations",
    "changed",
    "bytes_in",
    "bytes_saved",
    "pointers",
    "unfollowed_pointers",
    "violations",
)
_EXCERPT_CHARS = 100
_LEAD_CHARS = 30
_KEYS_NAMED_MAX = 10
# JSON's escapes can make an honest output several times as long.
_OUTPUT_GROWTH_MAX = 10
_OUTPUT_SLACK_BYTES = 16 << 20
_NOT_STARTED = (126, 127)


@audited(reads=("transcripts",))
def check_context(
    transcripts: StrPath | Sequence[StrPath], *, command: str | None = None, timeout: float = 600
) -> Report:
    """Shortens recorded requests, and passes if the model could still find every text.

    The subject is the proxy's step, or `command`, which reads the requests as JSON Lines and prints its own.
    """
    started = time.monotonic()
    if not 0 < timeout < float("inf"):
        raise AuditError("--timeout must be more than 0 seconds")
    if command is not None:
        check_command(command)
    if not (names := as_names(transcripts)):
        raise AuditError("name at least one transcript")
    counts: Counter[str] = Counter()
    other_keys: set[str] = set()
    first = None
    with tempfile.TemporaryDirectory(prefix="merlin-audit-") as scratch, tempfile.TemporaryFile() as output:
        sources, notes = find_sources(names, Path(scratch), CorpusSpec(), default_format=JSON_LINES)
        inputs = [describe_input(source.stored_at or source.path, source.name) for source in sources]

        def rows() -> Iterator[Row]:
            with Progress("reading", unit="requests") as progress:
                for source in sources:
                    for row in source_rows(source):
                        yield _checked(row)
                        progress.advance()

        if command is not None and (failure := _run(command, rows(), Path(scratch), output, timeout)):
            first = _described(ViolationError("command_failed", f"the command {failure}"), None)
            counts["violations"] += 1
        lines = (line for line in output if line.strip())
        has_failed = first is not None
        for row in rows():
            counts["conversations"] += 1
            if has_failed:
                continue
            try:
                shorter = _ours(row.values, counts) if command is None else _parsed(next(lines, None))
                counts.update(compare(row.values, shorter))
                other_keys |= other_changes(row.values, shorter)
                counts["changed"] += shorter.get(key_of(row.values)) != row.values[key_of(row.values)]
            except ViolationError as violation:
                counts.update(violations=1, bytes_in=compare(row.values, row.values)["bytes_in"])
                first = first or _described(violation, row)
        if not has_failed and next(lines, None):
            first = first or _described(
                ViolationError("bad_output", "it printed more lines than it read"), None
            )
            counts["violations"] += 1
    if not counts["conversations"]:
        raise AuditError(f"{', '.join(names)} holds no requests")
    return Report(
        audit="context",
        verdict="fail" if first else "pass" if counts["bytes_in"] else "inconclusive",
        inputs=inputs,
        result={"command": command, **{name: counts[name] for name in _COUNTS}, "first_violation": first},
        notes=[*notes, *_notes(counts, other_keys)],
        not_checked=list(_not_checked(counts)),
        environment=environment(started),
    )


def _checked(row: Row) -> Row:
    key = key_of(row.values)
    messages = row.values.get(key)
    if key == "input" and isinstance(messages, str):
        return row
    if not isinstance(messages, list) or not all(isinstance(message, dict) for message in messages):
        found = ", ".join(list(row.values)[:_KEYS_NAMED_MAX]) or "nothing"
        raise AuditError(
            f"{row.where}: a request needs `messages` or `input`, a list of objects; it has: {found}"
        )
    if unread := Slots(messages).unread:
        raise AuditError(f"{row.where}: message {unread[0]} is in neither OpenAI's nor Anthropic's format")
    return row


def _ours(request: Request, counts: Counter[str]) -> Request:
    try:
        return shorten_request(request, key_of(request)).request
    except DoubtError as doubt:
        if doubt.args[0] == "not_restored":
            raise ViolationError("lost_text", DOUBTS["not_restored"]) from None
        counts[doubt.args[0]] += 1
        return request


def _run(command: str, rows: Iterator[Row], scratch: Path, output: IO[bytes], timeout: float) -> str | None:
    """What went wrong, if anything did."""
    requests = scratch / "requests.jsonl"
    with requests.open("wb") as stream:
        for row in rows:
            try:
                stream.write(json.dumps(row.values, allow_nan=False).encode() + b"\n")
            except (TypeError, ValueError) as error:
                raise AuditError(f"{row.where}: the request cannot be written as JSON ({error})") from error
    bytes_max = _OUTPUT_GROWTH_MAX * requests.stat().st_size + _OUTPUT_SLACK_BYTES
    with waiting("running the command"):
        ending = run_command(command, requests, output, timeout, output_bytes_max=bytes_max)
    if ending.status in _NOT_STARTED:
        raise AuditError(f"the command could not start: {ending.last_error_line}")
    output.seek(0)
    return ending.failure


def _parsed(line: bytes | None) -> Request:
    if line is None:
        raise ViolationError("bad_output", "it printed no line for this request")
    try:
        request = json.loads(line.decode("utf-8-sig"), object_pairs_hook=_object, parse_constant=int)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        got = line.decode(errors="backslashreplace").strip()
        raise ViolationError("bad_output", "the line that it printed is no JSON object", got=got)
    return request


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) != len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise ViolationError("bad_output", "it repeats a key, and a provider may read either value", got=name)
    return members


def _described(violation: ViolationError, row: Row | None) -> dict[str, Any]:
    shared = shared_chars(violation.expected or "", violation.got or "")
    start = 0 if shared < _EXCERPT_CHARS - _LEAD_CHARS else shared - _LEAD_CHARS

    def excerpt(text: str | None) -> str | None:
        end = start + _EXCERPT_CHARS
        return text and "…" * bool(start) + text[start:end] + "…" * (len(text) > end)

    described = dataclasses.replace(
        violation, expected=excerpt(violation.expected), got=excerpt(violation.got)
    )
    return {"source": row and row.source, "row": row and row.position, **dataclasses.asdict(described)}


def _notes(counts: Counter[str], other_keys: set[str]) -> Iterator[str]:
    for name, reason in DOUBTS.items():
        if counts[name]:
            yield f"Requests that stay as they are, since {reason}: {counts[name]:,}."
    if counts["added_lines"]:
        yield f"Lines that the subject added, and that stand for nothing: {counts['added_lines']:,}."
    if other_keys:
        named = ", ".join(sorted(other_keys)[:_KEYS_NAMED_MAX]) + ", …" * (len(other_keys) > _KEYS_NAMED_MAX)
        yield f"Keys beside the conversation that the subject changed or added: {named}."
    if not counts["bytes_in"] and not counts["violations"]:
        yield "The requests hold no text, so none could be lost."


def _not_checked(counts: Counter[str]) -> Iterator[str]:
    if counts["unfollowed_pointers"]:
        yield (
            f"Whether the pointers in another program's format ({counts['unfollowed_pointers']:,}) name the "
            "right place. The lines that each replaces do stand above it, together and in order."
        )
    yield "Whether earlier turns keep their bytes as a conversation grows, which prompt caches need."
    yield "Whether a model answers as well from the shorter text: `audit quality` measures that."
