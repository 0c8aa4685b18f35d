"""Inputs that deduplicators are known to get wrong, the plainest first. Each is a file of lines."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from audit.checks.conformance import collisions, look_alikes

# An ideal 32-bit hash tells this many records apart with probability exp(-n² / 2³³), about 1 in 10⁸.
_BIRTHDAY_RECORDS = 400_000
# More than a window of 2¹⁷ records, or of 1 MiB, can hold.
_GAP_RECORDS = 140_000
_VECTOR_WIDTHS_BYTES = (8, 16, 32, 64, 128, 256)
# Past 2²¹ records, and past 64 MiB.
_MILLIONS_RECORDS = 2_200_000
_MEGABYTES_RECORDS, _MEGABYTES_RECORD_BYTES = 34_000, 2_000
_GROWTH_RECORDS = 20_000


class HardCase(NamedTuple):
    name: str
    # What a tool that fails it is likely to do, to follow "a tool that".
    fault: str
    make: Callable[[], bytes]
    # It takes seconds.
    is_large: bool = False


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


def _repeated_about(count: int) -> bytes:
    """A wrapped count may keep a record again, or, where it ends at 0, not keep it at all."""
    return b"a\n" * (count - 1) + b"b\n" * count + b"c\n" * (count + 1) + b"d\n" * (2 * count + 2)


def _differing_inside(length: int) -> list[bytes]:
    """At the very middle, and at odd places that a sample of blocks or strides is unlikely to take in."""
    return _near_twins(length, (length // 2, length * 37 // 100 | 1, length * 59 // 100 | 1))


def _swapped_blocks() -> list[bytes]:
    a, b, edge = b"a" * (1 << 16), b"b" * (1 << 16), b"x" * (1 << 16)
    return [edge + a + b + edge, edge + b + a + edge]


def _thue_morse_pair() -> list[bytes]:
    """They collide in every polynomial hash modulo 2⁶⁴ with an odd base, such as djb2 and sdbm."""
    record = bytes(b"ab"[number.bit_count() % 2] for number in range(2048))
    return [record, record.translate(bytes.maketrans(b"ab", b"ba"))]


def _numbered(count: int, length: int = 0) -> bytes:
    ending = b"." * length + b"\n"
    return ending.join(map(b"%x".__mod__, range(count))) + ending


def _given(data: bytes) -> Callable[[], bytes]:
    return lambda: data


def _each_twice(*records: bytes | str) -> Callable[[], bytes]:
    return lambda: _twice(*records)


_PLAINEST = [
    HardCase("no-repeats", "does not print its records as they are", _given(b"a\nb\nc\n")),
    HardCase("adjacent-repeats", "removes nothing, or every copy", _given(b"a\na\nb\nb\nb\n")),
    HardCase("separated-repeats", "removes only neighbours", _given(b"a\nb\na\nc\nb\n")),
    HardCase("order", "sorts, or keeps the last copy", _given(b"c\na\nb\nc\na\n")),
]


# A tool that fails one of these would fail the large cases too, which takes long to explain.
TELLING = [*(case.name for case in _PLAINEST), "table-growth", "far-apart-repeats", "repeats-megabytes-apart"]


def hard_cases() -> list[HardCase]:
    return [*_PLAINEST, *_of_bytes(), *_of_formats(), *_of_sizes(), *_of_hashes(), *_of_capacity()]


def _of_bytes() -> Iterator[HardCase]:
    yield HardCase("empty-input", "invents a record", _given(b""))
    yield HardCase("empty-records", "drops or keeps all empty records", _given(b"\na\n\n\nb\n\n"))
    yield HardCase("no-final-newline", "loses a last record that has no delimiter", _given(b"a\nb"))
    yield HardCase("repeat-without-final-newline", "compares the delimiter too", _given(b"a\nb\na"))
    yield HardCase("crlf-beside-lf", "folds CRLF", _each_twice("a\r", "a", "b", "b\r", "b\r\r", "\r"))
    breaks = (f"a{mark}b" for mark in "\r\v\f\x1a\x1c\x85\u2028\u2029")
    yield HardCase("other-line-breaks", "splits at other line breaks", _each_twice("a", *breaks, "b"))
    spaced = (" ", "\ta", " a", "a", "a\t", "a ", "a  b", "a\tb", "a b", "a\xa0b")
    yield HardCase("white-space", "trims or folds white space", _each_twice(*spaced))
    nuls = ("\0", "\0a", "a", "a\0", "a\0\0", "a\0b", "a\0c", "ab")
    yield HardCase("nul-bytes", "ends a record at a NUL", _each_twice(*nuls))
    invalid = _each_twice(b"a", b"a\xc3", b"a\xfe", b"a\xff", "a\ufffd", b"\xc0\xaf", b"\xed\xa0\x80")
    yield HardCase("invalid-utf8", "decodes its input", invalid)
    every = (b"%c" % byte for byte in range(256) if byte != ord("\n"))
    yield HardCase("every-byte", "treats some byte specially", _each_twice(*every))
    yield HardCase("every-separator", "keys on one column", _each_twice("a1", *_around_every_byte()))
    marked = _each_twice("\ufeffa", "a", "b", "\ufeffb")
    yield HardCase("byte-order-mark", "drops a byte-order mark", marked)
    numbers = ("1", "01", "1.0", "+1", "1e0", "0x1", "0", "-0", "nan", str(2**53), str(2**53 + 1))
    yield HardCase("numbers", "compares numbers by value", _each_twice(*numbers))
    letters = _each_twice("A", "a", "SS", "ss", "ß", "I", "i", "İ", "ı")
    yield HardCase("letter-case", "folds letter case", letters)
    yield HardCase("unicode-look-alikes", "normalises Unicode", _each_twice(*look_alikes.UNICODE))
    words = ("__proto__", "constructor", "null", "NA", "-n", "#a", "%s", "\\n", "a\\", '"a"')
    yield HardCase("special-words", "gives some words a meaning", _each_twice(*words, *look_alikes.MARKERS))
    markup = ("a", "<b>a</b>", "<i>a</i>", "a # 1", "a // 1", "a&b", "a&amp;b", "a%26b", "\x1b[1ma")
    yield HardCase("markup", "ignores tags, comments or escapes", _each_twice(*markup))
    prefixes = _each_twice("abc", "ab", "a", "x", "xy", "xyz", "bc", "yz")
    yield HardCase("prefixes", "takes a part of a record for the record", prefixes)


def _of_formats() -> Iterator[HardCase]:
    for name, fault, records in (
        ("json-key-order", "parses JSON, and ignores the order of keys", look_alikes.JSON_KEY_ORDER),
        ("json-numbers", "parses JSON, and rounds or rewrites numbers", look_alikes.JSON_NUMBERS),
        ("json-forms", "parses JSON, and folds escapes, spaces or types", look_alikes.JSON_FORMS),
        ("json-fields", "parses JSON, and compares only some fields", look_alikes.JSON_FIELDS),
        ("leading-timestamp", "ignores a leading timestamp", look_alikes.TIMESTAMPS),
        ("identifiers", "masks numbers or ids, as in a log", look_alikes.IDENTIFIERS),
        ("urls", "normalises URLs", look_alikes.URLS),
        ("paths", "normalises paths", look_alikes.PATHS),
        ("addresses", "normalises mail, host or phone addresses", look_alikes.ADDRESSES),
        ("csv-forms", "parses CSV", look_alikes.CSV_FORMS),
        ("rearranged", "ignores punctuation, or the order of words or bytes", look_alikes.REARRANGED),
    ):
        yield HardCase(name, fault, _each_twice(*records))


def _of_sizes() -> Iterator[HardCase]:
    yield HardCase(
        "repeat-count-8-bit", "has a count of repeats that wraps at 8 bits", lambda: _repeated_about(1 << 8)
    )
    yield HardCase(
        "repeat-count-16-bit",
        "has a count of repeats that wraps at 16 bits",
        lambda: _repeated_about(1 << 16),
    )
    yield HardCase(
        "vector-widths", "misses a byte at the edge of a vector", lambda: _twice(*_around_vector_widths())
    )
    yield HardCase(
        "length-wraps",
        "keeps a record's length in 8 or 16 bits",
        lambda: _twice(*(b"x" * length for length in (1, 257, 65_537, 0, 256, 65_536))),
    )
    yield HardCase(
        "over-64-kib",
        "cuts long records, or compares a part of them",
        lambda: _twice(*_near_twins(70_000, (0, 35_000, 65_535, 65_536, 69_999)), b"x" * 70_001),
    )
    yield HardCase(
        "long-records-middle",
        "skips the middle of long records",
        lambda: _twice(*_differing_inside(300_000), *_differing_inside(900_000), *_swapped_blocks()),
    )
    yield HardCase(
        "over-1-mib",
        "cuts very long records, or compares a part of them",
        lambda: _twice(*_near_twins(1_100_000, (1_099_999,)), *_differing_inside(2_300_000)[:3]),
    )


def _of_hashes() -> Iterator[HardCase]:
    yield HardCase(
        "32-bit-hash-collision",
        "keeps only a 32-bit hash, or a Bloom filter",
        lambda: _scattered(_BIRTHDAY_RECORDS),
    )
    yield HardCase(
        "polynomial-hash-collision", "keeps only a polynomial hash", lambda: _lines(_thue_morse_pair())
    )
    yield HardCase("xxh64-collision", "keeps only an XXH64", lambda: _lines(collisions.xxh64_pair()))
    yield HardCase(
        "xxh64-collision-any-seed", "keeps only a seeded XXH64", lambda: _lines(collisions.xxh64_triple())
    )
    yield HardCase(
        "murmur64-collision", "keeps only a MurmurHash64A", lambda: _lines(collisions.murmur64_pair())
    )


def _of_capacity() -> Iterator[HardCase]:
    yield HardCase(
        "table-growth",
        "drops entries when its table grows or fills",
        lambda: _numbered(_GROWTH_RECORDS) * 2,
    )
    yield HardCase(
        "far-apart-repeats",
        "forgets records, as a window or a cache does",
        lambda: _lines([b"a", *(b"f%07d" % number for number in range(_GAP_RECORDS)), b"a"]),
    )
    yield HardCase(
        "repeats-megabytes-apart",
        "forgets after some megabytes, as a window or a chunk does",
        lambda: (
            _numbered(_MEGABYTES_RECORDS, _MEGABYTES_RECORD_BYTES) + _numbered(1000, _MEGABYTES_RECORD_BYTES)
        ),
        is_large=True,
    )
    yield HardCase(
        "millions-of-distinct-records",
        "has a cache or a table that forgets, or drops entries as it grows large",
        lambda: _numbered(_MILLIONS_RECORDS) * 2,
        is_large=True,
    )
