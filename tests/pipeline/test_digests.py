"""A digest that was begun early stands only for the very file that is then read."""

import hashlib

import pytest

from audit import dedup_corpus
from audit.corpus.model import Source
from audit.pipeline import digests
from tests.corpus.saving import PACKERS, ROWS, encoded, save


@pytest.fixture(autouse=True)
def every_file_is_large(monkeypatch):
    monkeypatch.setattr(digests, "_BLOCK_BYTES", 1)


def described(path):
    data = path.read_bytes()
    return [{"path": str(path), "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}]


@pytest.mark.parametrize(
    ("kind", "packing"), [("csv", ""), ("jsonl", ".gz"), ("parquet", ""), ("parquet", ".gz")]
)
def test_the_report_has_the_digest_of_the_stored_bytes(tmp_path, kind, packing):
    path = save(tmp_path, f"in.{kind}{packing}", PACKERS[packing](encoded(ROWS, kind)))
    assert dedup_corpus(path, tmp_path / f"out.{kind}", verify=False).inputs == described(path)


def test_it_is_dropped_for_other_files_or_other_bytes(tmp_path):
    path, other = save(tmp_path, "a.txt", "a\n"), save(tmp_path, "b.txt", "b\n")
    source = Source(str(path), path)
    with digests.described_early([str(path)]) as early:
        assert early([source]) == described(path)
        assert early([Source(str(other), other)]) is None
        assert early([source, source]) is None
        path.write_bytes(b"a\nb\n")
        assert early([source]) is None
