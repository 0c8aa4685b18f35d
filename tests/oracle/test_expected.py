"""The oracle's own row filter, against a plain loop."""

import itertools

import pyarrow as pa
import pytest

from audit.corpus.arrow.columns import Column
from audit.oracle.expected import _kept_bytes, _kept_table

VALUES = ["a", None, "é" * 20, "a"]
RUNS = pa.RunEndEncodedArray.from_arrays([1, 3, 4], [5, None, 7])
ARRAYS = [
    *(pa.array(VALUES, kind) for kind in (pa.string(), pa.string_view(), pa.binary_view())),
    pa.array(VALUES).dictionary_encode(),
    pa.array([[one] for one in VALUES], pa.list_(pa.string_view())),
    RUNS,
    pa.ListArray.from_arrays([0, 1, 1, 3, 4], RUNS),
]


@pytest.mark.parametrize("array", ARRAYS, ids=lambda one: str(one.type))
def test_every_choice_of_rows_keeps_its_values_and_its_type(array):
    table = pa.record_batch({"value": array, "number": range(4)})
    for stays in itertools.product((0, 1), repeat=4):
        kept = _kept_table(table, bytes(stays))
        kept.validate(full=True)
        assert kept.schema == table.schema
        assert kept.to_pylist() == list(itertools.compress(table.to_pylist(), stays))


def test_every_choice_of_the_second_parsers_rows_gives_their_bytes():
    rows = [b"a\n", b"bc\n", b"d\n"]
    for stays in itertools.product((0, 1), repeat=3):
        kept = _kept_bytes(Column(pa.array(rows, pa.large_binary())), bytes(stays))
        assert bytes(kept) == b"".join(itertools.compress(rows, stays))
