"""Cross builds, really run. This is what fails CI if x86-64 and ARM64 differ."""

import os
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from audit import AuditError
from audit.checks.determinism import engine_audit
from audit.checks.determinism.check import determinism
from audit.native import targets
from audit.native.binary import BINARY
from audit.native.cache import cache_folder, cached, locked
from audit.native.linking import is_static
from tests.checks.determinism.wrapping import wrapped_engine
from tests.support import FIXTURES, assert_refused, require, require_tool, run_audit

ORDERS = FIXTURES / "orders.log"
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_wait")]
RUNNABLE = ["x86_64-linux", "aarch64-linux", "s390x-linux", "riscv64-linux", "x86_64-windows"]


@pytest.fixture(scope="module")
def everywhere():
    require(targets.host().name == "x86_64-linux", "Wine needs x86-64 Linux")
    for tool in ("wine", *(f"qemu-{arch}-static" for arch in ("x86_64", "aarch64", "s390x", "riscv64"))):
        require_tool(tool)
    return determinism(targets=["all"])


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a script in the place of the build for this machine's own target."""

    def install(script):
        monkeypatch.setattr(engine_audit, "build", lambda _: wrapped_engine(tmp_path, script))
        monkeypatch.setattr("audit.checks.determinism.engine.on_old_cpu", lambda _: None)
        return [targets.host().name]

    return install


@pytest.mark.parametrize("target", RUNNABLE)
def test_each_target_gives_the_oracles_digest(everywhere, target):
    runs = [run for run in everywhere.result["runs"] if run["target"] == target]
    assert {run["sha256"] for run in runs} == {everywhere.result["oracle_sha256"]}, str(everywhere)
    assert {"control", "threads", "fingerprint-bits", "memory", "pipe"} <= {run["variation"] for run in runs}


def test_the_audit_passes_and_includes_a_cpu_without_avx2(everywhere):
    assert everywhere, str(everywhere)
    assert ("x86_64-linux", "no-avx2") in {(r["target"], r["variation"]) for r in everywhere.result["runs"]}


def test_each_binary_is_described(everywhere):
    found = {entry["target"]: entry for entry in everywhere.result["targets"]}
    assert [found[name]["emulator"] for name in RUNNABLE] == [None, "QEMU", "QEMU", "QEMU", "Wine"]
    assert [found[name]["emulated"] for name in RUNNABLE] == [False, True, True, True, True]
    assert all(found[name]["static"] and 0 < found[name]["bytes"] < 4_000_000 for name in RUNNABLE)
    assert len({found[name]["sha256"] for name in targets.TARGETS}) == len(targets.TARGETS)


@pytest.mark.parametrize("target", ["x86_64-macos", "aarch64-macos"])
def test_macos_compiles_and_is_listed_as_not_run(everywhere, target):
    entry = next(entry for entry in everywhere.result["targets"] if entry["target"] == target)
    assert (entry["ran"], entry["static"]) == (False, False)
    assert any(gap.startswith(target) and "not run" in gap for gap in everywhere.not_checked)
    assert target not in {run["target"] for run in everywhere.result["runs"]}


def test_no_wine_process_is_left(everywhere):
    prefix = str(cache_folder() / "wine")
    with locked("wine"):  # Else another audit's might be seen.
        processes = [process.info for process in psutil.process_iter(["name", "environ"])]
    assert not [one["name"] for one in processes if (one["environ"] or {}).get("WINEPREFIX") == prefix]


def test_two_builds_in_different_folders_are_identical():
    require_tool("qemu-aarch64-static")
    report = determinism(ORDERS, targets=["aarch64-linux"], rebuild=True)
    assert report
    assert report.result["targets"][-1]["reproducible"] is True


def test_a_build_that_is_not_reproducible_fails(stand_in, monkeypatch):
    monkeypatch.setattr(engine_audit, "build_afresh", lambda *_: BINARY)
    report = determinism(ORDERS, targets=stand_in('real "$@"'), rebuild=True)
    assert (report.verdict, report.result["targets"][-1]["reproducible"]) == ("fail", False)


@pytest.mark.parametrize("script", ['real "$@" | tac', 'case "$*" in *--split*) exit 2;; esac; real "$@"'])
def test_a_target_that_disagrees_fails(stand_in, script):
    report = determinism(ORDERS, targets=stand_in(script))
    assert (report.verdict, report.result["culprits"]) == ("fail", ["target"])
    assert report.result["first_difference"]["target"] == targets.host().name


def test_a_target_that_does_not_start_is_not_checked(stand_in):
    with pytest.raises(AuditError, match="does not start: broken"):
        determinism(ORDERS, targets=stand_in("echo broken >&2; exit 1"))


@pytest.mark.parametrize(
    ("target", "advice"),
    [
        ("s390x-linux", "apt-get install qemu-user-static"),
        ("all", "apt-get install qemu-user-static"),
        ("x86_64-windows", "Wine"),
        ("aarch64-macos", "needs a Mac"),
    ],
)
def test_a_target_that_cannot_run_is_exit_2_with_advice(tmp_path, target, advice):
    done = run_audit("determinism", "--target", target, env=os.environ | {"PATH": str(tmp_path)})
    assert_refused(done, advice)


def test_without_zig_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(AuditError, match=r"\[cross\]"):
        determinism(ORDERS, targets=[targets.host().name])


def test_a_change_to_the_source_changes_the_cache_key(tmp_path, monkeypatch):
    before = targets.source_digest()
    copy = shutil.copytree(targets.engine_source(), tmp_path / "e", ignore=shutil.ignore_patterns(".*"))
    monkeypatch.setattr(targets, "engine_source", lambda: copy)
    assert targets.source_digest() == before
    (copy / "src" / "core" / "isa.zig").write_text("")
    assert targets.source_digest() != before


def test_the_cache_is_filled_once_and_never_half(tmp_path, monkeypatch):
    monkeypatch.setenv("MERLIN_AUDIT_CACHE", str(tmp_path))
    fills = []

    def fill(folder):
        fills.append(folder)
        time.sleep(0.05)
        (folder / "file").write_text("whole")

    with pytest.raises(ZeroDivisionError):
        cached("entry", lambda _: 1 / 0)
    with ThreadPoolExecutor(4) as pool:
        seen = set(pool.map(lambda _: (cached("entry", fill) / "file").read_text(), range(4)))
    assert (seen, len(fills)) == ({"whole"}, 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["entry", "entry.lock"]


def test_dynamic_programs_are_not_called_static(everywhere, tmp_path):
    assert not is_static(Path("/bin/sh"))
    image = targets.build(targets.TARGETS["x86_64-windows"]).read_bytes()
    (tmp_path / "other.exe").write_bytes(image.replace(b"ntdll.dll", b"other.dll"))
    assert not is_static(tmp_path / "other.exe")
