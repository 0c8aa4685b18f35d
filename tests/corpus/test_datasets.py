"""The real `datasets` library, on local files."""

import pytest

from audit import AuditError, equivalence
from audit.checks.dedup.check import dedup_corpus
from tests.corpus.saving import COUNTS, ROWS, SURVIVORS, counts, decoded, encoded, save

CARD = """---
configs:
- config_name: main
  data_files:
  - {split: train, path: a.parquet}
  - {split: test, path: b.parquet}
- config_name: small
  data_files: b.parquet
---
"""


def test_hub_names_with_config_split_and_revision(tmp_path, datasets, monkeypatch):
    save(tmp_path, "repo/README.md", CARD)
    save(tmp_path, "repo/a.parquet", encoded(ROWS, "parquet"))
    save(tmp_path, "repo/b.parquet", encoded(ROWS[:2], "parquet"))
    name, load, revisions = f"hf:{tmp_path}/repo", datasets.load_dataset, []

    def spy(*arguments, **options):
        revisions.append(options["revision"])
        return load(*arguments, **options)

    monkeypatch.setattr(datasets, "load_dataset", spy)
    assert counts(equivalence(name, hf_config="main", hf_split="train", hf_revision="v1")) == COUNTS
    assert revisions == ["v1"]
    assert counts(equivalence(name, hf_config="small")) == (2, 2, 0)
    assert dedup_corpus(name, tmp_path / "out", hf_config="main").result["duplicates_across"] == 2
    saved = datasets.load_from_disk(tmp_path / "out")
    assert {split: rows.to_list() for split, rows in saved.items()} == {"train": SURVIVORS, "test": []}
    with pytest.raises(AuditError, match="its splits are: train, test"):
        equivalence(name, hf_config="main", hf_split="dev")
    with pytest.raises(AuditError, match=r"cannot read hf:.*small"):
        equivalence(name, hf_config="absent")


def test_a_saved_dataset_round_trips_with_its_features(tmp_path, datasets):
    labels = datasets.ClassLabel(names=["no", "yes"])
    dataset = datasets.Dataset.from_list([row | {"label": 1} for row in ROWS]).cast_column("label", labels)
    dataset.save_to_disk(tmp_path / "in", num_shards=3)
    save(tmp_path, "in/cache-1234.arrow", encoded(ROWS, "arrow"))
    assert counts(dedup_corpus(tmp_path / "in", tmp_path / "out")) == COUNTS
    saved = datasets.load_from_disk(tmp_path / "out")
    assert (saved.features, saved.to_list()) == (dataset.features, [row | {"label": 1} for row in SURVIVORS])
    with pytest.raises(AuditError, match="new or empty folder"):
        dedup_corpus(tmp_path / "in", tmp_path / "out")


DECLARED = (
    "---\ndataset_info:\n  features:\n  - {name: text, dtype: int64}\n  - {name: n, dtype: int64}\n---\n"
)


@pytest.mark.parametrize(
    ("files", "kept"),
    [
        ({"train.csv": "text,n\n007,1\n7,2\n7.0,3\n7,4\n"}, [["007", 1], ["7", 2], ["7.0", 3]]),
        ({"train.csv": "text,n\n007,1\n7,2\n7,3\n", "README.md": DECLARED}, [["007", 1], ["7", 2]]),
        ({"train.tsv": "text\tn\nTrue\t1\ntrue\t\n"}, [["True", 1], ["true", None]]),
        ({"train.csv": "a,b\nNA,x\nNone,x\n,x\nNA,x\n"}, [["NA", "x"], ["None", "x"], [None, "x"]]),
        (
            {"train.json": '[{"a": "2024-01-01"}, {"a": "2024-01-01 00:00"}]'},
            [["2024-01-01"], ["2024-01-01 00:00"]],
        ),
    ],
)
def test_a_guess_of_the_library_deletes_no_row(tmp_path, datasets, files, kept):
    for name, content in files.items():
        save(tmp_path, f"repo/{name}", content)
    assert dedup_corpus(f"hf:{tmp_path}/repo", tmp_path / "out.parquet")
    assert [list(row.values()) for row in decoded(tmp_path / "out.parquet", "parquet")] == kept


def test_json_integers_that_datasets_would_merge_are_refused(tmp_path, datasets):
    (folder := tmp_path / "data").mkdir()
    (folder / "train.jsonl").write_text(
        f'{{"id": {2**70}, "text": "a"}}\n{{"id": {2**70 + 1}, "text": "b"}}\n'
    )
    assert equivalence(f"hf:{folder}").result["unique_count"] == 2
    with pytest.raises(AuditError, match="as floats"):
        equivalence(f"hf:{folder}", fields=["id"])


def test_a_hub_datasets_own_split_as_the_test_set(tmp_path, datasets):
    (folder := tmp_path / "data").mkdir()
    for split, texts in {"train": "aq", "test": "qr"}.items():
        (folder / f"{split}.jsonl").write_text("".join(f'{{"text": "{text}"}}\n' for text in texts))
    assert dedup_corpus(f"hf:{folder}", tmp_path / "out", seen=f"hf:{folder}[test]")
    written = datasets.load_from_disk(tmp_path / "out")
    assert {split: "".join(rows["text"]) for split, rows in written.items()} == {"train": "a", "test": "qr"}
