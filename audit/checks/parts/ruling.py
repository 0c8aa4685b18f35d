"""Rules on each part with a real `set`, and puts the removals back in the corpus's order."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import nsmallest
from itertools import compress, pairwise
from operator import not_

import numpy as np

from audit.checks.census import MOST_REPEATED_COUNT, Census, Repeated
from audit.checks.oracle import KEY_OVERHEAD_BYTES, Ledger, flags_of
from audit.checks.parts.dealing import POSITION_BITS, Entries, TooLargeError, conquer, conquer_part, hands
from audit.checks.parts.tapes import Numbers, Tape, numbers_in, reblocked
from audit.errors import AuditError

# A block of removals is pairs of places: a removed row's and its survivor's, rising in the first.
Outcome = tuple[Census, Iterator[bytes]]

_RULED_BYTES_MAX = 256 << 10
# Whole pairs. One block of each part is held while they are merged.
_BLOCK_BYTES = 32 << 10


class Court:
    """Rules on parts. `tape` holds the removals, and `source_of` gives each shard's source."""

    def __init__(
        self, tape: Tape, source_of: Sequence[int], memory_bytes: int, advance: Callable[[int], None]
    ) -> None:
        self._tape, self._memory_bytes, self._advance = tape, memory_bytes, advance
        self._source_of = np.array(source_of, np.int64)

    def rule_on_all(self, stream: Iterable[Entries]) -> Outcome:
        return conquer(stream, self._solve, self._combine, self._memory_bytes)

    def rule_on_part(self, part: Tape) -> Outcome:
        return conquer_part(part, self._solve, self._combine, self._memory_bytes)

    def _solve(self, stream: Iterator[Entries], memory_bytes: float) -> Outcome:
        part = _Part()

        def removals() -> Iterator[bytes]:
            for hand in hands(stream, min(self._memory_bytes // 8, _RULED_BYTES_MAX)):
                sources = self._source_of[hand.places >> POSITION_BITS]
                for start, end in pairwise([0, *np.flatnonzero(np.diff(sources)) + 1, len(sources)]):
                    keys, places = hand.keys[start:end], hand.places[start:end].tolist()
                    yield part.rule(keys, places, int(sources[start])).tobytes()
                # One key and its twin with a CR cannot be parted.
                if part.held_bytes > memory_bytes and len(part.seen) > 2:
                    raise TooLargeError

        blocks = self._tape.record(reblocked(removals(), _BLOCK_BYTES))
        self._advance(part.ruled_count)
        return part.census(), blocks

    def _combine(self, outcomes: list[Outcome]) -> Outcome:
        census = Census.of_parts(census for census, _ in outcomes)
        return census, self._tape.record(merged(blocks for _, blocks in outcomes))


class _Part(Ledger):
    def __init__(self) -> None:
        super().__init__()
        self.ruled_count = 0
        self._has_cr = False
        self._places: dict[bytes, int] = {}
        # By the survivor's place.
        self._repeats: Counter[int] = Counter()

    @property
    def held_bytes(self) -> int:
        return super().held_bytes + KEY_OVERHEAD_BYTES // 2 * (len(self._places) + len(self._repeats))

    def rule(self, keys: Sequence[bytes], places: Sequence[int], source_index: int) -> Numbers:
        new_keys = self.admit(keys, source_index)
        flags = flags_of(keys, new_keys)
        self._places.update(zip(new_keys, compress(places, flags), strict=True))
        survivors = list(map(self._places.__getitem__, compress(keys, map(not_, flags))))
        self._repeats.update(survivors)
        self.ruled_count += len(keys)
        self._has_cr = self._has_cr or b"\r" in b"".join(new_keys)
        return np.array([list(compress(places, map(not_, flags))), survivors], np.int64).T

    def census(self) -> Census:
        leading = set(nsmallest(MOST_REPEATED_COUNT, self._repeats, key=lambda at: (-self._repeats[at], at)))
        keys = compress(self._places, map(leading.__contains__, self._places.values())) if leading else ()
        repeated = [Repeated(key, self._repeats[self._places[key]] + 1, self._places[key]) for key in keys]
        return Census(self.tallies, repeated, self._has_cr, self.cr_twin_count() if self._has_cr else 0)


class Removals:
    """Hands out removals in the order of their places."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks = (numbers_in(block).reshape(-1, 2) for block in blocks)
        self._none = np.empty((0, 2), np.int64)
        self._held = next(self._blocks, self._none)

    @property
    def horizon(self) -> int | None:
        """The last place that is known without reading on, or None at the end."""
        return int(self._held[-1, 0]) if len(self._held) else None

    def through(self, place: int) -> Numbers:
        taken = [self._none]
        while len(self._held) and self._held[0, 0] <= place:
            count = np.searchsorted(self._held[:, 0], place, "right")
            taken.append(self._held[:count])
            self._held = self._held[count:] if count < len(self._held) else next(self._blocks, self._none)
        return np.concatenate(taken)

    def flags(self, places: Numbers) -> tuple[list[bool], Numbers]:
        """For the next rows: whether each stays, and the places of the others' survivors."""
        pairs = self.through(int(places[-1])) if len(places) else self._none
        indexes = np.searchsorted(places, pairs[:, 0])
        if not np.array_equal(places[indexes], pairs[:, 0]):
            raise AuditError("the corpus changed while it was read; use a copy that nothing writes to")
        stays = np.ones(len(places), bool)
        stays[indexes] = False
        return stays.tolist(), pairs[:, 1]


def merged(streams: Iterable[Iterable[bytes]]) -> Iterator[bytes]:
    # Each round visits every part, so small blocks would be slow, and large ones would fill memory.
    readers = [Removals(reblocked(stream, _BLOCK_BYTES)) for stream in streams]
    while horizons := [horizon for reader in readers if (horizon := reader.horizon) is not None]:
        horizon = min(horizons)
        pairs = np.concatenate([reader.through(horizon) for reader in readers])
        yield from reblocked([pairs[np.argsort(pairs[:, 0], kind="stable")].tobytes()], _BLOCK_BYTES)
