"""Inputs that deduplicators are known to get wrong, the plainest first. Each is a file of lines."""

import hashlib
from collections.abc import Iterable, Iterator

from audit.checks.conformance import collisions

# An ideal 32-bit hash tells this many records apart with probability exp(-n² / 2³³), about 1 in 10⁸.
_BIRTHDAY_RECORDS = 400_000
# More than a window of 2¹⁷ records, or of 1 MiB, can hold.
_GAP_RECORDS = 140_000
_VECTOR_WIDTHS_BYTES = (8, 16, 32, 64, 128, 256)


def _lines(records: Iterable[bytes]) -> bytes:
    return b"\n".join([*records, b""])


def _twice(*records: bytes | str) -> bytes:
    """Each must be kept once, and dropped once."""
    return _lines(record.encode() if isinstance(record, str) else record for record in records) * 2


def _near_twins(length: int, places: Iterable[int]) -> list[bytes]:
    return [b"x" * length, *(b"x" * at + b"y" + b"x" * (length - at - 1) for at in places)]


def _around_vector_widths() -> Iterator[bytes]:
    for width in _VECTOR_WIDTHS_BYTES:
        for length in (width - 1, width, width + 1):
            yield from _near_twins(length, range(length))


def _around_every_byte() -> Iterator[bytes]:
    for byte in bytes(range(256)).replace(b"\n", b""):
        yield from (pattern % byte for pattern in (b"a%c1", b"a%c2", b"b%c1"))


def _scattered(count: int) -> bytes:
    """Not counters: a CRC tells those apart, as it does any records that differ in few enough bits."""
    return hashlib.shake_128(b"merlin-audit").digest(8 * count).hex("\n", 8).encode() + b"\n"


def hard_cases() -> Iterator[tuple[str, bytes]]:
    yield "no-repeats", b"a\nb\nc\n"
    yield "adjacent-repeats", b"a\na\nb\nb\nb\n"
    yield "separated-repeats", b"a\nb\na\nc\nb\n"
    yield "order", b"c\na\nb\nc\na\n"
    yield "empty-input", b""
    yield "empty-records", b"\na\n\n\nb\n\n"
    yield "no-final-newline", b"a\nb"
    yield "repeat-without-final-newline", b"a\nb\na"
    yield "crlf-beside-lf", _twice("a\r", "a", "b", "b\r", "b\r\r", "\r")
    yield "other-line-breaks", _twice("a", *(f"a{mark}b" for mark in "\r\v\f\x1a\x1c\x85\u2028\u2029"), "b")
    yield "white-space", _twice(" ", "\ta", " a", "a", "a\t", "a ", "a  b", "a\tb", "a b", "a\xa0b")
    yield "nul-bytes", _twice("\0", "\0a", "a", "a\0", "a\0\0", "a\0b", "a\0c", "ab")
    yield "invalid-utf8", _twice(b"a", b"a\xc3", b"a\xfe", b"a\xff", "a\ufffd", b"\xc0\xaf", b"\xed\xa0\x80")
    yield "every-byte", _twice(*(b"%c" % byte for byte in range(256) if byte != ord("\n")))
    yield "every-separator", _twice("a1", *_around_every_byte())
    yield "byte-order-mark", _twice("\ufeffa", "a", "b", "\ufeffb")
    yield (
        "numbers",
        _twice("1", "01", "1.0", "+1", "1e0", "0x1", "0", "-0", "nan", str(2**53), str(2**53 + 1)),
    )
    yield "letter-case", _twice("A", "a", "SS", "ss", "ß", "I", "i", "İ", "ı")
    yield "unicode-look-alikes", _twice("\xe9", "e\u0301", "e", "\u0435", "\uff45", "e\u200b", "fi", "\ufb01")
    yield (
        "special-words",
        _twice("__proto__", "constructor", "null", "NA", "-n", "#a", "%s", "\\n", "a\\", '"a"'),
    )
    yield (
        "markup",
        _twice("a", "<b>a</b>", "<i>a</i>", "a # 1", "a // 1", "a&b", "a&amp;b", "a%26b", "\x1b[1ma"),
    )
    yield "vector-widths", _twice(*_around_vector_widths())
    yield "over-64-kib", _twice(*_near_twins(70_000, (0, 35_000, 65_535, 65_536, 69_999)), b"x" * 70_001)
    yield "over-1-mib", _twice(*_near_twins(1_100_000, (1_099_999,)))
    yield "far-apart-repeats", _lines([b"a", *(b"f%07d" % number for number in range(_GAP_RECORDS)), b"a"])
    yield "32-bit-hash-collision", _scattered(_BIRTHDAY_RECORDS)
    yield "xxh64-collision", _lines(collisions.xxh64_pair())
    yield "xxh64-collision-any-seed", _lines(collisions.xxh64_triple())
    yield "murmur64-collision", _lines(collisions.murmur64_pair())
