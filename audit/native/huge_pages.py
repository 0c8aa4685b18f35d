"""Huge pages for Python's own memory (engine/src/python/huge_pages.zig)."""

import ctypes
import sys

from audit.errors import memory_limit_bytes
from audit.native.library import PATH

_RAW_DOMAIN = 0


def use_huge_pages() -> None:
    """For the rest of the process, so only a command may ask. Under `ulimit -v`, addresses are scarce."""
    if sys.platform != "linux" or memory_limit_bytes():
        return
    # A PyObjectArenaAllocator, and a PyMemAllocatorEx.
    arenas, blocks = (ctypes.c_void_p * 3)(), (ctypes.c_void_p * 5)()
    ctypes.pythonapi.PyObject_GetArenaAllocator(arenas)
    ctypes.pythonapi.PyMem_GetAllocator(_RAW_DOMAIN, blocks)
    ctypes.PyDLL(PATH).merlin_python_wrap_allocators(arenas, blocks)
    ctypes.pythonapi.PyObject_SetArenaAllocator(arenas)
    ctypes.pythonapi.PyMem_SetAllocator(_RAW_DOMAIN, blocks)
