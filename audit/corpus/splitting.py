"""Bytes to records, and back."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import IO

from audit.corpus.model import CHUNK_BYTES, RECORD_BYTES_MAX, Chunk, Source, place, too_long
from audit.corpus.streams import open_content
from audit.errors import AuditError

DELIMITERS = {"line": b"\n", "nul": b"\0", "paragraph": b"\n\n"}


def delimiter_of(split: str) -> bytes:
    if split not in DELIMITERS:
        raise AuditError(f"--split takes line, nul or paragraph, not {split!r}")
    return DELIMITERS[split]


def split_records(
    stream: IO[bytes], delimiter: bytes, record_bytes_max: int | None = None
) -> Iterator[tuple[list[bytes], bool]]:
    """Lists of records without their delimiters, and whether the list is a last record that had none.

    Raises OverflowError at a record of more than `record_bytes_max`.
    """
    rest = b""
    while True:
        # Reading as much again as is left over keeps a huge record linear.
        size = max(CHUNK_BYTES, len(rest))
        if record_bytes_max is not None:
            size = min(size, record_bytes_max + len(delimiter) - len(rest))
            if size <= 0:
                raise OverflowError
        if not (block := stream.read(size)):
            break
        records = (rest + block).split(delimiter)
        rest = records.pop()
        if records:
            yield records, False
    if rest:
        yield [rest], True


def text_chunks(source: Source, split: str = "line") -> Iterator[Chunk]:
    position, unit = 1, "row" if split == "nul" else "line"
    try:
        with open_content(source) as stream:
            for rows, ends_open in split_records(stream, DELIMITERS[split], RECORD_BYTES_MAX):
                if split == "paragraph":
                    *starts, end = accumulate((row.count(b"\n") + 2 for row in rows), initial=position)
                    yield Chunk(rows, rows, starts, unit, ends_open)
                else:
                    end = position + len(rows)
                    yield Chunk(rows, rows, range(position, end), unit, ends_open)
                position = end
    except OverflowError as error:
        raise too_long(place(source.name, position, unit), "check --split and --format") from error


class Joiner:
    """Writes records. One that ended its file without a delimiter gets one only if another follows."""

    def __init__(self, write: Callable[[bytes], object], delimiter: bytes) -> None:
        self._write, self._delimiter = write, delimiter
        self.ends_open = False

    def add(self, rows: Sequence[bytes], ends_open: bool = False) -> None:
        if rows:
            self._write(self._delimiter.join([b""] * self.ends_open + [*rows] + [b""] * (not ends_open)))
            self.ends_open = ends_open
