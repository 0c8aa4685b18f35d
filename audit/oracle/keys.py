"""A row's key, by the rule in docs/records.md, as a Python value that equals another only if the keys do.

A string is a `str`, or `bytes` if it is not UTF-8. An integer is an `int`. Anything else is a tuple:
`(None, its JSON)` for a scalar or a long list of numbers, `(0, *items)` for another list, and
 `(names, *values)` for an object.
"""

import functools
import json
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import compress, repeat
from json.encoder import encode_basestring
from typing import Any
from uuid import UUID

from audit.corpus.arrow.columns import Column
from audit.corpus.model import Batch
from audit.corpus.reading import Corpus
from audit.corpus.records import BLANK, WHOLE_ROW
from audit.corpus.values import ABSENT, NUMBERS_MIN, Number, Numbers, string_of, value_at
from audit.errors import AuditError

Key = Any

NULL = (None, "null")
_NUMBERS = re.compile(rb"\[[-+.,0-9eE]+\]")
# Python, and so msgspec, makes no int of a longer number.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,4299}")


def keys_of(batch: Batch, corpus: Corpus) -> tuple[Sequence[Key], Sequence[bool]]:
    """Each row's key or None, and a flag for each blank row; the flags are empty if none can be."""
    fields = corpus.fields_of(batch.source)
    if batch.source.format.is_text:
        meets_structured = corpus.fields or corpus.seen_fields
        if not meets_structured and not corpus.spec.strip_cr and corpus.has_one_split:
            # Every row ends in the same delimiter, so the rows themselves can be the keys.
            return batch.rows, ()
        texts = list(map(bytes.removesuffix, batch.values(), repeat(b"\r" if corpus.spec.strip_cr else b"")))
        return (list(map(string_of, texts)) if meets_structured else texts), ()
    if list(fields) == [WHOLE_ROW] and (names := batch.names(fields)) and WHOLE_ROW not in names:
        if columns := batch.columns(names := in_order(tuple(names))):
            return list(zip(repeat(names), *(map({None: NULL}.get, one, one) for one in columns))), ()
    elif columns := batch.columns(fields):
        if len(columns) == 1:
            return columns[0], ()
        return [None if None in key else key for key in zip(repeat(0), *columns)], ()
    values = batch.values(fields)
    is_blank = [row is BLANK for row in values]
    return [None if row is BLANK else row_key(row, fields) for row in values], is_blank


def set_members(keys: Sequence[Key], corpus: Corpus) -> Sequence[Key]:
    """The keys as the oracle's set holds them. Distinct keys stay distinct, since no `bytes` key is UTF-8.

    Strings of CSV and tables stay in UTF-8, because to decode them would take a quarter of the time.
    """
    if any(one.is_text or one.is_json for one in corpus.formats):
        return keys
    if isinstance(keys, Column):
        return keys.encoded()
    return [key.encode(errors="surrogatepass") if type(key) is str else key for key in keys]


def with_keys_only(*columns: Any) -> Sequence[Sequence[Any]]:
    """The columns without the rows that have no key. The first column holds the keys."""
    if all(columns[0]):
        return columns
    has_key = [key is not None for key in columns[0]]
    return [list(compress(column, has_key)) for column in columns]


def row_key(row: Any, fields: Sequence[str]) -> Key:
    """The row's key, or None if it lacks one of the fields or has it as null."""
    parts = []
    for field in fields:
        if (value := value_at(row, field)) is None or value is ABSENT:
            return None
        parts.append(value)
    return key_of(parts[0]) if len(parts) == 1 else (0, *map(key_of, parts))


def key_of(value: Any) -> Key:
    kind = type(value)
    if kind is str or kind is int:
        return value
    if kind is Number or kind is Decimal:
        return int(value) if _INTEGER.fullmatch(str(value)) else (None, str(value))
    if kind is dict:
        names = in_order(tuple(value))
        return (names, *map(key_of, map(value.__getitem__, names)))
    if kind is Numbers:
        return (None, value.text)
    if isinstance(value, list | tuple):
        key = (0, *map(key_of, value))
        is_long = len(value) >= NUMBERS_MIN and type(value[0]) is not str
        return (None, text.decode()) if is_long and _NUMBERS.fullmatch(text := json_of(key)) else key
    if value is None or kind is bool or kind is float:
        return (None, json.dumps(value))
    if kind is bytes:
        return string_of(value)
    if kind is UUID:
        return str(value)
    raise AuditError(f"a value of type {kind.__name__} cannot be compared; choose another --field")


@functools.lru_cache(1024)
def in_order(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(names, key=json_of))


def json_of(key: Key) -> bytes:
    """One line of JSON, equal for two keys exactly when they are."""
    if type(key) is str:
        return encode_basestring(key).encode(errors="surrogatepass")
    if type(key) is bytes:
        return encode_basestring(key.decode("latin-1")).encode("latin-1")
    if type(key) is int:
        return b"%d" % key
    tag, *items = key
    if tag is None:
        return str(items[0]).encode()
    if tag == 0:
        return b"[%s]" % b",".join(map(json_of, items))
    return b"{%s}" % b",".join(
        map(b"%s:%s".__mod__, zip(map(json_of, tag), map(json_of, items), strict=True))
    )
