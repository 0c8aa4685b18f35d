import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from audit import AuditError
from audit.checks.dedup.check import dedup_corpus
from tests.corpus.saving import ROWS, decoded, encoded, save
from tests.faults import spoil_pipeline
from tests.support import FIXTURES, assert_refused, run_audit


def test_the_command_lists_removed_rows_with_their_survivors(tmp_path):
    source = FIXTURES / "corpus/tickets.csv"
    done = run_audit("dedup", source, "-o", "out.csv", "--removed", "gone.jsonl", cwd=tmp_path)
    assert "Wrote 4 of 7 records to out.csv" in done.stdout
    removed = decoded(tmp_path / "gone.jsonl", "jsonl")
    assert [(row["line"], row["survivor"]["line"], row["record"]["id"]) for row in removed] == [
        (4, 2, "12"),
        (8, 3, "15"),
        (9, 5, "16"),
    ]
    assert_refused(
        run_audit("dedup", source, "-o", "o.json", "--report", "o.json", cwd=tmp_path), "also an output"
    )


def test_removed_rows_of_tables_and_of_bytes(tmp_path):
    listing = tmp_path / "gone"
    dedup_corpus(save(tmp_path, "a.parquet", encoded(ROWS, "parquet")), tmp_path / "o", removed=listing)
    first = decoded(listing, "jsonl")[0]
    assert (first["row"], first["survivor"]["row"], first["record"]) == (5, 1, ROWS[4])
    dedup_corpus(save(tmp_path, "a", b"\xff\n\xff\n"), tmp_path / "o", removed=listing)
    assert json.loads(listing.read_text())["record"].encode(errors="surrogateescape") == b"\xff"


@pytest.mark.parametrize("fault", ["a malformed row", "a wrong engine"])
def test_all_or_nothing(tmp_path, monkeypatch, fault):
    source = save(tmp_path, "in.jsonl", '{"text": "a"}\n' * 2 + "{" * (fault == "a malformed row"))
    output = save(tmp_path, "out.jsonl", "earlier")
    if fault == "a malformed row":
        with pytest.raises(AuditError, match=":3: malformed"):
            dedup_corpus(source, output, removed=tmp_path / "gone")
    else:
        spoil_pipeline(monkeypatch, lambda rows: rows * 2)
        assert dedup_corpus(source, output, removed=tmp_path / "gone").verdict == "fail"
    assert (output.read_text(), sorted(tmp_path.iterdir())) == ("earlier", [source, output])


def test_in_place_with_keyless_and_blank_rows(tmp_path):
    path = save(tmp_path, "a.jsonl", '{"text": 1.50}\n{}\n\n{}\n{"text":1.50}\n')
    assert dedup_corpus(path, path)
    assert path.read_text() == '{"text": 1.50}\n{}\n\n{}\n'


def test_tables_laid_out_differently_share_one_header(tmp_path):
    paths = [save(tmp_path, "a.csv", "id,text\n1,a"), save(tmp_path, "b.csv", "Text;ID\na;2\nb,c;3\n")]
    assert dedup_corpus(paths, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == 'id,text\n1,a\n"3","b,c"\n'


def test_columns_and_their_types_are_kept(tmp_path):
    views = pa.array(["a", "a"], pa.string_view())
    for name, table in {"a": {"text": views}, "b": {"text": views, "n": [1, 2]}, "c": {"text": [1]}}.items():
        pq.write_table(pa.table(table), tmp_path / f"{name}.parquet")
    assert dedup_corpus(tmp_path / "[ab].parquet", tmp_path / "out")
    assert decoded(tmp_path / "out", "parquet") == [{"text": "a", "n": None}]
    with pytest.raises(AuditError, match="do not fit"):
        dedup_corpus(tmp_path / "*.parquet", tmp_path / "out")


@pytest.mark.parametrize(
    ("inputs", "output", "removed", "phrase"),
    [
        (["a.csv"], "o.parquet", None, "would hold csv"),
        (["a.csv", "b.txt"], "o", None, "one format"),
        (["a.csv", "c.csv"], "o.csv", None, "different columns"),
        (["a.csv", "c.csv"], "c.csv", None, "also an input"),
        (["a.csv"], "o.csv", "a.csv", "also an input"),
        (["a.csv"], "o.csv", "o.csv", "also the output"),
    ],
)
def test_what_would_lose_data_is_refused(tmp_path, monkeypatch, inputs, output, removed, phrase):
    monkeypatch.chdir(tmp_path)
    files = {"a.csv": "text\na\na\n", "b.txt": "b\n", "c.csv": "id,text\n1,c\n"}
    for name, content in files.items():
        save(tmp_path, name, content)
    with pytest.raises(AuditError, match=phrase):
        dedup_corpus(inputs, output, removed=removed)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_rows_removed_for_an_empty_key_get_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("id,text\n1,\n2,\n3,\n4,hi\n")
    report = dedup_corpus(tmp_path / "a.csv", tmp_path / "out.csv")
    assert any("their key is empty text: 2." in note for note in report.notes)
    assert "(empty)" in str(report)
