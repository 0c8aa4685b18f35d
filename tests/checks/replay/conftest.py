import shutil

import pytest

from tests.support import FIXTURES


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """The current folder, with a copy of the fixtures."""
    shutil.copytree(FIXTURES, tmp_path / "home/fixtures")
    monkeypatch.chdir(tmp_path / "home")
    return tmp_path / "home"


@pytest.fixture(autouse=True)
def no_large_conformance_cases(monkeypatch):
    """They take seconds, and replay like the others."""
    from audit.checks.conformance import check

    cases = [case for case in check.hard_cases() if not case.is_large]
    monkeypatch.setattr(check, "hard_cases", lambda: cases)


@pytest.fixture(autouse=True)
def no_wait(monkeypatch):
    """Nothing that is audited here reads the clock."""
    monkeypatch.setattr("audit.checks.determinism.experiment._LATER_SECONDS", 0)
