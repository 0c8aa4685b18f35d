"""A row's key, by the rule in docs/records.md.

A key is its value as JSON in one spelling. So it holds no LF or NUL, and is its own frame on a line.
"""

import json
from collections.abc import Sequence
from decimal import Decimal
from json.encoder import encode_basestring
from typing import Any
from uuid import UUID

from audit.corpus.json_values import Number
from audit.errors import AuditError

WHOLE_ROW = "."
ABSENT: Any = object()


def value_at(row: Any, field: str) -> Any:
    """The value of a name or a dotted path, or ABSENT. A name that has dots in it is tried first."""
    if isinstance(row, dict) and field in row:
        return row[field]
    if field == WHOLE_ROW:
        return row
    if isinstance(row, list | tuple):
        index, dot, rest = field.partition(".")
        if not index.isdecimal() or int(index) >= len(row):
            return ABSENT
        return value_at(row[int(index)], rest) if dot else row[int(index)]
    end = len(field)
    while isinstance(row, dict) and (end := field.rfind(".", 0, end)) > 0:
        if field[:end] in row and (value := value_at(row[field[:end]], field[end + 1 :])) is not ABSENT:
            return value
    return ABSENT


def key_of(row: Any, fields: Sequence[str]) -> bytes | None:
    """None if the row lacks one of the fields, or has it as null."""
    parts = []
    for field in fields:
        if (value := value_at(row, field)) is None or value is ABSENT:
            return None
        parts.append(value)
    return spell(parts[0] if len(parts) == 1 else parts)


def spell(value: Any) -> bytes:
    """Equal for two values exactly when they are the same key."""
    if isinstance(value, str):
        return encode_basestring(value).encode(errors="surrogatepass")
    if isinstance(value, Number):
        return bytes(value)
    if isinstance(value, bytes):
        return encode_basestring(value.decode("latin-1")).encode("latin-1")
    if isinstance(value, list | tuple):
        return b"[%s]" % b",".join(map(spell, value))
    if isinstance(value, dict):
        return b"{%s}" % b",".join(sorted(spell(name) + b":" + spell(item) for name, item in value.items()))
    if value is None or isinstance(value, int | float):
        return json.dumps(value).encode()
    if isinstance(value, Decimal):
        return str(value).encode()
    if isinstance(value, UUID):
        return spell(str(value))
    raise AuditError(f"a value of type {type(value).__name__} cannot be compared; choose another --field")


def text_of(key: bytes) -> bytes | None:
    """The string that a key spells, or None if it spells another kind of value."""
    if not key.startswith(b'"'):
        return None
    if b"\\" not in key:
        return key[1:-1]
    text: str = json.loads(key.decode("latin-1"))
    return text.encode("latin-1")
