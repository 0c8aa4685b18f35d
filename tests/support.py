"""What several test files share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "fixtures"


def require(condition, reason):
    """Skips without something from outside the project. CI installs it all, so there it fails."""
    if not condition:
        (pytest.fail if os.environ.get("MERLIN_TEST_STRICT") else pytest.skip)(reason)


def require_tool(name):
    require(shutil.which(name), f"{name} is not installed")


def run_audit(*arguments, stdin="", **options):
    """The `audit` command, as a user runs it."""
    command = [sys.executable, "-m", "audit", *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, encoding="utf-8", timeout=600, **options)


def assert_refused(done, *phrases):
    """Exit 2, with one line that has each phrase."""
    said = done.stderr if isinstance(done.stderr, str) else done.stderr.decode()
    assert done.returncode == 2, said
    assert said.count("\n") == 1, said
    for phrase in phrases:
        assert phrase in said
