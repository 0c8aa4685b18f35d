import tempfile

import pytest

import audit
from audit import AuditError
from audit.checks.conformance import check
from audit.verify.command import check_command, run_command
from tests.support import require_tool


def run(command, source=None, timeout_seconds=60, **options):
    with tempfile.TemporaryFile() as output:
        ending = run_command(command, source, output, timeout_seconds, **options)
        output.seek(0)
        return ending, output.read()


@pytest.mark.parametrize("command", ["cat", "cat {}", "cat '{}'", 'cat "{}"', "cat <{}", "awk 'BEGIN {} 1'"])
def test_a_file_name_is_never_code(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    source = tmp_path / "a b'\"; touch made $(touch made)"
    source.write_bytes(b"text\n")
    ending, output = run(command, source)
    assert (ending.failure, output) == (None, b"text\n")
    assert list(tmp_path.iterdir()) == [source]


def test_failures_are_described():
    assert run("echo first >&2; echo last >&2; exit 3")[0].failure == "exited with 3: last"
    assert run("exit 1")[0].failure == "exited with 1"
    assert run("kill -9 $$")[0].failure == "was killed by signal 9"
    assert "stopped after 0.2 seconds" in run("sleep 600 | cat", timeout_seconds=0.2)[0].failure


def test_a_failure_anywhere_in_a_pipeline_shows():
    require_tool("bash")
    assert "not found" in run("no-such-program | gzip -n")[0].failure
    ending, output = run("yes | head -1", may_be_cut_short=True)
    assert (ending.failure, output) == (None, b"y\n")


def test_a_slip_in_the_command_is_not_the_programs_failure():
    with pytest.raises(AuditError, match="not valid shell text"):
        check_command("awk '!s[$0]++")
    with pytest.raises(TypeError, match="shell text, not a list"):
        check_command(["uniq"])


@pytest.mark.parametrize(
    "command",
    [
        "echo a; echo b > /dev/stdout",
        "echo a; echo b | dd of=/dev/fd/1",
        "echo a; echo b 1<> /dev/stdout",
        "echo a; (sleep 0.2; echo b) &",
        "echo a; exec > >(sleep 0.2; cat); echo b",
    ],
)
def test_the_output_is_what_a_pipe_would_carry(command):
    ending, output = run(command)
    assert (ending.failure, output) == (None, b"a\nb\n")


def test_an_output_that_stays_open_is_never_taken_as_whole():
    ending, _ = run("echo a; sleep 600 &", timeout_seconds=0.3)
    assert ending.status is None
    assert "held its output open" in ending.failure
    assert run("echo a; sleep 600 >/dev/null &")[0].failure is None


def test_a_command_that_closes_its_output_is_still_waited_for():
    assert run("exec >&-; sleep 0.2; exit 3")[0].status == 3
    assert run("exec >&-; sleep 600", timeout_seconds=0.2)[0].status is None


def test_a_flood_is_stopped_and_a_full_disk_is_our_error():
    with tempfile.TemporaryFile() as output:
        assert run_command("yes | cat", None, output, 60, output_bytes_max=1000).has_flooded
    with open("/dev/full", "wb", buffering=0) as full, pytest.raises(OSError, match="No space"):
        run_command("yes", None, full, 60)


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("yes | cat | head -1 # a comment", 0),
        ("cd / && yes | head -1 | cat", 0),
        ("set -u; cat <<END | cat\ntext\nEND", 0),
        ("awk '!s[$0]++ || 0'; exit 141", 141),
        ("echo '|'; kill -PIPE $$", -13),
        ("yes | head -1; exit 141", 141),
        ("yes | head -1; (exit 141)", 141),
        ("echo | (exit 141)", 141),
        ("false | yes | head -1", 141),
        ("yes | head -1 && echo skipped", 141),
        ("set -e; yes | head -1; echo skipped", 141),
        ("true | (exit 3)", 3),
        ("(exit 141) | cat", 141),
        ("(: 'a | b' || :; exit 141) | cat", 141),
        ("(kill -PIPE $BASHPID) | sort -u | gzip", 141),
    ],
)
def test_only_a_stage_that_was_cut_short_is_excused(command, status):
    require_tool("bash")
    check_command(command)
    assert run(command, may_be_cut_short=True)[0].status == status


@pytest.mark.parametrize(
    "command",
    [
        "echo garbage; awk '!s[$0]++' > /dev/stdout",
        "awk '!s[$0]++ || 0'; exit 141",
        "(awk '!s[$0]++'; exit 141) | grep ''",
    ],
)
def test_an_audit_sees_what_a_pipe_would(tmp_path, command):
    (corpus := tmp_path / "t.txt").write_text("a\nb\na\n")
    assert audit.equivalence(corpus, command=command).verdict == "fail"


@pytest.mark.slow
def test_conformance_and_determinism_see_it_too(monkeypatch):
    monkeypatch.setattr(check, "hard_cases", lambda first=check.hard_cases()[:1]: first)  # noqa: B008
    command = "echo $$; awk '!s[$0]++' > /dev/stdout"
    assert audit.conformance(command=command, examples=0).verdict == "fail"
    assert audit.determinism(command=command).verdict == "fail"
