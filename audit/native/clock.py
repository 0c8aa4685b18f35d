"""Builds clock.c, the library that shows a program another time of day."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from audit.errors import AuditError
from audit.native.cache import cached

_SOURCE = Path(__file__).with_name("clock.c")
_LIBRARY = "clock.so"


def clock_variables(setting: str) -> dict[str, str]:
    """`setting` is the seconds to add, or `@` and the second at which to stand still."""
    if sys.platform != "linux":
        raise AuditError("it can be moved only on Linux")
    system = f"{platform.machine()} {platform.libc_ver()}"
    key = hashlib.sha256(_SOURCE.read_bytes() + system.encode()).hexdigest()[:16]
    library = cached(f"clock-{key}", _compile) / _LIBRARY
    preloaded = f"{os.environ.get('LD_PRELOAD', '')} {library}".strip()
    return {"LD_PRELOAD": preloaded, "MERLIN_AUDIT_CLOCK": setting}


def _compile(folder: Path) -> None:
    compilers = [["cc"]] if shutil.which("cc") else []
    compilers += [[sys.executable, "-m", "ziglang", "cc"]] if find_spec("ziglang") else []
    for compiler in compilers:
        command = [*compiler, "-O2", "-shared", "-fPIC", "-o", str(folder / _LIBRARY), str(_SOURCE)]
        if subprocess.run(command, cwd=folder, capture_output=True).returncode == 0:
            return
    raise AuditError("moving it needs a C compiler; in the project's folder, run: pip install '.[cross]'")
