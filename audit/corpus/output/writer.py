"""The way from kept rows to the bytes of a file."""

import codecs
import io
from dataclasses import dataclass
from typing import IO, Any

from audit.corpus.compression import compressor


class Sink(io.RawIOBase):
    """Takes content in UTF-8, and writes it to a file in the given encoding and compression."""

    def __init__(
        self, file: IO[bytes], compression: str | None = None, encoding: str | None = None, bom: bytes = b""
    ) -> None:
        self._file = file
        self._compressor = compressor(compression) if compression else None
        self._encoder = codecs.getincrementalencoder(encoding)() if encoding else None
        self._size_bytes, self._is_finished = 0, False
        self._put(bom)

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size_bytes

    def write(self, data: Any) -> int:
        assert not self._is_finished, "a file must not change once it has been judged"
        self._put(self._encoder.encode(str(data, "utf-8")) if self._encoder else data)
        self._size_bytes += len(data)
        return len(data)

    def _put(self, data: bytes) -> None:
        self._file.write(self._compressor.compress(data) if self._compressor else data)

    def finish(self) -> None:
        self._is_finished = True
        if self._encoder:
            self._put(self._encoder.encode("", final=True))
        if self._compressor:
            self._file.write(self._compressor.flush())
        self._file.flush()


@dataclass(frozen=True)
class Piece:
    """Kept rows on their way to a writer."""

    source_index: int
    # Rows as they are to be written, or a RecordBatch.
    data: Any
    size_bytes: int
    # True if the last row has no delimiter.
    ends_open: bool = False


class Writer:
    """Writes rows that end in a delimiter. One that ended its file without it gets one if another follows."""

    def __init__(self, sink: Sink, delimiter: bytes) -> None:
        self._sink, self._delimiter = sink, delimiter
        self._ends_open = False
        # Notes on what the output could not keep.
        self.notes: list[str] = []

    def write(self, piece: Piece) -> None:
        if piece.size_bytes:
            if self._ends_open:
                self._sink.write(self._delimiter)
            self._sink.write(piece.data)
            self._ends_open = piece.ends_open

    def finish(self) -> None:
        self._sink.finish()

    def abandon(self) -> None:
        """Releases the writer after a failure."""
