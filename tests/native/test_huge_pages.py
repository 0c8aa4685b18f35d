import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
from audit.native.huge_pages import use_huge_pages

def advised_bytes():
    areas = open("/proc/self/smaps").read().split("\\nSize:")[1:]
    return sum(int(one.split()[0]) << 10 for one in areas if " hg" in one.partition("VmFlags:")[2][:60])

use_huge_pages()
use_huge_pages()
for _ in range(2):
    keys = {b"%0200d" % number for number in range(400_000)}
    advised = advised_bytes()
    assert sum(map(int, keys)) == sum(range(400_000))
    del keys
print(advised, advised_bytes())
"""


@pytest.mark.skipif(not Path("/sys/kernel/mm/transparent_hugepage").exists(), reason="no huge pages here")
def test_a_large_set_gets_huge_pages_and_gives_them_back():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, check=True)
    held, left = map(int, done.stdout.split())
    assert held > 80 << 20
    assert left < held // 2
