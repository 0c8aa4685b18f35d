"""Lists kept on disk, in files without a name, which vanish however the run ends."""

import marshal
import mmap
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]

# The last version that does not look for shared objects, which is slow and finds none here.
_MARSHAL_VERSION = 2
_LENGTH_BYTES = 8
_STRETCH_COUNT = 1 << 14


def packed(value: Any) -> bytes:
    return marshal.dumps(value, _MARSHAL_VERSION)


def unpacked(block: bytes) -> Any:
    return marshal.loads(block)


def pieces(blocks: Iterable[bytes], size_bytes: int) -> Iterator[list[bytes]]:
    """The same blocks, in lists of about this size."""
    held: list[bytes] = []
    held_bytes = 0
    for block in blocks:
        held.append(block)
        if (held_bytes := held_bytes + len(block)) >= size_bytes:
            yield held
            held, held_bytes = [], 0
    if held:
        yield held


def reblocked(blocks: Iterable[bytes], size_bytes: int) -> Iterator[bytes]:
    """The same bytes, in blocks of exactly this size but for the last."""
    held = bytearray()
    for block in blocks:
        held += block
        while len(held) >= size_bytes:
            yield bytes(held[:size_bytes])
            del held[:size_bytes]
    if held:
        yield bytes(held)


def numbers_in(data: bytes) -> Numbers:
    return np.frombuffer(data, np.int64)


class Tape:
    """Blocks are added at the end, and any stretch of them can be read back, by several readers at once."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="merlin-audit-")  # noqa: SIM115
        self.size_bytes = 0

    def append(self, block: bytes) -> None:
        self._file.seek(self.size_bytes)
        self._file.write(len(block).to_bytes(_LENGTH_BYTES))
        self._file.write(block)
        self.size_bytes += _LENGTH_BYTES + len(block)

    def record(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """Writes them all now, and returns a reader of just these."""
        start = self.size_bytes
        for block in blocks:
            self.append(block)
        return self._between(start, self.size_bytes)

    def __iter__(self) -> Iterator[bytes]:
        return self._between(0, self.size_bytes)

    def _between(self, start: int, end: int) -> Iterator[bytes]:
        while start < end:
            self._file.seek(start)
            size = int.from_bytes(self._file.read(_LENGTH_BYTES))
            start += _LENGTH_BYTES + size
            yield self._file.read(size)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Column:
    """Integers, all 0 at first, in a mapped file without a name."""

    def __init__(self, count: int) -> None:
        with tempfile.TemporaryFile(prefix="merlin-audit-") as file:
            # Written out, because a mapping meets a full disk as a signal, not as an error.
            for start in range(0, count + 1, _STRETCH_COUNT):
                file.write(bytes(8 * min(_STRETCH_COUNT, count + 1 - start)))
            file.flush()
            self._mapping = mmap.mmap(file.fileno(), 0)
        self.cells = memoryview(self._mapping).cast("q")

    def shed(self) -> None:
        """Leaves its pages to the system's cache, so that they do not count as this process's."""
        if hasattr(mmap, "MADV_DONTNEED"):
            self._mapping.madvise(mmap.MADV_DONTNEED)

    def read(self, end: int) -> Iterator[int]:
        for start in range(0, end, _STRETCH_COUNT):
            yield from self.cells[start : min(end, start + _STRETCH_COUNT)].tolist()
            self.shed()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cells.release()
        self._mapping.close()
