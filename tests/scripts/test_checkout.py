"""The set-up behind scripts/run, with stand-ins for pip and the compiler."""

import shlex
import subprocess
import sys
import venv

import pytest

import checkout
from audit import errors
from tests.support import assert_refused


def python(code):
    return [sys.executable, "-c", code]


@pytest.fixture
def place(tmp_path, monkeypatch):
    home = tmp_path / "it's a venv"
    venv.create(home, symlinks=True)
    for name, value in {"VENV": home, "BIN": home / "bin", "PYTHON": str(home / "bin" / "python")}.items():
        monkeypatch.setattr(checkout, name, value)
    monkeypatch.setattr(checkout, "_python_with_pip", lambda: "python")
    return home


def test_it_sets_up_once_and_again_after_a_change(place, monkeypatch):
    runs = []
    monkeypatch.setattr(checkout, "side_by_side", lambda *chains: runs.append(chains))
    checkout.prepare()
    checkout.prepare()
    assert len(runs) == 1
    monkeypatch.setattr(checkout, "source_digest", lambda: "changed")
    checkout.prepare()
    assert len(runs) == 2


def test_the_environment_has_the_package_and_both_commands(place, monkeypatch):
    monkeypatch.setattr(checkout, "side_by_side", lambda *_: None)
    checkout.prepare()

    def run(name, *arguments):
        return subprocess.run([place / "bin" / name, *arguments], cwd=place, env={}, capture_output=True)

    assert run("python", "-c", "import audit; print(audit.dedup('a b a'.split()))").stdout == b"['a', 'b']\n"
    assert run("merlin-dedup", "--version").stdout.startswith(b"merlin-dedup ")
    # It gets as far as the libraries, which were not installed.
    assert b"No module named 'typer'" in run("audit").stderr


def test_a_failed_step_is_shown_is_no_verdict_and_is_tried_again(place, monkeypatch, capfd):
    failing = [("installing", python("raise SystemExit('no network')")), ("compiling", python("pass"))]
    monkeypatch.setattr(checkout, "_set_up", lambda _: checkout.side_by_side(failing))
    for _ in range(2):
        with pytest.raises(SystemExit, match="2"):
            checkout.prepare()
        said = capfd.readouterr().err
        assert ("installing" in said, "no network" in said, "compiling" in said) == (True, True, False)


def test_a_missing_extra_is_installed_into_this_python_and_keeps_the_checkout_live(monkeypatch):
    pip = [sys.executable, "-m", "pip", "install"]
    assert shlex.split(errors.install_line("hub")) == [*pip, "-e", f"{checkout.ROOT}[hub]"]
    monkeypatch.setattr(errors, "__file__", "/site-packages/audit/errors.py")
    assert shlex.split(errors.install_line("hub")) == [*pip, "merlin-audit[hub]"]


def test_the_launcher_lists_its_programs_and_refuses_other_names():
    launcher = [sys.executable, checkout.ROOT / "scripts" / "report"]
    listed = [line.split()[0] for line in subprocess.check_output(launcher, text=True).splitlines()[2:]]
    assert {"conformance", "determinism", "quality", "retrieval"} <= set(listed)
    assert not {"machine", "peers"} & set(listed)
    assert_refused(subprocess.run([*launcher, "machine"], capture_output=True), "'machine'", "conformance")
