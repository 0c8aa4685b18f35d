"""Compiles the engine when a wheel is built, with the Zig that the `ziglang` package brings."""

import platform
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

GLIBC_MIN = "2.17"
MACOS_MIN = "13.0"


class EngineBuild(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        engine = root / "engine"
        built = root / "audit" / "native" / "built"
        target, tag = target_and_tag()
        subprocess.run(
            [sys.executable, "-m", "ziglang", "build", f"-Dtarget={target}", "--prefix", str(built)],
            cwd=engine,
            check=True,
        )
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{tag}"
        binary = "merlin-dedup" + (".exe" if sys.platform == "win32" else "")
        build_data["shared_scripts"][str(built / "bin" / binary)] = binary
        if version == "editable":
            return
        build_data["artifacts"].append("/audit/native/built")
        # The source goes along, for the determinism audit to build other targets from.
        for part in ("build.zig", "src", "include"):
            build_data["force_include"][str(engine / part)] = f"audit/native/engine/{part}"


def target_and_tag() -> tuple[str, str]:
    """Zig's name for this interpreter's platform, and the wheel's."""
    tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    machine = tag.removeprefix("win_") if sys.platform == "win32" else platform.machine()
    arch = {"amd64": "x86_64", "arm64": "aarch64", "ppc64le": "powerpc64le"}.get(machine, machine)
    if sys.platform == "win32":
        return f"{arch}-windows-gnu", tag
    if sys.platform == "darwin":
        return f"{arch}-macos.{MACOS_MIN}", f"macosx_{MACOS_MIN.replace('.', '_')}_{machine}"
    if platform.libc_ver()[0] == "glibc" and arch in ("x86_64", "aarch64"):
        return f"{arch}-linux-gnu.{GLIBC_MIN}", f"manylinux_{GLIBC_MIN.replace('.', '_')}_{machine}"
    return f"{arch}-native", tag
