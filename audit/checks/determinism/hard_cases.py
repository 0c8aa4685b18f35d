"""Inputs on which machines, vector widths and locales are most likely to disagree.

Reports are compared by the digests of their inputs, so a change here parts old reports from new.
"""

import hashlib
import json
from collections.abc import Iterator

# Past the widest vector, and past the lengths at which a hash function changes method.
_SWEPT_BYTES_MAX = 300
# More than the engine reads at once.
_LONG_RECORD_BYTES = 600_000
_SHORT_RECORD_COUNT = 20_000

_EDGES = [
    *(b"\xef\xbb\xbfa", b"a", b"", b"", b"", b"a\r", b"\r", b"a\r\r", b"a ", b" a", b"A"),
    *(b"a\0", b"\0a", b"\0", b"\0\0", b"a\0b", b"a\0c"),
    # Windows ends a text-mode file at Ctrl-Z, and a signed char takes 0xFF for the end.
    *(b"\x1a", b"a\x1ab", b"\xff", b"\x7f", b"\x80", b"\x8a", b"\xc3", b"\xed\xa0\x80", b"\xc0\x8a"),
    # Each other's bytes in the opposite order.
    *(b"ab", b"ba", b"abcd", b"dcba", b"abcdefgh", b"hgfedcba", b"dcbahgfe"),
]
# Alike under some locale's collation, case rules or number format, or under Unicode normalisation.
_WORDS = [
    *("\u00e9", "e\u0301", "E", "e", "f", "Zebra", "apple", "Apple", "\u00e4pple", "_apple", "a pple"),
    *("I", "i", "\u0130", "\u0131", "stra\u00dfe", "strasse", "\u00e7ay", "cay", "\u65e5\u672c\u8a9e"),
    *("\U0001f600", "\uff21", "1.5", "1,5", "10", "9", "1,000", ""),
]
_JSON_VALUES = [
    *(
        rb'"\u00e9"',
        rb'"\u00E9"',
        rb'"\ud83d\ude00"',
        rb'"\ud83d"',
        rb'"\ude00"',
        rb'"\/"',
        b'"/"',
        b'"\xff"',
    ),
    *(rb'"\u0000"', rb'"\n"', rb'"\u000a"', rb'"\\n"', b"1", b'"1"', b"1.0", b"1e0", b"-0", b"0", b"true"),
    *(b"9007199254740992", b"9007199254740993", b"null", b"[1,2]", b"[1, 2]", b"[2,1]", b"[]", b"{}"),
    *(b'{"a":1,"b":2}', b'{"b":2,"a":1}', b'{"a":0,"a":1,"b":2}'),
]


def raw_records() -> bytes:
    """Any bytes. It holds all three delimiters, and ends without one."""
    small = small_records()
    long = _letters(b"long", _LONG_RECORD_BYTES)
    short = [
        b"%x" % (number * number % 9973) + (b"", b"\r", b"\0", b"\n", b"\n\n")[number % 5]
        for number in range(_SHORT_RECORD_COUNT)
    ]
    return b"\n".join([*small, long, *short, long[:-1] + b"!", long, *reversed(small), b"the end"])


def small_records() -> list[bytes]:
    edges = [*_EDGES, *(word.encode() for word in _WORDS)]
    return [*edges, *edges, *_near_twins()]


def json_rows() -> bytes:
    """Keys that are spelled apart and equal, or alike and distinct, and rows with no key."""
    values = [*_JSON_VALUES, *(json.dumps(word, ensure_ascii=False).encode() for word in _WORDS)]
    for length in range(_SWEPT_BYTES_MAX // 2):
        values += [b'"%s%s."' % (b"x" * length, end) for end in (rb"\"", rb"\u0022", rb"\\")]
    rows = [b'{"text":%s}' % value for value in values]
    rows += [b"", b" \t", b"{}", b"[1]", b'{"in":{"text":1}}', rb'{"t\u0065xt":"e"}']
    rows += [b'{ "id": %d, "text": %s }\r' % pair for pair in enumerate(reversed(values))]
    return b"\n".join(rows)


def text_rows() -> bytes:
    """Valid UTF-8 in the dataset's own shape, so that any program which reads the one reads the other."""
    rows = [json.dumps({"text": word}, ensure_ascii=False).encode() + b"\n" for word in _WORDS]
    return b"".join([*rows, *reversed(rows)])


def _near_twins() -> Iterator[bytes]:
    for length in range(1, _SWEPT_BYTES_MAX + 1):
        record = _letters(b"twin", length)
        yield record
        for at in sorted({0, length // 2, length - 1}):
            yield record[:at] + bytes([record[at] ^ 0x80]) + record[at + 1 :]


def _letters(label: bytes, length: int) -> bytes:
    return hashlib.shake_128(label).hexdigest(length)[:length].encode()
