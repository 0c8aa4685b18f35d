"""Decoded rows: JSON with nothing lost, and the value at a field."""

import codecs
import json
import os
import re
from dataclasses import dataclass
from typing import Any

from audit.corpus.records import WHOLE_ROW

ABSENT: Any = object()


class Number(str):
    """A JSON number as it was written. Parsing would fold 1 into 1.0, and long numbers into each other."""

    __slots__ = ()


EXACT = json.JSONDecoder(parse_int=Number, parse_float=Number, parse_constant=Number)
NUMBERS_MIN = 256
_LONG_ROW_BYTES = 1 << 18
_NUMBER = rb"[ \t\r\n]*+-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?[ \t\r\n]*+"
_STRING_OR_NUMBERS = re.compile(
    rb'"(?:[^"\\]++|\\.)*+"|\[%s(?:,%s){%d,}+\]' % (_NUMBER, _NUMBER, NUMBERS_MIN - 1)
)
_ESCAPES = re.compile(rb"\\[^u]|(?:\\u(?!00[0-7])[0-9a-fA-F]{4})+")


def parse_row(row: bytes) -> Any:
    """The value of a row of JSON. Raises ValueError if it is malformed."""
    row = row.removeprefix(codecs.BOM_UTF8)
    try:
        return EXACT.decode(row.decode())
    except UnicodeDecodeError:
        return _with_byte_strings(EXACT.decode(_ESCAPES.sub(_unescape, row).decode("latin-1")))


@dataclass(frozen=True)
class Numbers:
    """A long list of numbers as its JSON, without spaces. As objects they would take 40 times the room."""

    text: str


def parse_row_compactly(row: bytes) -> Any:
    """The value of a row of JSON, with `Numbers` in place of a long row's long lists of numbers."""
    if len(row) < _LONG_ROW_BYTES:
        return parse_row(row)
    # Each list gives way to a number that the row does not hold.
    marker, lists = f"0e{int.from_bytes(os.urandom(16))}", {}

    def set_aside(match: re.Match[bytes]) -> bytes:
        if match[0].startswith(b'"'):
            return match[0]
        name = f"{marker}{match.start()}"
        lists[name] = Numbers(match[0].translate(None, b" \t\r\n").decode())
        return f" {name} ".encode()

    def restored(value: Any) -> Any:
        if type(value) is list:
            return list(map(restored, value))
        if type(value) is dict:
            return dict(zip(value, map(restored, value.values()), strict=True))
        return lists.get(value, value) if type(value) is Number else value

    value = parse_row(_STRING_OR_NUMBERS.sub(set_aside, row))
    return restored(value) if lists else value


def _unescape(match: re.Match[bytes]) -> bytes:
    if match[0][1:2] != b"u":
        return match[0]
    text: str = json.loads(b'"%s"' % match[0])
    return text.encode(errors="surrogatepass")


def _with_byte_strings(value: Any) -> Any:
    """The value with its strings restored, after a row that is not UTF-8 was parsed as Latin-1."""
    if type(value) is str:
        return string_of(value.encode("latin-1"))
    if isinstance(value, list):
        return [_with_byte_strings(item) for item in value]
    if isinstance(value, dict):
        return {_with_byte_strings(name): _with_byte_strings(item) for name, item in value.items()}
    return value


def string_of(data: bytes) -> str | bytes:
    """The text that has these bytes, or the bytes if none has."""
    try:
        return data.decode(errors="surrogatepass")
    except UnicodeDecodeError:
        return data


def value_at(row: Any, field: str) -> Any:
    """The value of a name or a dotted path, or ABSENT. A name that has dots in it is tried first."""
    if isinstance(row, dict) and field in row:
        return row[field]
    if field == WHOLE_ROW:
        return row
    if type(row) is Numbers:
        row = EXACT.decode(row.text)
    if isinstance(row, list | tuple):
        index, dot, rest = field.partition(".")
        if not (index.isascii() and index.isdecimal()) or int(index) >= len(row):
            return ABSENT
        return value_at(row[int(index)], rest) if dot else row[int(index)]
    end = len(field)
    while isinstance(row, dict) and (end := field.rfind(".", 0, end)) > 0:
        if field[:end] in row and (value := value_at(row[field[:end]], field[end + 1 :])) is not ABSENT:
            return value
    return ABSENT


def is_in(field: str, column: str) -> bool:
    """True if the field's value may lie in this column."""
    return field in (column, WHOLE_ROW) or field.startswith(f"{column}.")
