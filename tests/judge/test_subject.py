import pytest

from audit import AuditError
from audit.verify.subject import Subject, judge_bytes

AWK = "awk '!s[$0]++'"


def judge_records(records, subject):
    return judge_bytes("".join(f"{record}\n" for record in records).encode(), subject)


@pytest.mark.parametrize(
    ("command", "counts", "record"),
    [
        (AWK, {}, None),
        ("printf 'b\\na\\nc'", {}, None),
        ("cat", {"repeat_kept": 1}, 3),
        ("sort -u", {"reordered": 1}, 1),
        ("head -n 2", {"lost": 1}, 4),
        (f"{AWK} | tr a A", {"altered": 1}, 2),
        (f"{AWK}; echo", {"invented": 1}, None),
        ("sort | head -n 3", {"lost": 1, "reordered": 1, "repeat_kept": 1}, 1),
        (f"{AWK}; exit 3", {"crashed": 1}, None),
        ("yes", {"invented": 1}, None),
    ],
)
def test_what_went_wrong_is_classified(command, counts, record):
    findings = judge_records(["b", "a", "b", "c"], Subject(command))
    assert (findings.counts, findings.passed) == (counts, not counts)
    assert [violation.record for violation in findings.violations[:1]] == [record] * bool(counts)


def test_unordered_allows_another_order_and_nothing_else():
    assert judge_records("bab", Subject("sort -u", unordered=True)).passed
    assert judge_records("bab", Subject("sort", unordered=True)).counts == {"repeat_kept": 1}
    assert judge_records("bab", Subject("head -n 1", unordered=True)).counts == {"lost": 1}


def test_a_time_out_is_no_pass_even_after_the_right_output():
    findings = judge_records("aa", Subject("echo a; sleep 600", timeout_seconds=0.2))
    assert not findings.passed
    assert "stopped after 0.2 seconds" in findings.unfinished


def test_a_command_that_cannot_start_is_an_error():
    with pytest.raises(AuditError, match="check --command"):
        judge_records("a", Subject("no-such-deduplicator"))


def test_a_lost_empty_record_is_not_taken_for_a_final_newline():
    assert judge_bytes(b"a\n\n", Subject("echo a")).counts == {"lost": 1}
    assert judge_bytes(b"a", Subject("echo a")).passed
    assert judge_bytes(b"", Subject("echo")).counts == {"invented": 1}
