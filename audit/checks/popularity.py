"""The most repeated keys of a corpus in memory.

A second table of keys beside the oracle's set would add half to an audit's time, so this counts their hashes.
That is exact if no two keys have one hash, which is checked.
"""

import heapq
import struct
from array import array
from collections import Counter
from collections.abc import Sequence
from typing import Any

# Fewer are counted sooner than numpy is imported.
_UNFOLDED_COUNT_MIN = 1 << 18
_UNFOLDED_PER_KEY_MAX = 3
_SIEVE_MASK = (1 << 16) - 1


class Popularity:
    def __init__(self) -> None:
        # Each key once, in the order of their first occurrences.
        self._distinct: list[bytes] = []
        self._distinct_hashes = array("q")
        self._total = 0
        self._unfolded = array("q")
        # Distinct hashes in rising order, and how often each came.
        self._folded: tuple[Any, Any] | None = None

    def count(self, keys: Sequence[bytes]) -> None:
        if len(self._unfolded) > max(_UNFOLDED_COUNT_MIN, _UNFOLDED_PER_KEY_MAX * len(self._distinct)):
            self._fold()
        self._unfolded.frombytes(_hashes_of(keys))
        self._total += len(keys)

    def introduce(self, new_keys: Sequence[bytes]) -> None:
        """Their hashes are taken now, while the keys are in the processor's cache."""
        self._distinct += new_keys
        self._distinct_hashes.frombytes(_hashes_of(new_keys))

    def leaders(self, count: int) -> list[tuple[bytes, int]] | None:
        """Of the keys that came more than once. None if two keys have one hash."""
        if self._total == len(self._distinct):
            return []
        if self._total > _UNFOLDED_COUNT_MIN:
            return self._folded_leaders(count)
        times = Counter(self._unfolded)
        if len(times) < len(self._distinct):
            return None
        first = heapq.nlargest(count, self._distinct, key=lambda key: times[hash(key)])
        return [(key, times[hash(key)]) for key in first if times[hash(key)] > 1]

    def _folded_leaders(self, count: int) -> list[tuple[bytes, int]] | None:
        import numpy as np

        hashes, times = self._fold()
        if len(hashes) < len(self._distinct):
            return None
        repeated = times[times > 1]
        is_leading = times >= np.partition(repeated, rank := max(0, len(repeated) - count))[rank]
        hashes, times = hashes[is_leading], times[is_leading]
        # A sieve on the low bits spares most keys the search.
        known, sieve = np.frombuffer(self._distinct_hashes, np.int64), np.zeros(_SIEVE_MASK + 1, bool)
        sieve[hashes & _SIEVE_MASK] = True
        indexes = np.flatnonzero(sieve[known & _SIEVE_MASK])
        at = np.searchsorted(hashes, known[indexes]) % len(hashes)
        own = np.where(hashes[at] == known[indexes], times[at], 0)
        first = np.argsort(-own, kind="stable")[:count]
        return [(self._distinct[indexes[one]], int(own[one])) for one in first if own[one]]

    def _fold(self) -> tuple[Any, Any]:
        import numpy as np

        hashes, times = np.unique(np.frombuffer(self._unfolded, np.int64), return_counts=True)
        self._unfolded = array("q")
        if self._folded:
            hashes, times = np.append(self._folded[0], hashes), np.append(self._folded[1], times)
            order = np.argsort(hashes, kind="stable")
            hashes, starts = np.unique(hashes[order], return_index=True)
            times = np.add.reduceat(times[order], starts)
        self._folded = hashes, times
        return self._folded


def _hashes_of(keys: Sequence[bytes]) -> bytes:
    return struct.pack(f"{len(keys)}q", *map(hash, keys))
