"""`--split file`: each file is one record."""

import json
import os

import pyarrow.parquet as pq
import pytest

from audit import AuditError, dedup_corpus, equivalence, overlap, replay
from audit.corpus.output.kept_files import KeptFilesDraft
from tests.corpus.saving import counts, decoded, save

FILES = {
    "README.md": b"a\nb\n",
    "a.png": b"\x89PNG\r\n\xff",
    "copy/a.png": b"\x89PNG\r\n\xff",
    "t.csv": b"a\nb\n",
    "z.gz": b"a\n",
}
KEPT = {name: FILES[name] for name in ("README.md", "a.png", "z.gz")}


@pytest.fixture(autouse=True)
def documents(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in {**FILES, ".git/HEAD": b"hidden"}.items():
        save(tmp_path / "in", name, content)


def files_in(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def test_a_removed_file_is_not_written_and_is_listed_by_its_name(tmp_path):
    report = dedup_corpus("in", "out/", split="file", removed="removed.jsonl")
    assert (counts(report), files_in(tmp_path / "out")) == ((5, 3, 2), KEPT)
    removed = decoded(tmp_path / "removed.jsonl", "jsonl")
    assert [(one["path"], one["survivor"]["path"]) for one in removed] == [
        ("in/copy/a.png", "in/a.png"),
        ("in/t.csv", "in/README.md"),
    ]
    assert [one["path"] for one in report.inputs] == [f"in/{name}" for name in FILES]
    report.save("report.json")
    assert replay("report.json", into="again")


def test_another_tools_folder_is_judged(tmp_path):
    for name, content in KEPT.items():
        save(tmp_path / "out", name, content)
    assert equivalence("in", split="file", output="out")
    os.remove("out/a.png")
    assert equivalence("in", split="file", output="out").result["violation_counts"] == {"lost": 1}
    assert equivalence("in/README.md", split="file", output="in/README.md").verdict == "inconclusive"


def test_the_files_can_be_written_as_a_table(tmp_path):
    assert dedup_corpus("in", "out.parquet", split="file")
    assert pq.read_table("out.parquet").to_pylist() == [
        {"path": name, "text": data} for name, data in KEPT.items()
    ]
    with pytest.raises(AuditError, match="not text in UTF-8"):
        dedup_corpus("in", "out.jsonl", split="file")
    for kind in ("jsonl", "csv", "parquet"):
        assert dedup_corpus(["in/README.md", "in/t.csv"], f"text.{kind}", split="file")
        assert decoded(tmp_path / f"text.{kind}", kind) == [{"path": "README.md", "text": "a\nb\n"}]
    with pytest.raises(AuditError, match="also an input"):
        dedup_corpus("in", "in/t.csv", split="file")


def test_a_test_set_is_files_or_rows(tmp_path):
    save(tmp_path, "tests/x.png", FILES["a.png"])
    save(tmp_path, "rows/test.jsonl", json.dumps({"text": "a\n"}))
    [example] = overlap("in", "tests", split="file").result["examples"]
    assert (example["corpus"]["path"], example["seen"]["path"]) == ("in/a.png", "tests/x.png")
    assert overlap("in", "rows", split="file").result["leaked_count"] == 1
    assert overlap("rows", "in", seen_split="file").result["leaked_count"] == 1


def test_a_fault_in_the_writing_fails_the_audit(tmp_path, monkeypatch):
    monkeypatch.setattr(KeptFilesDraft, "finish", lambda draft: draft.paths["z.gz"].write_bytes(b"b\n"))
    assert dedup_corpus("in", "out/", split="file").result["violation_counts"] == {"altered": 1}
    assert not (tmp_path / "out").exists()


def test_a_test_set_that_may_be_files_or_rows_is_refused(tmp_path):
    save(tmp_path, "in/metadata.jsonl", "{}")
    save(tmp_path, "test.jsonl", json.dumps({"text": "a\n"}))
    with pytest.raises(AuditError, match="--seen-split file or --seen-split line"):
        overlap("in", "test.jsonl", split="file")
    assert overlap("in", "test.jsonl", split="file", seen_split="line").result["leaked_count"] == 1
