"""Lists kept on disk, in files without a name, which vanish however the run ends."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Self

_LENGTH_BYTES = 8
_STRETCH_COUNT = 1 << 14
# Each call to the system gives up the interpreter's lock, and waits to get it back.
BUFFER_BYTES = 64 << 10


def grouped(blocks: Iterable[bytes], size_bytes: int) -> Iterator[list[bytes]]:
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


class Spool:
    """Blocks are added at the end, and any stretch of them can be read back, by several readers at once."""

    def __init__(self, held_bytes: int = 0, buffer_bytes: int = BUFFER_BYTES) -> None:
        """Up to `held_bytes` stay in memory."""
        self._file: IO[bytes] = (
            tempfile.SpooledTemporaryFile(held_bytes, buffering=buffer_bytes, prefix="merlin-audit-")  # noqa: SIM115
            if held_bytes
            else tempfile.TemporaryFile(buffering=buffer_bytes, prefix="merlin-audit-")  # noqa: SIM115
        )
        self._size_bytes = 0
        self._is_at_end = True

    def append(self, block: bytes) -> None:
        if not self._is_at_end:
            self._file.seek(self._size_bytes)
            self._is_at_end = True
        self._file.write(len(block).to_bytes(_LENGTH_BYTES))
        self._file.write(block)
        self._size_bytes += _LENGTH_BYTES + len(block)

    def extend(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """Writes them all now, and returns a reader of just these."""
        start = self._size_bytes
        for block in blocks:
            self.append(block)
        return self._between(start, self._size_bytes)

    def __iter__(self) -> Iterator[bytes]:
        return self._between(0, self._size_bytes)

    def _between(self, start: int, end: int) -> Iterator[bytes]:
        while start < end:
            self._is_at_end = False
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


class MappedIntegers:
    """All 0 at first. Many are kept in a mapped file."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._mapping: mmap.mmap | None = None
        if count <= _STRETCH_COUNT:
            self.cells = memoryview(bytearray(8 * count)).cast("q")
            return
        with tempfile.TemporaryFile(prefix="merlin-audit-") as file:
            # Written out, because a mapping meets a full disk as a signal, not as an error.
            for start in range(0, count, _STRETCH_COUNT):
                file.write(bytes(8 * min(_STRETCH_COUNT, count - start)))
            file.flush()
            self._mapping = mmap.mmap(file.fileno(), 0)
        self.cells = memoryview(self._mapping).cast("q")

    def release_pages(self) -> None:
        """Leaves them to the system's cache, so that they do not count as this process's."""
        if self._mapping and hasattr(mmap, "MADV_DONTNEED"):
            self._mapping.madvise(mmap.MADV_DONTNEED)

    def __iter__(self) -> Iterator[int]:
        for start in range(0, self._count, _STRETCH_COUNT):
            yield from self.cells[start : start + _STRETCH_COUNT].tolist()
            self.release_pages()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cells.release()
        if self._mapping:
            self._mapping.close()
