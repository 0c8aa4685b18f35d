"""A table's batches stay small where its file stores a long value once for many rows."""

from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from audit.corpus.formats import parquet
from audit.corpus.formats.tables import TABLE_BYTES, table_format
from audit.corpus.model import ReadOptions
from audit.corpus.reading import open_corpus

LONG_BYTES = 200_000
PREFIXES = {"use_dictionary": False, "column_encoding": {"text": "DELTA_BYTE_ARRAY"}}


def tables_of(path):
    [source] = open_corpus(path, path.parent, ReadOptions(), ["text"]).sources
    return table_format(source).tables(source)


@pytest.mark.parametrize(
    ("is_dictionary", "options"),
    [(False, {"store_schema": False}), (False, PREFIXES), (True, {}), (True, "arrow")],
    ids=["stored in a dictionary", "stored as prefixes", "read as a dictionary", "Arrow"],
)
def test_long_repeats(tmp_path, is_dictionary, options):
    texts = pa.DictionaryArray.from_arrays([0] * 500 + [1] * 500, ["a" * LONG_BYTES, "b" * LONG_BYTES])
    table = pa.table({"n": range(1000), "text": texts if is_dictionary else texts.cast(pa.string())})
    if options == "arrow":
        with pa.ipc.new_file(path := tmp_path / "in.arrow", table.schema) as writer:
            writer.write(table)
    else:
        pq.write_table(table, path := tmp_path / "in.parquet", row_group_size=700, **options)
    numbers = []
    for batch in tables_of(path):
        numbers += batch["n"].to_pylist()
        assert len(batch) * LONG_BYTES <= 3 * TABLE_BYTES
        # A slice holds on to all of the batch that was read.
        assert batch.get_total_buffer_size() <= 10 * TABLE_BYTES
    assert numbers == list(range(1000))


@pytest.mark.parametrize(("is_dictionary", "count_max"), [(False, 30), (True, 60)])
def test_short_values_still_come_in_large_batches(tmp_path, is_dictionary, count_max):
    texts = [f"{number:0100}" for number in range(100_000)]
    column = pa.array(texts).dictionary_encode() if is_dictionary else texts
    pq.write_table(pa.table({"text": column}), tmp_path / "in.parquet", dictionary_pagesize_limit=1 << 25)
    batches = list(tables_of(tmp_path / "in.parquet"))
    assert pa.Table.from_batches(batches)["text"].to_pylist() == texts
    assert len(batches) < count_max


@pytest.mark.parametrize("page_version", ["1.0", "2.0"])
def test_no_row_is_lost_as_the_size_changes(tmp_path, monkeypatch, page_version):
    monkeypatch.setattr(parquet, "_FIRST_BATCH_BYTES", 0)
    monkeypatch.setattr(parquet, "TABLE_BYTES", 20_000)
    rng = Random(1)
    texts = [rng.choice([None, "", "x" * (number // 50 % 5) ** 6]) for number in range(3000)]
    table = pa.table(
        {
            "text": texts,
            "list": [rng.choice([None, [text] * rng.randrange(4)]) for text in texts],
            "struct": [{"n": number, "text": text} for number, text in enumerate(texts)],
        }
    )
    path = tmp_path / "in.parquet"
    pq.write_table(table, path, row_group_size=1100, data_page_size=500, data_page_version=page_version)
    batches = list(tables_of(path))
    assert len(set(map(len, batches))) > 10
    assert pa.Table.from_batches(batches).to_pylist() == table.to_pylist()
