"""Bytes to records."""

from collections.abc import Iterator
from typing import IO

DELIMITERS = {"line": b"\n", "nul": b"\0", "paragraph": b"\n\n"}

_BLOCK_BYTES = 256 << 10


def split_records(stream: IO[bytes], delimiter: bytes) -> Iterator[tuple[list[bytes], bool]]:
    """Lists of records without their delimiters, and whether the list is a last record that had none."""
    rest = b""
    # Reading as much again as is left over keeps a huge record linear.
    while block := stream.read(max(_BLOCK_BYTES, len(rest))):
        records = (rest + block).split(delimiter)
        rest = records.pop()
        if records:
            yield records, False
    if rest:
        yield [rest], True
