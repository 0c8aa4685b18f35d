"""Signs that scores were copied, and not measured. Equal scores are common, so these only raise a doubt."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import groupby

# Rounding to whole per cents moves a score by this share of the range, or less.
_ROUNDING_SHARE = 0.00501
# Chance makes so many counts all even about once in 250 times.
_TELLING_COUNT = 8


def is_one_column_twice(pairs: Sequence[tuple[float, float]], span: float) -> bool:
    """Whether the deduplicated scores may be the raw ones: rounded, or in another order."""
    if all(abs(deduped - raw) <= _ROUNDING_SHARE * span for raw, deduped in pairs):
        return True
    raw, deduped = (Counter(pair[side] for pair in pairs if pair[0] != pair[1]) for side in (0, 1))
    return len(raw) >= _TELLING_COUNT and raw == deduped


def repeated(keys: Sequence[Hashable]) -> set[int]:
    """The positions whose key came before."""
    firsts: dict[Hashable, int] = {}
    return {at for at, key in enumerate(keys) if firsts.setdefault(key, at) != at}


def copied_rows(scores: Sequence[Hashable], labels: Sequence[Hashable]) -> set[int]:
    """The positions of likely copies among rows without ids. `labels` hold what may stand in for an id."""
    found = repeated(list(zip(scores, labels, strict=True))) if len(set(labels)) >= _TELLING_COUNT else set()
    times = _times_over(scores)
    counts: Counter[Hashable] = Counter()
    multiples = set()
    for at, score in enumerate(scores):
        if counts[score] % times:
            multiples.add(at)
        counts[score] += 1
    return max(found, multiples, key=len)


def _times_over(scores: Sequence[Hashable]) -> int:
    """How often the same rows seem to be there: appended again, multiplied by a join, or then shuffled."""
    counts = list(Counter(scores).values())
    common = math.gcd(*counts)
    if len(counts) >= _TELLING_COUNT:
        return common
    runs = [len(list(run)) for _, run in groupby(scores)]
    joined = math.gcd(*runs) if len(runs) >= _TELLING_COUNT else 1
    # One score throughout has every period, and tells nothing.
    for times in range(common, joined, -1) if len(counts) > 1 else ():
        if common % times == 0 and scores[len(scores) // times :] == scores[: -(len(scores) // times)]:
            return times
    return joined
