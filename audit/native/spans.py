"""The engine's span pointers (engine/src/spans). Every call here releases the interpreter's lock.

A text is UTF-8, in which surrogates may stand. `uses` has a byte of these flags for each text.
"""

import ctypes
import sys
from array import array
from collections.abc import Sequence
from ctypes import c_bool, c_char_p, c_size_t, c_uint8, c_void_p
from typing import Any, NamedTuple

from audit.native.library import PATH

# The bits of `History.Use`.
IS_TARGET, IS_FROM_TOOL, TAKES_POINTERS, IS_DOCUMENT = 1, 2, 4, 8

_SCRATCH_PER_BYTE = 5
_SCRATCH_BYTES_MAX = 1 << 20


class Change(NamedTuple):
    position: int
    text: bytes
    # 0 for a text that was restored.
    pointer_count: int


class PointerError(Exception):
    """Its arguments are the engine's name for the problem, and the position of the text."""


class _Job(ctypes.Structure):
    _fields_ = (
        ("texts", c_char_p),
        ("texts_len", c_size_t),
        ("count", c_size_t),
        ("lengths", c_void_p),
        ("uses", c_char_p),
        ("bytes_min", c_size_t),
        ("is_careful", c_bool),
        ("version", c_uint8),
        ("room", c_void_p),
        ("room_len", c_size_t),
        ("scratch", c_void_p),
        ("scratch_len", c_size_t),
        ("new_lengths", c_void_p),
        ("pointer_counts", c_void_p),
        ("needed_len", c_size_t),
        ("position", c_size_t),
    )


_library = ctypes.CDLL(PATH)
_shorten, _restore = _library.merlin_python_shorten, _library.merlin_python_restore
_shorten.restype = _restore.restype = c_char_p


def shorten(texts: Sequence[bytes], uses: bytes, bytes_min: int, is_careful: bool) -> list[Change]:
    bytes_min = int(min(max(bytes_min, 0), sys.maxsize))
    return _run(_shorten, texts, uses, bytes_min=bytes_min, is_careful=is_careful)


def restore(texts: Sequence[bytes], uses: bytes, version: int) -> list[Change]:
    """The texts that change when the pointers of this version are undone. Raises PointerError."""
    return _run(_restore, texts, uses, version=version)


def _run(function: Any, texts: Sequence[bytes], uses: bytes, **settings: int) -> list[Change]:
    assert len(texts) == len(uses)
    if not texts:
        return []
    joined = b"".join(texts)
    lengths = array("q", map(len, texts))
    new_lengths, pointer_counts = (array("q", [0]) * len(texts) for _ in range(2))
    job = _Job(joined, len(joined), len(texts), lengths.buffer_info()[0], uses, **settings)
    job.new_lengths, job.pointer_counts = new_lengths.buffer_info()[0], pointer_counts.buffer_info()[0]
    scratch = array("B", [0]) * min(_SCRATCH_PER_BYTE * len(joined) + 1, _SCRATCH_BYTES_MAX)
    job.scratch, job.scratch_len = scratch.buffer_info()
    # A guess. If it is too small, the engine says how much it needs.
    job.needed_len = 2 * len(joined) + 1
    while job.needed_len > job.room_len:
        room = array("B", [0]) * job.needed_len
        job.room, job.room_len = room.buffer_info()
        if error := function(ctypes.byref(job)):
            raise MemoryError if error == b"OutOfMemory" else PointerError(error.decode(), job.position)
    changes, start = [], 0
    for position, length in enumerate(new_lengths):
        if length >= 0:
            changes.append(Change(position, room[start : start + length].tobytes(), pointer_counts[position]))
            start += length
    return changes
