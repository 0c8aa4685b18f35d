import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import audit
from audit.corpus.arrays import Values
from audit.oracle import prefetch

TEXTS = ["a", None, "", "é", "a", None, "b"]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()])
def test_an_array_reads_as_its_list_does(kind):
    values = Values(pa.array(["skipped", None, *TEXTS], kind)[2:])
    assert (list(values), len(values), values[-1], values[1]) == (TEXTS, len(TEXTS), "b", None)
    assert [values.count(one) for one in (None, "a", "")] == [2, 2, 1]
    for start in range(len(TEXTS) + 2):
        assert values[start : start + 3] == TEXTS[start : start + 3]


def test_a_null_inside_a_dictionary_is_counted_as_keyless(tmp_path):
    table = pa.table({"text": pa.DictionaryArray.from_arrays([0, 1, None, 1, 0], ["a", None])})
    with pa.ipc.new_file(path := tmp_path / "in.arrow", table.schema) as writer:
        writer.write(table)
    report = audit.equivalence(path, fields=["text"])
    assert (report.verdict, report.result["keyless_count"], report.result["unique_count"]) == ("pass", 3, 1)


@pytest.mark.parametrize("cpu_count", [2, 8])
def test_keys_taken_slice_by_slice_keep_the_first_of_each(tmp_path, monkeypatch, cpu_count):
    monkeypatch.setattr(prefetch, "_KEY_COUNT_MIN", 0)
    monkeypatch.setattr("audit.pipeline.run.CPU_COUNT", cpu_count)
    texts = [None if number % 11 == 0 else str(number * number % 900) for number in range(5000)]
    pq.write_table(pa.table({"id": range(5000), "text": texts}), tmp_path / "in.parquet", row_group_size=1700)
    report = audit.dedup_corpus(
        tmp_path / "in.parquet", tmp_path / "out.parquet", fields=["text"], memory="2G"
    )
    assert (report.verdict, report.environment["threads"]) == ("pass", 1 if cpu_count == 2 else 3)
    kept = [at for at, text in enumerate(texts) if text is None or texts.index(text) == at]
    assert pq.read_table(tmp_path / "out.parquet")["id"].to_pylist() == kept
