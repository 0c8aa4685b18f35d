import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import audit
from audit.corpus.arrow.columns import Column
from tests.corpus.generated import use_small_blocks

TEXTS = ["a", None, "", "é", "a", None, "b"]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()])
def test_an_array_reads_as_its_list_does(kind):
    values = Column(pa.array(["skipped", None, *TEXTS], kind)[2:])
    assert (list(values), len(values), values[-1], values[1]) == (TEXTS, len(TEXTS), "b", None)
    assert [values.count(one) for one in (None, "a", "")] == [2, 2, 1]
    for start in range(len(TEXTS) + 2):
        assert values[start : start + 3] == TEXTS[start : start + 3]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()])
def test_strings_are_encoded_and_nulls_stay(kind):
    texts = [*TEXTS, "too long to lie inside a string view: 語"]
    column = Column(pa.array(["skipped", None, *texts], kind)[2:]).encoded()
    assert list(column) == [text if text is None else text.encode() for text in texts]


def test_a_null_inside_a_dictionary_is_counted_as_keyless(tmp_path):
    table = pa.table({"text": pa.DictionaryArray.from_arrays([0, 1, None, 1, 0], ["a", None])})
    with pa.ipc.new_file(path := tmp_path / "in.arrow", table.schema) as writer:
        writer.write(table)
    report = audit.equivalence(path, fields=["text"])
    assert (report.verdict, report.result["keyless_count"], report.result["unique_count"]) == ("pass", 3, 1)


@pytest.mark.parametrize(("cpu_count", "memory"), [(2, "2G"), (2, "8G"), (8, "8G")])
def test_the_first_of_each_key_stays_on_one_thread_or_three(tmp_path, monkeypatch, cpu_count, memory):
    use_small_blocks(monkeypatch, 3000)
    monkeypatch.setattr("audit.pipeline.run.CPU_COUNT", cpu_count)
    texts = [None if number % 11 == 0 else str(number * number % 900) for number in range(5000)]
    pq.write_table(pa.table({"id": range(5000), "text": texts}), tmp_path / "in.parquet", row_group_size=1700)
    report = audit.dedup_corpus(
        tmp_path / "in.parquet", tmp_path / "out.parquet", fields=["text"], memory=memory
    )
    assert (report.verdict, report.environment["threads"]) == ("pass", 1 if cpu_count == 2 else 3)
    kept = [at for at, text in enumerate(texts) if text is None or texts.index(text) == at]
    assert pq.read_table(tmp_path / "out.parquet")["id"].to_pylist() == kept
