"""engine/make.py, and engine/build.zig beside it."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from audit.native.binary import engine_source
from audit.native.library import BUILT
from tests.support import require


@pytest.fixture
def make(tmp_path):
    """Builds the static library of a one-line engine. For ARM64, which has no kernels to compile."""
    for name in ("make.py", "artifacts.json"):
        shutil.copy(engine_source() / name, tmp_path)
    shutil.copytree(engine_source() / "include", tmp_path / "include")
    (tmp_path / "src").mkdir()

    def make(value, prefix="out", target="aarch64-linux"):
        (tmp_path / "src" / "c_api.zig").write_text(f"export fn answer() u8 {{ return {value}; }}")
        command = [sys.executable, "make.py", "static", "--target", target, "--prefix", prefix]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return make


@pytest.mark.slow
def test_it_builds_again_only_for_another_source_target_or_output(make, tmp_path):
    library = tmp_path / "out" / "lib" / "libmerlin.a"
    assert make(1).returncode == 0
    first, written = library.read_bytes(), library.stat().st_mtime_ns
    make(1)
    assert library.stat().st_mtime_ns == written
    library.write_bytes(b"another tool's")
    make(1)
    assert library.read_bytes() == first
    make(2)
    second = library.read_bytes()
    make(2, target="riscv64-linux")
    assert len({first, second, library.read_bytes()}) == 3


def test_a_failure_gives_zigs_reason_each_time_and_leaves_nothing(make, tmp_path):
    for _ in range(2):
        done = make(256)
        assert (done.returncode, "c_api.zig:1:" in done.stderr) == (1, True)
    assert not [path for path in (tmp_path / "out").rglob("*") if path.is_file()]


@pytest.mark.slow
def test_zig_build_writes_the_same_library(tmp_path):
    require(sys.platform == "linux", "the library has another name here")
    target = runpy.run_path(str(engine_source() / "make.py"))["host_target"]()
    places = ["--prefix", tmp_path, "--cache-dir", tmp_path / "cache"]
    subprocess.run(
        [sys.executable, "-m", "ziglang", "build", "shared", f"-Dtarget={target}", *places],
        cwd=engine_source(),
        # Unoptimized, Zig's own build tool compiles in seconds and not in minutes.
        env=os.environ | {"ZIG_DEBUG_CMD": "1"},
        check=True,
    )
    for name in ("lib/libmerlin.so", "include/merlin.h"):
        assert (tmp_path / name).read_bytes() == Path(BUILT, name).read_bytes()
