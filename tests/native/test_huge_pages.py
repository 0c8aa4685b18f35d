import platform
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import sys
from audit.native.huge_pages import use_huge_pages

def advised_bytes():
    areas = open("/proc/self/smaps").read().split("\\nSize:")[1:]
    # Either size may have been the quicker.
    flags = (one.partition("VmFlags:")[2].partition("\\n")[0].split() for one in areas)
    return sum(int(one.split()[0]) << 10 for one, own in zip(areas, flags) if {"hg", "nh"} & set(own))

use_huge_pages(for_the_heap=True)
use_huge_pages(for_the_heap=True)
width = int(sys.argv[1])
count = 80_000_000 // width
for _ in range(2):
    keys = {b"%0*d" % (width, number) for number in range(count)}
    advised = advised_bytes()
    assert sum(map(int, keys)) == sum(range(count))
    del keys
print(advised, advised_bytes())
"""


pytestmark = pytest.mark.skipif(
    not Path("/sys/kernel/mm/transparent_hugepage").exists(), reason="no huge pages here"
)


def advised_bytes(key_bytes):
    """While the set is held, and after."""
    done = subprocess.run([sys.executable, "-c", PROGRAM, str(key_bytes)], capture_output=True, check=True)
    return list(map(int, done.stdout.split()))


def test_a_large_set_gets_chosen_pages_and_gives_them_back():
    held, left = advised_bytes(200)
    assert held > 80 << 20
    assert left < held // 2


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heap is followed")
def test_so_do_long_keys_which_lie_in_the_heap():
    assert advised_bytes(2000)[0] > 30 << 20
