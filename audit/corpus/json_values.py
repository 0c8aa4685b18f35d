"""A JSON row's value with nothing lost, on the standard library's parser."""

import codecs
import json
import re
from typing import Any


class Number(bytes):
    """As written: parsing would fold 1 into 1.0, and large integers into each other."""

    def __new__(cls, text: str) -> "Number":
        return super().__new__(cls, text, "ascii")


EXACT = json.JSONDecoder(parse_int=Number, parse_float=Number, parse_constant=Number)
_decode = EXACT.decode
_ESCAPES = re.compile(rb"\\[^u]|(?:\\u(?!00[0-7])[0-9a-fA-F]{4})+")


def is_blank(row: bytes) -> bool:
    return not row.removeprefix(codecs.BOM_UTF8).strip(b" \t\r")


def parse_row(row: bytes) -> Any:
    """The row's value. Raises ValueError if it is malformed."""
    row = row.removeprefix(codecs.BOM_UTF8)
    try:
        return _decode(row.decode())
    except UnicodeDecodeError:
        return _with_byte_strings(_decode(_ESCAPES.sub(_unescape, row).decode("latin-1")))


def _unescape(match: re.Match[bytes]) -> bytes:
    if match[0][1:2] != b"u":
        return match[0]
    text: str = json.loads(b'"%s"' % match[0])
    return text.encode(errors="surrogatepass")


def _with_byte_strings(value: Any) -> Any:
    """A row that is not UTF-8 was parsed one byte to a character. Strings that are not text stay bytes."""
    if isinstance(value, str):
        raw = value.encode("latin-1")
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw
    if isinstance(value, list):
        return [_with_byte_strings(item) for item in value]
    if isinstance(value, dict):
        return {_with_byte_strings(name): _with_byte_strings(item) for name, item in value.items()}
    return value
