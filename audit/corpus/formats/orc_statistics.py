"""The size of an ORC file's rows when read, from statistics that pyarrow does not show.

They are Protocol Buffers, as in "File Tail" of ORC's specification. Only a batch's size rests on them.
"""

import io
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from audit.late import pa

# Field numbers: of Metadata and StripeStatistics, then of ColumnStatistics.
_STRIPES = _COLUMNS = 1
_VALUE_COUNT = 1
# For strings and for binary values: their statistics, and the total length within those.
_TOTAL_LENGTHS = ((4, 3), (8, 1))
_VARINT, _DELIMITED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}
_VALUE_BYTES = 8
_CHUNK_HEADER_BYTES = 3
_CHUNK_BYTES_MAX = 1 << 23


def row_bytes(orc: Any, file: Any) -> int:
    """The mean size of a row in the stripe where that is largest, or 0 if the file does not say."""
    size_bytes = orc.stripe_statistics_length
    end = orc.file_length - 1 - orc.file_postscript_length - orc.file_footer_length
    try:
        metadata = b"".join(_chunks(file.read_at(size_bytes, end - size_bytes), orc.compression))
        return max(map(_mean_bytes, _fields(metadata)[_STRIPES]), default=0)
    except (LookupError, OSError, OverflowError, TypeError, ValueError, zlib.error):
        return 0


def _mean_bytes(stripe: bytes) -> int:
    columns = list(map(_fields, _fields(stripe)[_COLUMNS]))
    counts = [sum(column[_VALUE_COUNT]) for column in columns]
    # The lengths are signed, and so stored doubled.
    text_bytes = sum(
        sum(_fields(statistics)[total]) // 2
        for column in columns
        for kind, total in _TOTAL_LENGTHS
        for statistics in column[kind]
    )
    # The first column is the row itself.
    return int((text_bytes + _VALUE_BYTES * sum(counts)) // max(1, counts[0]))


def _fields(message: bytes) -> defaultdict[int, list[Any]]:
    """The message's fields by their numbers, each as an int or as bytes."""
    stream, fields = io.BytesIO(message), defaultdict[int, list[Any]](list)
    while stream.tell() < len(message):
        number, kind = divmod(_varint(stream), 8)
        if kind == _VARINT:
            fields[number].append(_varint(stream))
        else:
            fields[number].append(stream.read(_varint(stream) if kind == _DELIMITED else _FIXED_BYTES[kind]))
    return fields


def _varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 64, 7):
        value |= ((byte := stream.read(1)[0]) & 0x7F) << shift
        if byte < 0x80:
            break
    return value


def _chunks(data: bytes, codec: str) -> Iterator[bytes]:
    if codec == "UNCOMPRESSED":
        yield data
        return
    stream = io.BytesIO(data)
    while header := stream.read(_CHUNK_HEADER_BYTES):
        size_bytes, is_original = divmod(int.from_bytes(header, "little"), 2)
        yield stream.read(size_bytes) if is_original else _decompressed(stream.read(size_bytes), codec)


def _decompressed(chunk: bytes, codec: str) -> bytes:
    if codec == "ZLIB":
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(chunk, _CHUNK_BYTES_MAX)
    if codec == "ZSTD":
        return bytes(pa.CompressedInputStream(pa.BufferReader(chunk), "zstd").read(_CHUNK_BYTES_MAX))
    name, measure = {"SNAPPY": ("snappy", _varint), "LZ4": ("lz4_raw", _lz4_bytes)}[codec]
    return bytes(pa.decompress(chunk, min(measure(io.BytesIO(chunk)), _CHUNK_BYTES_MAX), name))


def _lz4_bytes(block: io.BytesIO) -> int:
    """The size of an LZ4 block's content, which pyarrow must be told and the block does not state."""

    def length(start: int) -> int:
        total, goes_on = start, start == 15
        while goes_on:
            total += (more := block.read(1)[0])
            goes_on = more == 255
        return total

    size_bytes = 0
    while token := block.read(1):
        size_bytes += len(block.read(length(token[0] >> 4)))
        # All sequences but the last go on with a match: an offset, and a length of at least 4.
        if block.read(2):
            size_bytes += 4 + length(token[0] & 15)
    return size_bytes
