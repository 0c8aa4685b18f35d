"""The most repeated keys of a corpus in memory.

A second table of keys beside the oracle's set would add half to an audit's time, so this counts their hashes,
on another thread. That is exact if no two keys have one hash, which is checked.
"""

from array import array
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

# Fewer are counted sooner than numpy is imported.
_UNFOLDED_COUNT_MIN = 1 << 18
# A fold walks all the distinct hashes, so it waits for new ones in proportion.
_DISTINCT_PER_UNFOLDED_MAX = 4


class _Counts(NamedTuple):
    """numpy arrays, with an entry for each distinct hash, in rising order."""

    hashes: Any
    times: Any
    first_positions: Any


class Popularity:
    def __init__(self, distinct: set[bytes]) -> None:
        """The caller adds each counted key to `distinct`."""
        self._distinct = distinct
        self._total = 0
        self._unfolded = array("q")
        self._folding: Future[_Counts] | None = None
        self._background = ThreadPoolExecutor(1)

    def count(self, keys: Sequence[bytes]) -> None:
        self._total += len(keys)
        if self._folding is None:
            self._unfolded.extend(map(hash, keys))
        else:
            import numpy as np

            self._unfolded.frombytes(np.fromiter(map(hash, keys), np.int64, len(keys)).tobytes())
        if len(self._unfolded) > max(_UNFOLDED_COUNT_MIN, len(self._distinct) // _DISTINCT_PER_UNFOLDED_MAX):
            self._fold()

    def leaders(self, count: int) -> list[tuple[bytes, int]] | None:
        """Of the keys that came more than once. None if two keys have one hash."""
        if self._total == len(self._distinct):
            return []
        if self._folding is None:
            counter = Counter(self._unfolded)
            hash_count, leading = len(counter), counter.most_common(count)
        else:
            counts = self._fold().result()
            hash_count, leading = len(counts.hashes), _most_common(counts, count)
        if hash_count < len(self._distinct):
            return None
        return [(_Lookup(hashed).member_of(self._distinct), times) for hashed, times in leading if times > 1]

    def _fold(self) -> Future[_Counts]:
        import numpy as np

        earlier = self._folding.result() if self._folding else None
        hashes, self._unfolded = np.frombuffer(self._unfolded, np.int64), array("q")
        self._folding = self._background.submit(_folded, earlier, hashes, self._total - len(hashes))
        return self._folding


def _folded(earlier: _Counts | None, hashes: Any, first_position: int) -> _Counts:
    import numpy as np

    order = np.argsort(hashes)
    columns = [hashes[order], np.ones_like(order), order + first_position]
    if earlier is not None:
        places = np.searchsorted(earlier.hashes, columns[0])
        columns = [np.insert(old, places, new) for old, new in zip(earlier, columns, strict=True)]
    hashes, times, positions = columns
    starts = np.flatnonzero(np.append(True, hashes[1:] != hashes[:-1]))
    return _Counts(hashes[starts], np.add.reduceat(times, starts), np.minimum.reduceat(positions, starts))


def _most_common(counts: _Counts, count: int) -> list[tuple[int, int]]:
    """As `Counter.most_common`: a tie goes to the hash that came first."""
    import numpy as np

    least = np.partition(counts.times, rank := max(0, len(counts.times) - count))[rank]
    leading = np.flatnonzero(counts.times >= max(2, least))
    chosen = leading[np.lexsort((counts.first_positions[leading], -counts.times[leading]))[:count]]
    return list(zip(counts.hashes[chosen].tolist(), counts.times[chosen].tolist(), strict=True))


class _Lookup:
    """Finds a set's member by its hash alone: the set offers it for comparison with this."""

    def __init__(self, hashed: int) -> None:
        self._hashed = hashed
        self._offered: list[Any] = []

    def member_of(self, members: set[bytes]) -> bytes:
        _ = self in members
        return bytes(self._offered[0])

    def __hash__(self) -> int:
        return self._hashed

    def __eq__(self, other: object) -> bool:
        self._offered.append(other)
        return False
