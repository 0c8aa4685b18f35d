"""Distinct records with one 64-bit hash, found by running the hashes' steps backwards.

Chance would need billions of records. But each step of these hashes can be undone, so a difference made in
one word can be cancelled in a later one.
"""

from itertools import count

_MODULUS = 1 << 64
_TOP_BIT = 1 << 63
# The constants of XXH64 and of MurmurHash64A.
_PRIME_1 = 0x9E3779B185EBCA87
_PRIME_2 = 0xC2B2AE3D27D4EB4F
_PRIME_4 = 0x85EBCA77C2B2AE63
_PRIME_5 = 0x27D4EB2F165667C5
_MURMUR_FACTOR = 0xC6A4A7935BD1E995
_MURMUR_SHIFT = 47


def _word(text: bytes) -> int:
    return int.from_bytes(text, "little")


def _bytes(word: int) -> bytes:
    return (word % _MODULUS).to_bytes(8, "little")


def _rotated(word: int, bits: int) -> int:
    word %= _MODULUS
    return (word << bits | word >> (64 - bits)) % _MODULUS


def _divided(word: int, factor: int) -> int:
    return word * pow(factor, -1, _MODULUS) % _MODULUS


def _is_one_record(text: bytes) -> bool:
    return not set(text) & set(b"\0\r\n")


def xxh64_pair() -> list[bytes]:
    """Two printable records of 16 bytes with one XXH64, at its default seed of 0."""

    def mixed(text: bytes) -> int:
        return _rotated(_word(text) * _PRIME_2, 31) * _PRIME_1 % _MODULUS

    def state_after(text: bytes) -> int:
        return (_rotated((_PRIME_5 + 16) ^ mixed(text), 27) * _PRIME_1 + _PRIME_4) % _MODULUS

    head, tail = b"order-77", b"31-paid."
    target = state_after(head) ^ mixed(tail)
    for number in count():
        other_head = b"%08d" % number
        needed = target ^ state_after(other_head)
        other_tail = _bytes(_divided(_rotated(_divided(needed, _PRIME_1), 64 - 31), _PRIME_2))
        if all(0x21 <= byte <= 0x7E for byte in other_tail):
            break
    return [head + tail, other_head + other_tail]


def xxh64_triple() -> list[bytes]:
    """Three records of 64 bytes. At any seed, the first has the XXH64 of one of the others.

    Adding or subtracting 2**32 flips that bit of a lane's sum alone: which of the two does depends on the
    seed. The rotation takes it to the top, where multiplying leaves it, and the next word flips it back.
    """
    step = _divided(1 << 32, _PRIME_2)
    filler, later = b"-" * 24, _word(b"shipped.")
    for number in count():
        first = _word(b"%08d" % number)
        words = [(first, later), (first + step, later ^ _TOP_BIT), (first - step, later ^ _TOP_BIT)]
        records = [_bytes(one) + filler + _bytes(two) + filler for one, two in words]
        if all(map(_is_one_record, records)):
            break
    return records


def murmur64_pair() -> list[bytes]:
    """Two records of 16 bytes with one MurmurHash64A at any seed: two flips of the top bit cancel."""

    def flipped(text: bytes) -> bytes:
        word = _word(text) * _MURMUR_FACTOR % _MODULUS
        word = _divided((word ^ word >> _MURMUR_SHIFT) * _MURMUR_FACTOR ^ _TOP_BIT, _MURMUR_FACTOR)
        return _bytes(_divided(word ^ word >> _MURMUR_SHIFT, _MURMUR_FACTOR))

    head, tail = b"7731-ord", b"shipped."
    return [head + tail, flipped(head) + flipped(tail)]
