"""What a CSV writer saved as .txt has quotes that the other side's keys lack."""

import json

import pytest

import audit
from tests.corpus.saving import PACKERS, save

EARLY = b"".join(b"line %d\n" % number for number in range(1100))


def saved(folder, text, lines, packing=""):
    rows = "".join(json.dumps({"text": one}) + "\n" for one in (text, "more"))
    return save(folder, "rows.jsonl", rows), save(folder, f"lines.txt{packing}", PACKERS[packing](lines))


@pytest.mark.parametrize(("early", "packing"), [(b"plain\n", ""), (EARLY, ".gz")], ids=["first", "late"])
@pytest.mark.parametrize(
    ("text", "cell"), [("Yes, please", b'"Yes, please"'), ('Say "a"', b'"Say ""a"""'), ("Yes", b'"Yes"')]
)
def test_a_copy_in_quotes_is_named(tmp_path, text, cell, early, packing):
    paths = saved(tmp_path, text, early + cell, packing)
    for corpus, seen in (paths, paths[::-1]):
        with pytest.raises(
            audit.AuditError, match=rf"txt{packing}:{len(early.splitlines()) + 1}: .*CSV's quotes"
        ):
            audit.dedup_corpus(corpus, tmp_path / "out", seen=seen)
        assert audit.overlap(corpus, seen).verdict == "inconclusive"


def test_lines_in_crlf(tmp_path):
    paths = save(tmp_path, "in.txt", "a, b\n"), save(tmp_path, "t.txt", 'c\r\n"a, b"\r\n')
    assert audit.overlap(*paths, strip_cr=True).verdict == "inconclusive"
    assert audit.overlap(*paths, strip_cr=True, format="text").verdict == "pass"


def test_a_cell_of_many_lines_is_refused(tmp_path):
    with pytest.raises(audit.AuditError, match=r"line break inside a cell.*\.csv"):
        audit.overlap(*saved(tmp_path, "a\nb", EARLY + b'"a\nb"\n'))


@pytest.mark.parametrize("lines", [b'"Yes"\nHe said "a, b"\n', b'plain\n"No, thanks"\n'])
def test_prose_and_quotes_that_hide_nothing_are_searched(tmp_path, lines):
    assert audit.overlap(*saved(tmp_path, "Yes", lines)).verdict == "pass"
