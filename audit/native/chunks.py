"""The engine's search for overlapping chunks (engine/src/chunks). It releases the interpreter's lock."""

import ctypes
import sys
from array import array
from collections.abc import Sequence
from ctypes import c_bool, c_char_p, c_size_t, c_void_p

from audit.native.library import PATH

# `Merger.head_bytes`: the engine finds no shorter overlap.
OVERLAP_BYTES_MIN = 16

_merge = ctypes.CDLL(PATH).merlin_python_merge_chunks
_merge.argtypes = (c_char_p, c_void_p, c_void_p, c_size_t, c_size_t, c_void_p)
_merge.restype = c_bool


def lay_out(
    texts: Sequence[bytes], sources: Sequence[int], overlap_bytes: int
) -> tuple[list[int], list[int]]:
    """For each UTF-8 text, the text that begins its piece, and the character of the piece where it starts."""
    assert len(texts) == len(sources)
    assert overlap_bytes >= OVERLAP_BYTES_MIN
    if not texts:
        return [], []
    lengths, numbers = array("q", map(len, texts)), array("q", sources)
    places = array("q", [0, 0]) * len(texts)
    inputs = b"".join(texts), lengths.buffer_info()[0], numbers.buffer_info()[0]
    if not _merge(*inputs, len(texts), min(overlap_bytes, sys.maxsize), places.buffer_info()[0]):
        raise MemoryError
    return places[::2].tolist(), places[1::2].tolist()
