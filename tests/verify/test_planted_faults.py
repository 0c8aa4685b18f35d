"""A fault in the code that chooses or writes the kept rows fails the audit, and nothing is published."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from audit import dedup_corpus
from audit.corpus.formats.registry import FORMATS
from audit.pipeline import pieces
from tests.corpus.saving import encoded, save

WRITTEN = [one for one in FORMATS if one.is_writable]
ROWS = [{"text": text} for text in "aabc"]


def sample(folder, kind):
    return (
        save(folder, "in.txt", "a\na\nb\nc\n")
        if kind == "text"
        else save(folder, f"in.{kind}", encoded(ROWS, kind))
    )


def assert_fails(path, output):
    report = dedup_corpus(path, output)
    assert report.verdict == "fail", report
    assert sorted(path.parent.iterdir()) == [path]
    return report.result["violation_counts"]


@pytest.mark.parametrize("to_folder", [False, True])
@pytest.mark.parametrize("kind", [one.name for one in WRITTEN if one.is_table])
def test_a_filter_that_keeps_the_first_rows(tmp_path, monkeypatch, kind, to_folder):
    monkeypatch.setattr(pieces, "filtered", lambda table, mask: table.slice(0, mask.true_count))
    counts = assert_fails(sample(tmp_path, kind), f"{tmp_path}/out{'/' if to_folder else f'.{kind}'}")
    assert counts == {"lost": 1, "repeat_kept": 1}


def changes_a_row(data):
    if isinstance(data, pa.RecordBatch):
        return data.set_column(
            len(data.schema) - 1, data.schema[-1], pc.replace_substring(data["text"], "b", "d")
        )
    return bytes(data).replace(b"b", b"d")


def loses_the_rows(data):
    return data[:0]


@pytest.mark.parametrize("to_folder", [False, True])
@pytest.mark.parametrize(("spoil", "kind_of_fault"), [(changes_a_row, "altered"), (loses_the_rows, "lost")])
@pytest.mark.parametrize("kind", WRITTEN, ids=lambda one: one.name)
def test_a_fault_in_each_formats_writer(tmp_path, monkeypatch, kind, spoil, kind_of_fault, to_folder):
    right = type(kind).writer

    def faulty(*arguments):
        writer = right(*arguments)
        write = writer.write
        writer.write = lambda piece: write(
            replace(piece, data=(data := spoil(piece.data)), size_bytes=len(data))
        )
        return writer

    monkeypatch.setattr(type(kind), "writer", faulty)
    path = sample(tmp_path, kind.name)
    assert set(assert_fails(path, f"{tmp_path}/out{'/' if to_folder else path.suffix}")) == {kind_of_fault}
