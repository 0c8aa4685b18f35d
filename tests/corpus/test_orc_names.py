"""ORC names a struct's member by a dotted path, which may also be the name of a column."""

import pyarrow as pa

from audit.corpus.formats import orc
from tests.corpus.known import source_of, stored, values_of


def test_a_column_with_the_name_of_a_later_structs_member_keeps_its_values(tmp_path, monkeypatch):
    monkeypatch.setattr(orc, "_SMALL_BYTES_MAX", 0)
    rows = [{"a.b": 3, "a": {"b": 1}}]
    assert values_of(source_of(tmp_path, "a.orc", stored(pa.Table.from_pylist(rows), "orc"))) == rows
