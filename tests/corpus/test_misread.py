"""Published layouts that are easily misread: each gives the right rows, or advice that does."""

import json
import os
import re
import shlex
import sqlite3
import subprocess
import tarfile

import pyarrow.parquet as pq
import pytest

from audit import AuditError, dedup_corpus, equivalence, overlap
from tests.corpus.saving import counts, encoded, save
from tests.support import run_audit


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(function, *arguments, **options):
    with pytest.raises(AuditError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def headline(report):
    return str(report).splitlines()[1]


def parquet(*texts):
    return encoded([{"text": text} for text in texts], "parquet")


def test_a_file_that_sparks_log_does_not_list_is_no_row(tmp_path):
    def batch(*names):
        return "\n".join(
            ["v1", *(json.dumps({"path": f"file:///x/{one}", "action": "add"}) for one in names)]
        )

    for name in ("a", "b", "day=1/c", "failed"):
        save(tmp_path, f"t/{name}.parquet", parquet(name))
    save(tmp_path, "t/_spark_metadata/0", batch("failed.parquet"))
    save(tmp_path, "t/_spark_metadata/9.compact", batch("b.parquet", "a.parquet"))
    log = save(tmp_path, "t/_spark_metadata/10", batch("day=1/c.parquet"))
    assert dedup_corpus("t", "o.parquet")
    assert pq.read_table("o.parquet")["text"].to_pylist() == ["b", "a", "day=1/c"]
    log.rename(log.with_name("11"))
    assert "a batch is missing" in refusal(equivalence, "t")
    log.write_text(batch("gone.parquet"))
    assert "lists gone.parquet, which is not there" in refusal(equivalence, "t")


@pytest.mark.parametrize("folder", ["delta_0000001_0000001_0000", "base_0000005_v0000009"])
def test_a_hive_acid_table_is_refused(tmp_path, folder):
    save(tmp_path, f"t/{folder}/bucket_00000", encoded([{"text": "a"}], "orc"))
    assert "is a Hive ACID table" in refusal(dedup_corpus, "t", "o.orc")
    os.rename(f"t/{folder}", "t/base_2024")
    assert dedup_corpus("t", "o.orc")


@pytest.mark.parametrize("pattern", ["c/**/*.jsonl", "c/*/*/*.jsonl", "c/**", "*/*/closed/*.jsonl"])
def test_a_folder_that_a_glob_cannot_list_stops_the_run(tmp_path, monkeypatch, pattern):
    save(tmp_path, "c/a/open/1.jsonl", '{"text": "a"}\n')
    save(tmp_path, "c/a/closed/2.jsonl", '{"text": "leak"}\n')
    save(tmp_path, "test.jsonl", '{"text": "leak"}\n')
    assert overlap(pattern, "test.jsonl").verdict == "fail"
    scandir = os.scandir

    # Root may list any folder, so the system's refusal is put in by hand.
    def guarded(path):
        if "closed" in str(path):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    assert re.search("cannot read c/a/closed/?: ", refusal(overlap, pattern, "test.jsonl"))


def test_a_folder_of_code_is_not_cut_into_lines(tmp_path):
    for name in "ab":
        save(tmp_path, f"code/{name}.py", f"import os\n\ndef {name}():\n    return 0\n")
    for names in ("code", ["code/a.py", "code/b.py"]):
        said = refusal(dedup_corpus, names, "out/")
        assert ("--split file" in said, "--format text" in said) == (True, True)
    assert counts(dedup_corpus("code", "whole/", split="file")) == (2, 2, 0)
    assert counts(dedup_corpus("code", "lines/", format="text")) == (8, 5, 3)


def test_the_headline_says_that_lines_of_small_files_were_compared(tmp_path):
    for name in "ab":
        save(tmp_path, f"letters/{name}.txt", f"Dear all,\n{name}\n")
    for report in (dedup_corpus("letters", "out/"), overlap("letters", save(tmp_path, "t.txt", "x\n"))):
        assert "Lines were compared, and not whole files; --split file" in headline(report)
    assert "assumed" not in equivalence("letters", format="text").result


def test_the_headline_says_that_we_chose_the_key(tmp_path):
    save(tmp_path, "polls.csv", "Start,Text\n2024-01-02,Like it?\n2024-02-02,Like it?\n2024-03-02,Like it?\n")
    report = dedup_corpus("polls.csv", "o.csv")
    assert counts(report) == (3, 1, 2)
    assert "We chose 'text' as the key, and removed rows differ in other columns" in headline(report)
    assert "--field . " in headline(report)
    for fields in (["text"], ["."]):
        assert "assumed" not in equivalence("polls.csv", fields=fields).result


def test_files_that_are_one_object_each_name_their_rows(tmp_path):
    for name, inputs in {"one": "aba", "two": "bc"}.items():
        save(
            tmp_path,
            f"tasks/{name}.json",
            json.dumps({"note": "n", "examples": [{"input": one} for one in inputs]}),
        )
    report = dedup_corpus("tasks", "out/")
    assert (counts(report), "--rows examples" in headline(report)) == ((2, 2, 0), True)
    assert counts(dedup_corpus("tasks", "rows/", rows="examples")) == (5, 3, 2)


@pytest.mark.parametrize(("name", "indent"), [("dev.json", None), ("dev.json", 2), ("dev", 2)])
def test_a_document_is_never_called_malformed_and_its_advice_works(tmp_path, name, indent):
    qas = [{"question": text, "answers": [{"text": "x"}] * 3} for text in "aba"]
    save(
        tmp_path,
        name,
        json.dumps({"version": "1", "data": [{"paragraphs": [{"qas": qas}] * 2}]}, indent=indent),
    )
    said = refusal(equivalence, name)
    assert "malformed" not in said
    [path] = shlex.split(re.search(r"--rows (\S+),", said)[1])
    assert path == "data.*.paragraphs.*.qas"
    assert counts(equivalence(name, rows=path)) == (6, 2, 4)


def test_sparks_escapes_are_advised_and_find_the_leak(tmp_path):
    save(tmp_path, "part.csv", 'id,text\n1,"a 5\\" nail"\n2,plain\n3,"a 5\\" nail"\n')
    save(tmp_path, "test.jsonl", json.dumps({"text": 'a 5" nail'}))
    said = refusal(overlap, "part.csv", "test.jsonl")
    assert ("--escape '\\'" in said, "--no-quotes" in said) == (True, False)
    result = overlap("part.csv", "test.jsonl", escape="\\").result
    assert (result["leaked_count"], result["seen_count"]) == (1, 2)
    assert "--seen-escape '\\'" in refusal(overlap, "test.jsonl", "part.csv")
    assert overlap("test.jsonl", "part.csv", seen_escape="\\").result["leaked_count"] == 1


def test_a_first_row_that_comes_again_advises_no_header(tmp_path):
    save(
        tmp_path,
        "quiz.csv",
        "Which gas?,Oxygen,B\nWhich planet?,Mars,C\nWhich gas?,Oxygen,B\nWhich metal?,Tin,A\n",
    )
    assert "--header 0" in refusal(dedup_corpus, "quiz.csv", "o.csv")
    assert counts(dedup_corpus("quiz.csv", "o.csv", header=0)) == (4, 3, 1)


def test_a_header_under_the_name_txt_is_never_a_leak(tmp_path):
    save(tmp_path, "train.txt", "label\tsentence\n1\tThe lamp is on.\n0\tThe door is shut.\n")
    save(tmp_path, "test.txt", "label\tsentence\n1\tThe cat is out.\n0\tThe lamp is on.\n")
    assert overlap("train.txt", "test.txt", format="tsv", fields=["sentence"]).result["leaked_count"] == 1
    assert "--format tsv" in refusal(overlap, "train.txt", "test.txt")
    assert "--format tsv" in refusal(dedup_corpus, "train.txt", "o.txt", seen="test.txt")
    save(tmp_path, "lines.txt", "The door is shut.\nIt rains.\n")
    assert overlap("train.txt", "lines.txt", format="tsv", fields=["sentence"]).result["leaked_count"] == 1


def test_rows_of_varying_length_are_advised_and_copied(tmp_path):
    rows = [
        f"news\t{at}\tA dog runs {at % 40}.\tIt moves." + "\tlicence\tsource" * (at % 7 == 3)
        for at in range(50)
    ]
    save(tmp_path, "test.tsv", "\n".join([*rows, ""]))
    options = {"header": 0, "fields": ["3", "4"]}
    assert "--ragged" in refusal(dedup_corpus, "test.tsv", "o.tsv", **options)
    assert counts(dedup_corpus("test.tsv", "o.tsv", ragged=True, **options)) == (50, 40, 10)
    assert (tmp_path / "o.tsv").read_text().splitlines() == rows[:40]
    assert equivalence("test.tsv", output="o.tsv", ragged=True, **options)


def test_a_short_row_has_no_key_and_a_long_row_counts_whole(tmp_path):
    save(tmp_path, "in.csv", "id,text\n1\n2\n3,a\n3,a,more\n3,a,more\n4,\n5,\n")
    result = dedup_corpus("in.csv", "o.csv", ragged=True).result
    assert (tmp_path / "o.csv").read_text() == "id,text\n1\n2\n3,a\n4,\n"
    assert result["keyless_count"] == 2
    assert counts(equivalence("in.csv", ragged=True, fields=["."])) == (7, 6, 1)


def test_rs_row_names_are_a_column_without_a_name(tmp_path):
    lines = ['"text"\t"label"\n', '"1"\t"soup"\t"pos"\n', '"2"\t"soup"\t"pos"\n', '"3"\t"tea"\t"neg"\n']
    save(tmp_path, "t.tsv", "".join(lines))
    assert counts(dedup_corpus("t.tsv", "o.tsv")) == (3, 2, 1)
    assert (tmp_path / "o.tsv").read_text() == "".join([*lines[:2], lines[3]])
    assert equivalence("t.tsv", output="o.tsv")
    save(tmp_path, "bare.tsv", "".join(lines).replace('"', ""))
    assert "its first or its last column has no name" in refusal(equivalence, "bare.tsv")


def test_quotes_in_conll_are_tokens(tmp_path):
    save(tmp_path, "train.conll", 'She\tO\n"\tO\nhi\tO\n"\tO\n\n' + "Oslo\tB-LOC\nsleeps\tO\n\n" * 2)
    assert "--split paragraph" in refusal(equivalence, "train.conll")
    assert counts(dedup_corpus("train.conll", "o.conll", split="paragraph")) == (3, 2, 1)


def test_the_line_that_a_refusal_gives_converts_the_file(tmp_path):
    save(tmp_path, "my reads.fq", '@a\nACGT\n+\n"II,\n@b\nACGT\n+\nIIII\n')
    with tarfile.open("a b.tar.gz", "w:gz") as archive:
        archive.add(save(tmp_path, "x.txt", "a\na\n"), "x.txt")
    for name in ("my reads.fq", "a b.tar.gz"):
        subprocess.run(refusal(equivalence, name).rpartition(": ")[2], shell=True, check=True)
    assert counts(equivalence("reads.tsv", header=0, quotes=False, fields=["2"])) == (2, 1, 1)
    assert counts(equivalence("unpacked")) == (2, 1, 1)
    sqlite3.connect("$(x).db").execute("create table t (a)").connection.close()
    assert "sqlite3 -csv -header '$(x).db' 'select * from TABLE'" in refusal(equivalence, "$(x).db")


def test_each_reading_option_has_a_twin_for_the_test_set(tmp_path):
    save(tmp_path, "train.jsonl", '{"text": "caf\\u00e9"}\n{"text": "b"}\n')
    save(tmp_path, "test.dat", 'café;"x\n'.encode("cp1252"))
    twins = [
        "--seen-format=csv",
        "--seen-delimiter=;",
        "--seen-header=0",
        "--seen-encoding=cp1252",
        "--seen-no-quotes",
    ]
    done = run_audit("overlap", "train.jsonl", "--seen=test.dat", "--seen-field=1", *twins, "--report=r.json")
    assert (done.returncode, "1 key of test.dat leaked" in done.stdout) == (1, True), done.stderr
    assert run_audit("replay", "r.json").returncode == 0
    assert "--seen-header goes with --seen" in refusal(equivalence, "train.jsonl", seen_header=0)


def test_a_test_set_may_be_cut_elsewhere_than_the_corpus(tmp_path):
    save(tmp_path, "train.txt", "a\nb\n")
    save(tmp_path, "test.txt", "b\0c\0")
    assert overlap("train.txt", "test.txt", seen_split="nul").result["leaked_count"] == 1


@pytest.mark.parametrize("options", [{"rows": "a"}, {"sheet": "a"}, {"escape": "\\"}, {"ragged": True}])
def test_an_option_that_no_file_uses_is_refused(tmp_path, options):
    path = save(tmp_path, "in.parquet", parquet("a"))
    assert f"--{next(iter(options))} is for" in refusal(equivalence, path, **options)
