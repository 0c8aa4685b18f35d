"""JSON Lines, and one JSON array, a row at a time. With `exact`, numbers stay as they were written."""

import codecs
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from audit.corpus.json_values import EXACT, is_blank, parse_row
from audit.corpus.model import (
    BLANK,
    CHUNK_BYTES,
    CHUNK_ROWS_MAX,
    NESTING_LEVELS_MAX,
    RECORD_BYTES_MAX,
    Chunk,
    Source,
    place,
    too_long,
)
from audit.corpus.splitting import text_chunks
from audit.corpus.streams import not_utf8, open_content
from audit.errors import AuditError

_SPACE = re.compile(r"[ \t\r\n]*")
# A token this near the end of what has been read may go on in what has not.
_TOKEN_CHARS_MAX = 16


def line_chunks(source: Source, exact: bool) -> Iterator[Chunk]:
    for chunk in text_chunks(source):
        values = []
        for row, line in zip(chunk.rows, chunk.positions, strict=True):
            try:
                value = parse_row(row) if exact else json.loads(row.decode("utf-8-sig"))
                _check_nesting(value)
            except UnicodeDecodeError as error:
                raise not_utf8(place(source.name, line)) from error
            except (ValueError, RecursionError) as error:
                if not is_blank(row):
                    raise _malformed(place(source.name, line), error, _hint(row, line)) from error
                value = BLANK
            values.append(value)
        yield replace(chunk, values=values)


def _hint(row: bytes, line: int) -> str:
    if b"}\r{" in row:
        return "; a CR alone does not end a row, so save the file with LF or CRLF"
    if line > 1:
        return ""
    if row.strip() == b"{":
        return "; this is one object over many lines, where an array of rows, or a row a line, is needed"
    return "" if row.lstrip().startswith(b"{") else "; if it is not JSON Lines, name its --format"


def _check_nesting(value: Any) -> None:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(NESTING_LEVELS_MAX):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if type(outer) is dict else outer)
            if type(inner) is dict or type(inner) is list
        ]
        if not level:
            return
    raise RecursionError


def _malformed(where: str, error: Exception, hint: str = "") -> AuditError:
    if isinstance(error, RecursionError):
        return AuditError(f"{where}: the row is nested deeper than the limit of {NESTING_LEVELS_MAX} levels")
    cause = str(getattr(error, "msg", error)).removesuffix(" at").removesuffix(" starting")
    return AuditError(f"{where}: malformed JSON: {cause}{hint}")


def array_chunks(source: Source, exact: bool) -> Iterator[Chunk]:
    rows: list[bytes] = []
    values: list[Any] = []
    first, size = 1, 0
    with open_content(source) as stream:
        for text, value in _ArrayReader(stream, source.name, EXACT if exact else json.JSONDecoder()):
            rows.append(text.encode())
            values.append(value)
            size += len(text)
            if len(rows) == CHUNK_ROWS_MAX or size >= CHUNK_BYTES:
                yield Chunk(rows, values, range(first, first + len(rows)), "row")
                first, rows, values, size = first + len(rows), [], [], 0
    if rows:
        yield Chunk(rows, values, range(first, first + len(rows)), "row")


class _ArrayReader:
    """Finds the brackets and commas itself, and leaves each element to the standard parser."""

    def __init__(self, stream: IO[bytes], name: str, parser: json.JSONDecoder) -> None:
        self._stream, self._name, self._parser = stream, name, parser
        self._decoder = codecs.getincrementaldecoder("utf-8")()
        self._text, self._at = "", 0
        self._line, self._row = 1, 1

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        if not self._peek():
            return
        self._take("[", "expected an array; if there is a row a line, use --format jsonl")
        if self._peek() == "]":
            self._at += 1
        else:
            yield self._element()
            while self._take(",]", "expected ',' or ']'") == ",":
                self._row += 1
                yield self._element()
        if self._peek():
            raise self._refusal("text follows the array; if there is a row a line, use --format jsonl")

    def _where(self, at: int) -> str:
        return place(self._name, self._line + self._text.count("\n", 0, at)) + f" (row {self._row})"

    def _refusal(self, cause: str) -> AuditError:
        return AuditError(f"{self._where(self._at)}: malformed JSON: {cause}")

    def _read_more(self) -> bool:
        pending = len(self._text) - self._at
        if pending > RECORD_BYTES_MAX:
            raise too_long(self._where(self._at), "look for an unclosed quote")
        block = self._stream.read(max(CHUNK_BYTES, min(pending, RECORD_BYTES_MAX - pending)))
        try:
            more = self._decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            lines = self._text.count("\n") + error.object.count(b"\n", 0, error.start)
            raise not_utf8(place(self._name, self._line + lines)) from error
        if block:
            self._line += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(block)

    def _peek(self) -> str:
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _take(self, marks: str, cause: str) -> str:
        if not (mark := self._peek()) or mark not in marks:
            raise self._refusal(cause if mark else "the file ends inside the array")
        self._at += 1
        return mark

    def _element(self) -> tuple[str, Any]:
        self._peek()
        while True:
            try:
                value, end = self._parser.raw_decode(self._text, self._at)
                _check_nesting(value)
            except json.JSONDecodeError as error:
                may_be_cut = "Unterminated" in error.msg or error.pos + _TOKEN_CHARS_MAX > len(self._text)
                if not (may_be_cut and self._read_more()):
                    raise _malformed(self._where(error.pos), error) from error
            except (ValueError, RecursionError) as error:
                raise _malformed(self._where(self._at), error) from error
            else:
                if end + _TOKEN_CHARS_MAX <= len(self._text) or not self._read_more():
                    start, self._at = self._at, end
                    return self._text[start:end], value
