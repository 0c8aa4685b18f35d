"""Huge pages for Python's own memory (engine/src/python/huge_pages.zig)."""

import ctypes
import sys

from audit.errors import memory_limit_bytes
from audit.native.library import PATH

_RAW_DOMAIN = 0
# For glibc's `mallopt`. Its heap must grow by several huge pages at once. Setting that stops the other two
# from rising by themselves, and left low they would make each block of a file a new mapping.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
_HEAP_SETTINGS = {_TOP_PAD: 16 << 20, _MMAP_THRESHOLD: 8 << 20, _TRIM_THRESHOLD: 32 << 20}


def use_huge_pages(*, for_the_heap: bool) -> None:
    """For the rest of the process, so only a command may ask. Under `ulimit -v`, addresses are scarce.

    `for_the_heap` serves long keys too, but lets each thread hold on to some megabytes that it has freed.
    """
    if sys.platform != "linux" or memory_limit_bytes():
        return
    # A PyObjectArenaAllocator, and a PyMemAllocatorEx.
    arenas, blocks = (ctypes.c_void_p * 3)(), (ctypes.c_void_p * 5)()
    ctypes.pythonapi.PyObject_GetArenaAllocator(arenas)
    ctypes.pythonapi.PyMem_GetAllocator(_RAW_DOMAIN, blocks)
    libc = ctypes.CDLL(None)
    follows_heap = for_the_heap and hasattr(libc, "gnu_get_libc_version")
    for setting in _HEAP_SETTINGS.items() if follows_heap else ():
        libc.mallopt(*setting)
    ctypes.PyDLL(PATH).merlin_python_wrap_allocators(arenas, blocks, libc.sbrk if follows_heap else None)
    ctypes.pythonapi.PyObject_SetArenaAllocator(arenas)
    ctypes.pythonapi.PyMem_SetAllocator(_RAW_DOMAIN, blocks)
