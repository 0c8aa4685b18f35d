"""The examples in the README and the manual run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from audit.native.library import BUILT
from tests.support import FIXTURES, ROOT, require_tool


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert found
    return found


@pytest.fixture
def run(tmp_path):
    shutil.copytree(FIXTURES, tmp_path / "fixtures")
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("page", ["docs/merlin-dedup.md", "docs/reports.md"])
def test_shell_examples(run, page):
    for example in examples(page, "sh"):
        run("sh", "-ec", example)


@pytest.mark.parametrize("page", ["docs/python.md"])
def test_python_examples(run, page):
    for example in examples(page, "python"):
        run(sys.executable, "-c", example)


def test_the_c_example(run, tmp_path):
    require_tool("cc")
    (tmp_path / "example.c").write_text(examples("docs/c-library.md", "c")[0])
    run("cc", "example.c", f"-I{BUILT}/include", f"{BUILT}/lib/libmerlin.a", "-o", "example")
    assert run("./example") == "record 0 survives\nrecord 1 survives\n"
