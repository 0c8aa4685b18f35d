"""The oracle holds the strings of CSV and tables as bytes, however each batch was read."""

import pyarrow as pa
import pyarrow.feather
import pytest

from audit.corpus.spec import CorpusSpec
from audit.opening.corpus import open_corpus
from audit.opening.seen import with_seen
from audit.oracle.decisions import Oracle
from tests.corpus.generated import use_quick_readers, use_small_blocks
from tests.corpus.saving import encoded, save

TEXTS = ["é", "1", "Ã©", *(f"text number {number}" for number in range(20))]
FIRST, REPEAT = 1, 0


def stays(folder, array, seen=()):
    """Of the array's rows, which follow a CSV file of `TEXTS`."""
    csv = save(folder, "a.csv", encoded([{"id": 1, "text": text} for text in TEXTS], "csv"))
    pyarrow.feather.write_feather(pa.table({"text": array}), folder / "b.arrow")
    corpus = open_corpus([csv, folder / "b.arrow"], folder, CorpusSpec())
    corpus = with_seen(corpus, [save(folder, *file) for file in seen], (), folder)
    return list(b"".join(one.stays for one in Oracle(corpus, 1 << 30).decisions()))[len(TEXTS) :]


@pytest.mark.parametrize("is_quick", [True, False])
@pytest.mark.parametrize(
    "kind",
    [pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.dictionary(pa.int8(), pa.string())],
)
def test_a_string_is_one_key_in_every_type(tmp_path, monkeypatch, is_quick, kind):
    use_quick_readers(monkeypatch, is_quick)
    use_small_blocks(monkeypatch, 30)
    array = pa.array([*TEXTS, "e", None, None, "e"], kind)
    assert stays(tmp_path, array) == [*[REPEAT] * len(TEXTS), FIRST, FIRST, FIRST, REPEAT]


@pytest.mark.parametrize("values", [[1, 2, 1], [b"\xe9", b"\xed\xa0\x80", b"\xed\xa0\x80"], [["é"], [], []]])
def test_what_is_no_such_string_stays_apart_from_it(tmp_path, values):
    assert stays(tmp_path, pa.array(values)) == [FIRST, FIRST, REPEAT]


@pytest.mark.parametrize(
    "seen", [("seen.txt", "ü\n"), ("seen.jsonl", '{"text":"\\u00fc"}\n{"text":"\\ud800"}')]
)
def test_seen_has_the_same_keys_in_any_format(tmp_path, seen):
    assert stays(tmp_path, pa.array(["ü", "u"]), [seen]) == [REPEAT, FIRST]
