"""Deals entries into parts, so that equal keys meet in one, in their first order."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, pairwise, repeat
from typing import NamedTuple, Self, TypeVar

import numpy as np

from audit.checks.parts.tapes import Numbers, Tape, numbers_in, packed, unpacked
from audit.corpus.reading import Batch

T = TypeVar("T")

# A place is a shard's number and a position in that shard, as one integer. Places rise through a corpus.
POSITION_BITS = 40

_FIRST_PART_COUNT = 64
# Few, because each part is an open file.
_LATER_PART_BITS = 4
_LEVEL_MAX = 64 // _LATER_PART_BITS
_ENTRY_OVERHEAD_BYTES = 100
# Larger hands no longer fit the processor's cache.
_HAND_BYTES_MAX = 16 << 20


class Entries(NamedTuple):
    keys: Sequence[bytes]
    places: Numbers
    # The records as the engine must get them, where they travel too and are not their own keys.
    rows: Sequence[bytes] | None = None

    def packed(self) -> bytes:
        return packed((self.keys, self.places.tobytes(), self.rows))

    @classmethod
    def unpacked(cls, block: bytes) -> Self:
        keys, places, rows = unpacked(block)
        return cls(keys, numbers_in(places), rows)


class TooLargeError(Exception):
    """A part's distinct keys do not fit in memory."""


def places_of(batch: Batch, shard_index: int) -> Numbers:
    positions = batch.positions
    if isinstance(positions, range):
        return np.arange(positions.start, positions.stop, dtype=np.int64) + (shard_index << POSITION_BITS)
    return np.array(positions, np.int64) + (shard_index << POSITION_BITS)


def hands(stream: Iterable[Entries], size_bytes: int) -> Iterator[Entries]:
    """The same entries, joined into lists of about this size."""
    held: list[Entries] = []
    held_bytes = 0
    for entries in stream:
        held.append(entries)
        held_bytes += sum(map(len, chain(entries.keys, entries.rows or ())))
        held_bytes += _ENTRY_OVERHEAD_BYTES * (1 + len(entries.keys))
        if held_bytes >= size_bytes:
            yield _joined(held)
            held, held_bytes = [], 0
    if held:
        yield _joined(held)


def _joined(held: Sequence[Entries]) -> Entries:
    keys = list(chain.from_iterable(one.keys for one in held))
    has_rows = any(one.rows for one in held)
    rows = list(chain.from_iterable(one.rows or one.keys for one in held)) if has_rows else None
    return Entries(keys, np.concatenate([one.places for one in held]), rows)


def _part_numbers(keys: Sequence[bytes], count: int, level: int) -> Numbers:
    """Level 0 gives the same on every machine. Later levels stay in one process, and use its own keyed hash,
    which parts keys that were made to collide in CRC-32. Keys that differ by trailing CRs stay together."""
    stems = map(bytes.rstrip, keys, repeat(b"\r"))
    if level == 0:
        return np.fromiter(map(zlib.crc32, stems), np.int64, len(keys)) % count
    # From the top, since a set goes by the lowest bits.
    return (np.fromiter(map(hash, stems), np.int64, len(keys)) >> 64 - level * _LATER_PART_BITS) % count


def deal(stream: Iterable[Entries], count: int, level: int, memory_bytes: int) -> Iterator[tuple[int, bytes]]:
    """Blocks of packed entries, each with its part's number."""
    for hand in hands(stream, min(memory_bytes // 4, _HAND_BYTES_MAX)):
        numbers = _part_numbers(hand.keys, count, level)
        order = np.argsort(numbers, kind="stable")
        bounds = np.searchsorted(numbers[order], np.arange(count + 1)).tolist()
        for number, (start, end) in enumerate(pairwise(bounds)):
            if indexes := order[start:end].tolist():
                keys = list(map(hand.keys.__getitem__, indexes))
                rows = hand.rows and list(map(hand.rows.__getitem__, indexes))
                yield number, Entries(keys, hand.places[order[start:end]], rows).packed()


def conquer(
    stream: Iterable[Entries],
    solve: Callable[[Iterator[Entries], float], T],
    combine: Callable[[list[T]], T],
    memory_bytes: int,
    level: int = 0,
) -> T:
    """Deals the stream to disk, and solves each part. `solve` gets a part and the memory that it may hold.
    If it raises TooLargeError, that part is dealt again."""
    count = 1 << _LATER_PART_BITS if level else _FIRST_PART_COUNT
    with ExitStack() as stack:
        tapes = [stack.enter_context(Tape()) for _ in range(count)]
        for number, block in deal(stream, count, level, memory_bytes):
            tapes[number].append(block)
        return combine([conquer_part(tape, solve, combine, memory_bytes, level) for tape in tapes])


def conquer_part(
    tape: Tape,
    solve: Callable[[Iterator[Entries], float], T],
    combine: Callable[[list[T]], T],
    memory_bytes: int,
    level: int = 0,
) -> T:
    """For a part that was dealt at this level. Closes its tape."""

    def entries() -> Iterator[Entries]:
        with tape:
            yield from map(Entries.unpacked, tape)

    try:
        solved = solve(map(Entries.unpacked, tape), memory_bytes if level < _LEVEL_MAX else float("inf"))
    except TooLargeError:
        # Not in this block, whose traceback holds all that `solve` did.
        pass
    else:
        tape.close()
        return solved
    return conquer(entries(), solve, combine, memory_bytes, level + 1)
