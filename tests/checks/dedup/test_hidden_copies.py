"""A test row is in the corpus, but its key is not quite the same there."""

import json
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import audit
from audit import AuditError
from audit.corpus import streams
from tests.checks.dedup.trees import jsonl, make_tree

MARK = b"\xef\xbb\xbf"
PARAGRAPH = {"split": "paragraph"}
F32, F64 = pa.float32(), pa.float64()


def decimals(scale):
    return pa.array([Decimal("1.5")], pa.decimal128(9, scale))


def saved(path, column):
    if isinstance(column, str):
        path.with_suffix(".jsonl").write_text(f'{{"v": {column}}}\n')
        return path.with_suffix(".jsonl")
    pq.write_table(pa.table({"v": column}), path)
    return path


@pytest.mark.parametrize(
    ("own", "test", "field"),
    [
        (pa.array([0.1], F32), pa.array([0.1]), "v"),
        (pa.array([0.1]), pa.array([0.1], F32), "."),
        (pa.array([[0.1, 0.2]], pa.list_(F32)), pa.array([[0.1, 0.2]]), "v.1"),
        (pa.array([{"a": 0.1}], pa.struct({"a": F32})), '{"a": 0.1}', "v"),
        (pa.array([[0.1] * 60_000], pa.list_(F32)), json.dumps([0.1] * 60_000), "v"),
        (*(pa.array([[("a", 0.1)]], pa.map_(pa.string(), one)) for one in (F32, F64)), "v"),
        (decimals(2), decimals(3), "v"),
        (decimals(2), pa.array([1.5]), "v"),
        (decimals(2), "1.5", "v"),
    ],
    ids=range(9),
)
def test_numbers_of_another_precision_are_refused(tmp_path, own, test, field):
    with pytest.raises(AuditError, match="cast both"):
        audit.overlap(saved(tmp_path / "in.parquet", own), saved(tmp_path / "t.parquet", test), fields=field)


@pytest.mark.parametrize(
    ("own", "test"),
    [
        (pa.array([0.1], F32), pa.array([0.1], F32)),
        (pa.array([0.1], F32), "0.10000000149011612"),
        (pa.array([100000.1]), "100000.1"),
        (decimals(2), "1.50"),
    ],
)
def test_numbers_that_print_alike_are_found(tmp_path, own, test):
    report = audit.overlap(saved(tmp_path / "in.parquet", own), saved(tmp_path / "t.parquet", test))
    assert report.verdict == "fail"


def test_a_shard_that_is_widened_is_still_float32(tmp_path):
    shards = [
        saved(tmp_path / f"{kind}.parquet", pa.array([x], kind)) for x, kind in ((0.1, F32), (0.7, F64))
    ]
    with pytest.raises(AuditError, match="float32"):
        audit.overlap(shards, saved(tmp_path / "t.parquet", pa.array([0.1])))


@pytest.mark.parametrize(
    ("files", "options", "phrase"),
    [
        ({"in.txt": b"a\n" * 2000 + MARK + b"x\n", "t.txt": b"x\n"}, {}, "in.txt:2001: .* mark"),
        ({"in.txt": b"a" + MARK + b"x\n", "t.txt": b"x\n"}, {}, "in.txt:1: .* mark"),
        ({"in.jsonl": jsonl("x"), "t.txt": b"b\n" + MARK + b"x\n"}, {}, "t.txt:2: .* mark"),
        ({"in.txt": "a\n".encode("utf-16") + "x\n".encode("utf-16"), "t.txt": b"x\n"}, {}, "mark"),
        ({"in.csv": b"a,1\n" + MARK + b'"x",2\n', "t.csv": b"x,2\n"}, {"header": 0}, "in.csv:2: .* mark"),
        ({"in.csv": b"x,2\n", "t.csv": b"a,1\n" + MARK + b"x,2\n"}, {"header": 0}, "t.csv:2: .* mark"),
        ({"in.txt": b"a\n\nx\n", "t.txt": b"x\n\nb\n"}, PARAGRAPH, "in.txt:3: .* LF"),
        ({"in.txt": b"x\n\na\n", "t.txt": b"b\n\nx\n"}, PARAGRAPH, "t.txt:3: .* LF"),
        ({"in.txt": b"a\n\n\nx\n\n", "t.txt": b"x\n"}, PARAGRAPH, "LF"),
        ({"in.txt": b"a\nb\nx\r\nc\n", "t.txt": b"x\n"}, {}, "in.txt:3: .*--strip-cr"),
        ({"in.txt": b"a\r\nb\r\nx\nc\r\n", "t.txt": b"x\r\n"}, {}, "in.txt:3: .*--strip-cr"),
        ({"in.txt": b"a\r\nx\r\n", "t.txt": b"b\r\nx"}, {}, "t.txt:2: .*--strip-cr"),
        ({"in.jsonl": jsonl("x"), "t.txt": b"a\n" * 1000 + b"x\r\n"}, {}, "t.txt:1001: .*--strip-cr"),
        ({"in.csv": b'text\nsay \\"a\\"\n', "t.jsonl": jsonl('say "a"')}, {}, "in.csv:2: .* backslash"),
        ({"in.jsonl": jsonl("C:\\a"), "t.csv": b"text\nC:\\\\a\n"}, {}, "t.csv:2: .* backslash"),
        ({"in.tsv": b"id\ttext\n1\ta\\nb\n", "t.jsonl": jsonl("a\nb")}, {}, "in.tsv:2: .* backslash"),
        ({"in.txt": "é, b\n".encode(), "t.txt": "é\\, b\n".encode()}, {}, "t.txt:1: .* backslash"),
        ({"in.txt": b'a\n"say \\"a\\""\n', "t.txt": b'say "a"\n'}, {}, "in.txt:2: .* backslash"),
    ],
)
def test_a_copy_with_stray_bytes_is_named(tmp_path, monkeypatch, files, options, phrase):
    monkeypatch.setattr(streams, "_BLOCK_BYTES", 2)
    corpus, seen = (make_tree(tmp_path, files) / name for name in files)
    with pytest.raises(AuditError, match=phrase) as error:
        audit.dedup_corpus(corpus, corpus.with_stem("out"), seen=seen, **options)
    for report in (audit.overlap(corpus, seen, **options), audit.equivalence(corpus, seen=seen, **options)):
        assert (report.verdict, report.notes[0]) == ("inconclusive", f"{error.value}.")


def test_an_output_that_keeps_a_hidden_copy_does_not_pass(tmp_path):
    kept = b"a\n" + MARK + b"x\n"
    make_tree(tmp_path, {"in.txt": kept + b"a\n", "t.txt": b"x\n", "kept.txt": kept, "none.txt": b"b\n"})
    reports = [
        audit.equivalence(tmp_path / "in.txt", seen=tmp_path / "t.txt", output=tmp_path / name)
        for name in ("kept.txt", "none.txt")
    ]
    assert [report.verdict for report in reports] == ["inconclusive", "fail"]


@pytest.mark.parametrize(
    ("first", "other"),
    [(b"Why?,so", b"How?,thus"), (b"7,cat", b"8,dog"), (b"good,pos", b"ok,pos"), (b"a@b,c", b"d@e,f")],
)
def test_a_shared_first_row_is_not_taken_for_a_header(tmp_path, first, other):
    make_tree(tmp_path, {"in.csv": b"%s\n%s\n" % (first, other), "t.csv": b"%s\n%s1\n" % (first, other)})
    paths = tmp_path / "in.csv", tmp_path / "t.csv"
    with pytest.raises(AuditError, match=r"--(seen-)?header 0"):
        audit.overlap(*paths)
    assert [audit.overlap(*paths, header=line).verdict for line in (0, 1)] == ["fail", "pass"]


@pytest.mark.parametrize(
    ("files", "options", "verdict"),
    [
        ({"in.txt": b"a\n" + MARK + b"b\n", "t.txt": b"c\n" + MARK + b"d\n"}, {}, "pass"),
        ({"in.txt": b"a\n" + MARK + b"x\n", "t.txt": b"x\n"}, {"raw": True}, "pass"),
        ({"in.txt": b"a\\,b\nC:\\dir\n", "t.txt": b"a,b\n"}, {}, "pass"),
        ({"in.csv": b"text\na\\nb\n", "t.csv": b"text\nc\\nd\n"}, {}, "pass"),
        ({"in.csv": b"text\na\\nb\n", "t.csv": b"text\na\\nb\n"}, {}, "fail"),
        ({"in.txt": b"a\nd\ne\nb\r\n\r\nc\n", "t.txt": b"x\n\n"}, {}, "pass"),
        ({"in.txt": b"a\r\nx\r\n", "t.txt": b"b\r\nx"}, {"strip_cr": True}, "fail"),
        ({"in.jsonl": jsonl("a") + MARK + jsonl("x"), "t.txt": b"x\n"}, {}, "fail"),
        ({"in.csv": (MARK + b"q,a\nx,y\n") * 2, "t.csv": b"q,a\nz,y\n"}, {"header": 1}, "pass"),
        ({"in.csv": b"a,b\n" + MARK + b"c,x\n", "t.csv": b"d,x\n"}, {"header": 0, "fields": "2"}, "fail"),
        ({"in.txt": b"a\n\nb\n", "t.txt": b"c\n\nd\n"}, PARAGRAPH, "pass"),
        ({"in.txt": b"a\n\nx\n", "t.txt": b"c\n\nx\n"}, PARAGRAPH, "fail"),
        ({"in.csv": b"question,answer\nWhy?,So.\n", "t.csv": b"question,answer\nHow?,So.\n"}, {}, "pass"),
        ({"in.csv": b"age,Why?\n7,So.\n", "t.csv": b"age,Why?\n8,So.\n"}, {}, "pass"),
    ],
)
def test_what_hides_no_copy_is_not_refused(tmp_path, files, options, verdict):
    corpus, seen = (make_tree(tmp_path, files) / name for name in files)
    assert audit.overlap(corpus, seen, **options).verdict == verdict
    assert audit.dedup_corpus(corpus, corpus.with_stem("out"), seen=seen, **options)
