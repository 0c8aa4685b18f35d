"""A copy of a score is no evidence, however it was saved."""

import random

import pytest

import audit
from audit.checks.quality.copies import copied_rows, is_one_column_twice

CHANCE = random.Random(1)
FINE = [CHANCE.random() for _ in range(400)]
# Too few to pass, unless they are counted several times.
BINARY = [(1, 1), (0, 0), (1, 1), (1, 0), (1, 1), (1, 1), (0, 1), (1, 1), (0, 0), (1, 1)] + [(1, 1)] * 13
GRADED = [(score, score + CHANCE.choice([-0.02, 0.02])) for score in FINE if 0.1 < score < 0.9][:20]


def rows(pairs, ids=False, **more):
    return [
        {"cell": "a", "raw": raw, "deduped": deduped, **({ids: at} if ids else {}), **more}
        for at, (raw, deduped) in enumerate(pairs)
    ]


@pytest.fixture
def reason(write_rows):
    return lambda table: audit.analyze_quality(write_rows(table)).result["cells"][0]["reason"]


@pytest.mark.parametrize(
    "copy",
    [FINE, [round(one, 2) for one in FINE[:9]] + FINE[9:], FINE[:10][::-1] + FINE[10:]],
    ids=["exact", "rounded", "reordered"],
)
@pytest.mark.parametrize("ids", [False, "id"])
def test_a_column_that_may_be_a_copy_passes_only_if_the_prompts_changed(reason, copy, ids):
    pairs = list(zip(FINE, copy, strict=True))
    assert reason(rows(pairs, ids)) == "same_scores"
    assert reason(rows(pairs, ids, changed=True)) == "within_margin"


def test_one_real_difference_is_enough_and_a_win_for_a_loss_is_no_reordering(reason):
    assert reason(rows([(1, 1)] * 99 + [(0.5, 0.51)])) == "within_margin"
    assert reason(rows([(1, 1)] * 199 + [(0, 1), (1, 0)])) == "within_margin"


@pytest.mark.parametrize(
    "pairs",
    [BINARY * 8, [pair for pair in BINARY for _ in range(8)], CHANCE.sample(GRADED * 5, 100)],
    ids=["appended", "joined", "shuffled"],
)
def test_rows_that_repeat_pass_only_if_ids_tell_them_apart(reason, pairs):
    assert reason(rows(pairs, changed=True)) == "copied_rows"
    assert reason(rows(pairs, "id", changed=True)) == "within_margin"


def test_another_tools_id_shows_a_partial_copy(reason):
    table = rows([(1, 1)] * 40 + [(0, 1)], "doc_id")
    assert reason(table + table[:30]) == "copied_rows"


def test_copies_that_the_pass_does_not_need_leave_it(reason):
    assert reason(rows([(0, 1), *[(1, 1)] * 70] * 2)) == "within_margin"


def test_the_report_says_that_rows_without_ids_may_be_copies(write_rows):
    for ids, said in ((False, True), ("id", False)):
        assert ("`id` column" in str(audit.analyze_quality(write_rows(rows(BINARY, ids))))) is said


def test_an_id_is_the_same_as_a_float(reason):
    with pytest.raises(audit.AuditError, match="the id '7' comes again"):
        reason(rows([(1, 1)], id=7) + rows([(1, 1)], id=7.0))


def test_a_folders_files_are_pooled_only_by_their_ids(tmp_path):
    for part in (0, 40):
        (tmp_path / f"{part}.csv").write_text("cell,raw,deduped,changed\n" + "a,1,1,yes\n" * 40)
    assert [cell["n"] for cell in audit.analyze_quality(tmp_path).result["cells"]] == [40, 40]
    for part in (0, 40):
        lines = (f"a,1,1,yes,{part + at}\n" for at in range(40))
        (tmp_path / f"{part}.csv").write_text("cell,raw,deduped,changed,id\n" + "".join(lines))
    assert audit.analyze_quality(tmp_path).verdict == "pass"


def test_a_copy_of_a_failing_table_does_not_make_it_pass(tmp_path):
    lines = ["a,1,0\n"] * 6 + ["a,1,1\n"] * 995
    (tmp_path / "one.csv").write_text("cell,raw,deduped\n" + "".join(lines))
    (tmp_path / "two.csv").write_text("cell,raw,deduped\n" + "".join(reversed(lines)))
    assert audit.analyze_quality([tmp_path / "one.csv", tmp_path / "two.csv"]).verdict == "fail"


def test_each_table_below_the_advice_has_a_heading(write_rows):
    shown = str(audit.analyze_quality(write_rows(rows([(1, 0)] * 9))))
    headings = [part.partition("\n")[0] for part in shown[shown.index("What to try") :].split("\n\n")]
    assert headings == ["What to try", "Pairs", "Not checked"]


def rotated(count):
    return [(n, (n + 1) % count) for n in range(count)]


@pytest.mark.parametrize(
    ("pairs", "span", "is_copy"),
    [
        ([(0, 0.00501)], 1, True),
        ([(0, 0.006)], 1, False),
        ([(50, 50.5)], 100, True),
        (rotated(8), 1, True),
        (rotated(7), 1, False),
        ([(n, n + 1) for n in range(8)], 1, False),
        ([(n, n) for n in range(8)] + [(0, 1)], 1, False),
    ],
)
def test_one_column_twice(pairs, span, is_copy):
    assert is_one_column_twice(pairs, span) == is_copy


@pytest.mark.parametrize(
    ("scores", "labels", "copies"),
    [
        ("aaaaaaaaa", "123456781", {8}),
        ("aaaaaaaa", "12345671", set()),
        ("abcdefghhgfedcba", "", set(range(8, 16))),
        ("abcdefggfedcba", "", set()),
        ("aabbaabbaabbaacc", "", set(range(1, 16, 2))),
        ("aabbaabbaabbcc", "", set()),
        ("abababab", "", set(range(2, 8))),
        ("aabaabaab", "", {1, 3, 5, 6, 7, 8}),
        ("aaabaaab" * 2, "", set(range(16)) - {0, 3, 5, 10}),
        ("aabbaabb", "", {1, 3, 5, 7}),
        ("aabb" * 3, "", set(range(12)) - {0, 2, 5, 7}),
        ("abba", "", set()),
        ("aaaa", "", set()),
    ],
)
def test_which_rows_look_like_copies(scores, labels, copies):
    assert copied_rows(list(scores), list(labels or " " * len(scores))) == copies
