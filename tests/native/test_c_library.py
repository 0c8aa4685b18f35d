import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import audit
from audit.native.library import BUILT

# The system's compiler is what users link with; Zig's stands in where there is none.
COMPILER = ["cc"] if shutil.which("cc") else [sys.executable, "-m", "ziglang", "cc"]


@pytest.mark.parametrize(
    "linking",
    [[f"{BUILT}/lib/libmerlin.a"], [f"-L{BUILT}/lib", f"-Wl,-rpath,{BUILT}/lib", "-lmerlin"]],
    ids=["static", "shared"],
)
def test_a_c_program_links_and_runs(tmp_path, linking):
    source, program = Path(__file__).with_name("use_library.c"), tmp_path / "program"
    flags = ["-std=c99", "-Wall", "-Werror", f"-I{BUILT}/include"]
    subprocess.run([*COMPILER, *flags, source, *linking, "-o", program], check=True)
    assert subprocess.run([program], capture_output=True, text=True).stdout == f"{audit.__version__}\n"
