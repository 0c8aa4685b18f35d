"""What a program is given, and what it must print."""

import io
from contextlib import nullcontext

import pytest

from audit import AuditError
from audit.judge.findings import Findings, misreported
from audit.judge.printed import Printed, reader_of
from audit.judge.verdict import judge
from audit.oracle.decisions import Oracle
from audit.oracle.framing import write_input
from audit.verify.subject import Subject, judge_bytes, judge_engine
from tests.judge.files import ROOMY, rows

MIXED = '{"text": "a"}\n\n{"n": 1}\n{"text": "a"}\n{"text": ""}'


@pytest.mark.parametrize(
    ("files", "send", "given", "right"),
    [
        ({"a.jsonl": MIXED}, "values", b"a\na\n\n", b"a\n\n"),
        ({"a.jsonl": MIXED}, "json", b'"a"\n"a"\n""\n', b'"a"\n""\n'),
        (
            {"a.jsonl": MIXED},
            "rows",
            MIXED.replace("\n\n", "\n").encode(),
            b'{"text": "a"}\n{"n": 1}\n{"text": ""}',
        ),
        ({"a.jsonl": '{"text": 1}\n '}, "rows", b'{"text": 1}\n', b'{"text": 1}\n'),
        ({"a.jsonl": '{"text": "a"}\n{"n": 1}\n{"text": "b"}'}, "values", b"a\nb\n", b"a\nb\n"),
        ({"a.jsonl": rows(1, [2], 1)}, "values", b"1\n[2]\n1\n", b"1\n[2]\n"),
        (
            {"a.jsonl": b'{"text": "\xff"}\n{"text": "\\ud800"}\n'},
            "values",
            b"\xff\n\xed\xa0\x80\n",
            b"\xff\n\xed\xa0\x80\n",
        ),
        ({"a.jsonl": rows(1, "1")}, "json", b'1\n"1"\n', b'1\n"1"\n'),
        ({"a.txt": "a\nb\na"}, "json", b'"a"\n"b"\n"a"\n', b'"a"\n"b"\n'),
        ({"1.txt": "a", "2.txt": "a\nb"}, "files", b"a\na\nb", b"a\nb"),
    ],
)
def test_what_a_command_gets_and_must_print(opened, files, send, given, right):
    corpus, file = opened(files), io.BytesIO()
    write_input(corpus, send, file)
    assert file.getvalue() == given
    for output in (right, right + b"x\n", right[1:]):
        printed = Printed(corpus, send, lambda: nullcontext(io.BytesIO(output)))  # noqa: B023
        assert judge(Oracle(corpus, ROOMY), printed).passed == (output == right)
    assert (printed.form.bytes_in, printed.form.bytes_out) == (len(given) - (len(files) - 1), len(right))


@pytest.mark.parametrize(
    ("files", "send", "options", "phrase"),
    [
        ({"a.jsonl": rows("1", 1)}, "values", {}, ":2: .*some keys are strings"),
        ({"a.jsonl": rows(1, "1")}, "values", {}, ":2: .*some keys are strings"),
        ({"1.jsonl": rows("1"), "2.jsonl": rows(1)}, "values", {}, "some keys are strings"),
        ({"a.jsonl": rows("a", "b\nc")}, "values", {}, ":2: .*holds the delimiter.*--split nul"),
        ({"1.txt": "a\n", "2.txt": "b"}, "files", {"split": "paragraph"}, "holds the delimiter.*json$"),
    ],
)
def test_keys_that_a_command_could_not_tell_apart_are_refused(opened, files, send, options, phrase):
    with pytest.raises(AuditError, match=phrase):
        write_input(opened(files, **options), send, io.BytesIO())


@pytest.mark.parametrize(
    ("ending", "passes"), [("", True), (r"\n", True), (r"\n\n", True), (r"\n\n\n", False), ("x", False)]
)
def test_a_command_may_end_the_last_paragraph(ending, passes):
    assert (
        judge_bytes(b"a\n\na\n\nb", Subject(rf"printf 'a\n\nb{ending}'"), split="paragraph").passed == passes
    )


def test_the_engine_must_also_count_rightly(opened):
    stats = {
        "records": 3,
        "unique_count": 2,
        "duplicate_count": 1,
        "keyless_count": 0,
        "bytes_in": 6,
        "bytes_out": 4,
    }
    for wrong in (None, *stats):
        said = {name: count + (name == wrong) for name, count in stats.items()}
        corpus = opened({"a.txt": "a\nb\na\n"})
        printed = Printed(corpus, "files", reader_of(io.BytesIO(b"a\nb\n")))
        assert judge_engine(Oracle(corpus, ROOMY), printed, said).total == (wrong is not None)
    assert judge_bytes(b"a\na\n", Subject()).passed
    assert Findings().plus(2 * list(misreported({"n": 1}, {}))).total == 2
