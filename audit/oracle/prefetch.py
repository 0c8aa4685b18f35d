"""Brings a large set's slots into the processor's cache just before the oracle's loop asks for them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from audit.oracle.keys import Key

# A smaller set is in the cache already.
_KEY_COUNT_MIN = 150_000
# So many just fill a set of 512 slots, which is then quickest to walk.
_STEP_COUNT = 300


def prefetched(keys: Sequence[Key], earlier: set[Key]) -> Iterable[Key]:
    """The same keys, and `earlier` is only read. A tuple would be hashed twice, so it gains nothing."""
    if len(earlier) < _KEY_COUNT_MIN or not keys or type(keys[0]) is tuple:
        return keys
    return chain.from_iterable(_steps(keys, earlier))


def _steps(keys: Sequence[Key], earlier: set[Key]) -> Iterator[Sequence[Key]]:
    for start in range(0, len(keys), _STEP_COUNT):
        step = keys[start : start + _STEP_COUNT]
        # The result is not used. This loop in C waits for several slots at once, and Python's for one.
        set(step).difference(earlier)
        yield step
