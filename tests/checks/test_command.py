import tempfile

import pytest

from audit.checks.command import run_command


def run(command, source=None, timeout_seconds=60):
    with tempfile.TemporaryFile() as output:
        ending = run_command(command, source, output, timeout_seconds)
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
    assert run("kill -9 $$")[0].failure == "was killed by signal 9"
    assert "stopped after 0.2 seconds" in run("sleep 600 | cat", timeout_seconds=0.2)[0].failure
