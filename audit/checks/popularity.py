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
_SEARCHED_COUNT = 1 << 15


class Popularity:
    def __init__(self) -> None:
        # Each key once, in the order of their first occurrences.
        self.distinct: list[bytes] = []
        self._total = 0
        self._unfolded = array("q")
        # Distinct hashes in rising order, and how often each came.
        self._folded: tuple[Any, Any] | None = None

    def count(self, keys: Sequence[bytes]) -> None:
        if len(self._unfolded) > max(_UNFOLDED_COUNT_MIN, _UNFOLDED_PER_KEY_MAX * len(self.distinct)):
            self._fold()
        self._unfolded.frombytes(struct.pack(f"{len(keys)}q", *map(hash, keys)))
        self._total += len(keys)

    def leaders(self, count: int) -> list[tuple[bytes, int]] | None:
        """Of the keys that came more than once. None if two keys have one hash."""
        if self._total == len(self.distinct):
            return []
        if self._total > _UNFOLDED_COUNT_MIN:
            return self._folded_leaders(count)
        times = Counter(self._unfolded)
        if len(times) < len(self.distinct):
            return None
        first = heapq.nlargest(count, self.distinct, key=lambda key: times[hash(key)])
        return [(key, times[hash(key)]) for key in first if times[hash(key)] > 1]

    def _folded_leaders(self, count: int) -> list[tuple[bytes, int]] | None:
        import numpy as np

        hashes, times = self._fold()
        if len(hashes) < len(self.distinct):
            return None
        wanted = np.sort(times[times > 1])[::-1][:count].tolist()
        is_leading = times >= wanted[-1]
        hashes, times = hashes[is_leading], times[is_leading]
        found: list[tuple[bytes, int]] = []
        # A frequent key tends to come early, so this seldom goes far.
        for start in range(0, len(self.distinct), _SEARCHED_COUNT):
            keys = self.distinct[start : start + _SEARCHED_COUNT]
            known = np.fromiter(map(hash, keys), np.int64, len(keys))
            at = np.searchsorted(hashes, known) % len(hashes)
            own = np.where(hashes[at] == known, times[at], 0)
            found += [(keys[index], int(own[index])) for index in np.argsort(-own, kind="stable")[:count]]
            found = heapq.nlargest(len(wanted), found, key=lambda pair: pair[1])
            if [number for _, number in found] == wanted:
                break
        return found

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
