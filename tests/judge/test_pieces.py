"""Two sequences are compared whole, wherever each was cut."""

from itertools import pairwise, product

import pytest

from audit.judge.verdict import is_same


@pytest.mark.parametrize(
    ("left", "right", "same"),
    [
        ([b"ab", b"", b"c"], [b"a", b"bc", b""], True),
        ([b"ab"], [b"abc"], False),
        ([b"ab"], [b"ab", b"c"], False),
        ([b"ab", b"c"], [b"ab"], False),
        ([b"ab", b"c"], [b"a", b"bd"], False),
        ([], [b""], True),
        ([b"a", b"bcde"], [b"abc", b"de"], True),
        ([b"ab"], [b"a"], False),
        ([b"a"], [[97]], False),
        ([[97]], [b"a"], False),
        ([[1, 2], [3]], [[1], [2, 3]], True),
        ([[1, 2], [3]], [[1], [2, 4]], False),
    ],
)
def test_sequences_in_pieces(left, right, same):
    assert is_same(left, right) == same


@pytest.mark.parametrize("kind", [bytes, memoryview, list])
def test_every_short_pair_with_every_cut(kind):
    def cuts(data, kind):
        for middle in range(len(data) + 1):
            yield [kind(data[start:end]) for start, end in pairwise([0, middle, len(data)])]

    texts = [bytes(one) for length in range(5) for one in product(b"\0\xff", repeat=length)]
    for left, right in product(texts, repeat=2):
        pairs = product(cuts(left, kind), cuts(right, list if kind is list else bytes))
        assert {is_same(*pair) for pair in pairs} == {left == right}
