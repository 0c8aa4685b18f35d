import shlex

import pytest

from audit import AuditError, equivalence
from audit.native.binary import BINARY
from audit.verify import subject
from tests.corpus.saving import COUNTS, ROWS, counts, encoded, save

AWK = "awk '!s[$0]++'"
ENGINE = shlex.quote(str(BINARY))


def test_files_are_not_glued_and_a_final_newline_is_no_violation(tmp_path):
    paths = [save(tmp_path, "a", "x\ny"), save(tmp_path, "b", "x\nz")]
    assert counts(equivalence(paths, command=AWK)) == (4, 3, 1)
    violation = equivalence(paths, command="cat").result["first_violation"]
    assert [violation[key] for key in ("kind", "record", "path", "line")] == [
        "repeat_kept",
        3,
        str(paths[1]),
        1,
    ]


def test_keys_reach_a_command_or_it_is_told_why_not(tmp_path):
    path = save(tmp_path, "a.parquet", encoded(ROWS, "parquet"))
    with pytest.raises(AuditError, match="row 3: the records cannot be framed"):
        equivalence(path, command=AWK)
    assert counts(equivalence(path, command=AWK, send="json")) == COUNTS
    assert equivalence(path, command="cat", send="json").result["first_violation"]["row"] == 5
    path = save(tmp_path, "a.csv", encoded(ROWS[:5], "csv"))
    assert counts(equivalence(path, command=f"{ENGINE} -z", split="nul")) == (5, 4, 1)
    with pytest.raises(AuditError, match="some keys are strings"):
        equivalence(save(tmp_path, "a.jsonl", '{"text": 1}\n{"text": "1"}\n'), command=AWK)


def test_whole_rows_for_a_command_that_parses_them(tmp_path):
    path = save(tmp_path, "a.jsonl", encoded(ROWS, "jsonl"))
    assert counts(equivalence(path, command=f"{ENGINE} --field text", send="rows")) == COUNTS
    assert equivalence(path, command=AWK, send="rows").result["violation_counts"] == {"repeat_kept": 3}


def test_a_crash_or_a_time_out_is_never_a_pass(tmp_path):
    path = save(tmp_path, "a", "x\n")
    assert equivalence(path, command="cat; exit 1").verdict == "fail"
    assert equivalence(path, command="cat; sleep 600", timeout=0.2).verdict == "inconclusive"


def test_a_command_cannot_change_the_corpus_or_run_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = save(tmp_path, "$(touch made)", "$(touch made)\n" * 2)
    assert equivalence(path, command="sort -u -o {} {} && cat {}")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "$(touch made)\n" * 2)


def test_a_corpus_that_changes_is_not_judged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AuditError, match="changed while it was read"):
        equivalence(save(tmp_path, "a", "x\n"), command="cat; echo y >> a")


def test_more_files_than_a_command_line_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(subject, "_ARGUMENT_BYTES_MAX", 0)
    report = equivalence([save(tmp_path, "a", "x\r\ny"), save(tmp_path, "b", "x")], strip_cr=True)
    assert (counts(report), report.result["sent"]) == ((3, 2, 1), "json")
