"""From the files that the user names to conversations."""

import json
import mmap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from audit.checks.context.agent_logs import reader_for
from audit.checks.context.conversation import Conversation, key_of, messages_of
from audit.context.slots import Slots
from audit.corpus.formats.json_lines import JSON_LINES
from audit.corpus.locate.files import find_files
from audit.corpus.model import Source
from audit.corpus.spec import CorpusSpec
from audit.corpus.streams import head_of, open_content
from audit.errors import AuditError, first_few
from audit.opening.identify import identify
from audit.opening.rows import Row, source_rows

# Agents keep such files beside their logs.
_SIDE_SUFFIXES = (
    *(".txt", ".md", ".html", ".log", ".yaml", ".yml", ".json"),
    *(".patch", ".pred", ".py", ".png", ".jpg", ".jpeg", ".pdf"),
)
_TRANSCRIPT_KEYS = (b'"messages"', b'"input"', b'"history"', b'"payload"', b'"uuid"')
_KEYS_NAMED_MAX = 10
_FILES_NAMED_MAX = 5
_HEAD_BYTES = 256


def find_transcripts(names: Sequence[str], scratch: Path) -> tuple[list[Source], list[str]]:
    """The files to read, and notes on those that were left out."""
    files, notes = find_files(names, scratch, CorpusSpec())
    if side_files := [file.name for file in files if _is_side_file(file)]:
        files = [file for file in files if file.name not in side_files]
        notes.append(f"Left out, since they hold no conversation: {first_few(side_files, _FILES_NAMED_MAX)}.")
    sources = [
        _without_cut_line(_opened(file, scratch / f"unpacked-{number}")) for number, file in enumerate(files)
    ]
    notes += [f"{one.name}: its last line is unfinished, and was left out." for one in sources if one.span]
    return sources, notes


def _without_cut_line(source: Source) -> Source:
    """An agent that is killed, or still runs, can leave half a line at the end of its log."""
    if source.format != JSON_LINES or not source.is_plain or not source.local_path.stat().st_size:
        return source
    with source.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        end = content.rfind(b"\n") + 1
        first, last = content.readline(), content[end:]
    is_log = isinstance(record := _value_of(first), dict) and reader_for(record)
    return replace(source, span=range(end)) if is_log and last.strip() and _value_of(last) is None else source


def _value_of(line: bytes) -> object:
    with suppress(ValueError, RecursionError):
        return json.loads(line)
    return None


def _opened(file: Source, spare: Path) -> Source:
    """The file with its format. The shards of a dataset come with theirs."""
    source = file if file.format.name else identify(file, CorpusSpec(), JSON_LINES, spare)
    return source.format.prepared(source, CorpusSpec(), ())


def _is_side_file(file: Source) -> bool:
    """True for a file that was found in a folder, and by both its name and its content is no transcript."""
    if file.found_in is None or not file.name.lower().endswith(_SIDE_SUFFIXES):
        return False
    with open_content(file) as stream:
        # Without the zero bytes, the keys are found in UTF-16 too.
        content = stream.read().replace(b"\0", b"")
    return not content.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith((b"{", b"[")) or not any(
        key in content for key in _TRANSCRIPT_KEYS
    )


def conversations_in(source: Source) -> Iterator[Conversation]:
    """One for each request of a file of requests, or those that an agent's log holds."""
    rows = _rows(source)
    if (first := next(rows, None)) is None:
        return
    rows = chain([first], rows)
    if (reader := reader_for(first.values)) is None:
        for row in rows:
            yield _checked(Conversation(row.values, row.source, row.position), row.where)
        return
    for conversation in reader(source.name, ((row.position, row.values) for row in rows)):
        yield _checked(conversation, f"{source.name}:{conversation.row}")


def _rows(source: Source) -> Iterator[Row]:
    """The file's rows. One object over many lines, as SWE-agent writes a run, is one row."""
    if head_of(source, _HEAD_BYTES).lstrip().partition(b"\n")[0].rstrip() != b"{":
        yield from source_rows(source)
        return
    with open_content(source) as stream:
        try:
            yield Row(json.load(stream), source.name, 1, "line")
        except (ValueError, RecursionError) as error:
            raise AuditError(f"{source.name}: malformed JSON: {error}") from None


def _checked(conversation: Conversation, where: str) -> Conversation:
    request = conversation.request
    messages = messages_of(request) if key_of(request) == "input" else request["messages"]
    if not isinstance(messages, list) or not all(isinstance(message, dict) for message in messages):
        found = ", ".join(list(request)[:_KEYS_NAMED_MAX]) or "nothing"
        raise AuditError(
            f"{where}: a request needs `messages` or `input`, a list of objects; it has: {found}. "
            "The logs of Claude Code, Codex and SWE-agent are read too"
        )
    if unread := Slots(messages).unread:
        raise AuditError(f"{where}: message {unread[0]} is in neither OpenAI's nor Anthropic's format")
    return conversation
