import pytest

from audit.oracle import prefetch
from audit.oracle.definition import first_occurrences


@pytest.mark.parametrize("count", [0, 1, 299, 300, 301, 1000])
@pytest.mark.parametrize("earlier_count", [0, prefetch._KEY_COUNT_MIN])
@pytest.mark.parametrize("kind", [int, str, lambda number: (0, number)])
def test_it_changes_neither_the_keys_nor_the_set(count, earlier_count, kind):
    keys = [None if number % 7 == 3 else kind(number * number % 400 - 200) for number in range(count)]
    earlier = set(range(earlier_count))
    assert list(prefetch.prefetched(keys, earlier)) == keys
    assert earlier == set(range(earlier_count))
    plain = first_occurrences(keys, set(earlier))
    assert first_occurrences(prefetch.prefetched(keys, earlier), earlier) == plain
