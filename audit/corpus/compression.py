"""gzip, zstd, bzip2 and xz.

The libraries' file objects take a cut zstd frame, or a damaged later bzip2 or xz stream, for the end of the
data. So their decompressors are driven directly, and every stream must reach its end mark.
"""

import bz2
import lzma
import re
import zlib
from collections.abc import Iterator
from typing import IO, Any

SUFFIXES = {".gz": "gzip", ".gzip": "gzip", ".zst": "zstd", ".zstd": "zstd", ".bz2": "bzip2", ".xz": "xz"}

_MAGIC = {
    "gzip": rb"\x1f\x8b\x08",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17\x72\x45\x38\x50\x90)",
    "xz": rb"\xfd7zXZ\x00",
}
# Small, because that bounds what gzip and zstd can expand to in one step.
_INPUT_BYTES = {"gzip": 64 << 10, "zstd": 2 << 10, "bzip2": 64 << 10, "xz": 64 << 10}
_OUTPUT_BYTES = 1 << 20
_GZIP_WINDOW_BITS = 16 + zlib.MAX_WBITS
# What `zstd --long=31` needs.
_ZSTD_WINDOW_BYTES_MAX = 1 << 31


class DamagedError(Exception):
    """The message follows "the archive"."""


def compression_of(head: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if re.match(magic, head)), None)


def decompressed(stream: IO[bytes], compression: str) -> Iterator[bytes]:
    current = None
    while data := stream.read(_INPUT_BYTES[compression]):
        # Zeros may pad the space between streams.
        while data := data if current else data.lstrip(b"\0"):
            current = current or _decompressor(compression)
            yield from _expanded(current, data)
            data, current = (current.unused_data, None) if current.eof else (b"", current)
    if current:
        raise DamagedError("is cut short")


def _decompressor(compression: str) -> Any:
    if compression == "zstd":
        import zstandard

        return zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW_BYTES_MAX).decompressobj()
    if compression == "gzip":
        return zlib.decompressobj(_GZIP_WINDOW_BITS)
    return bz2.BZ2Decompressor() if compression == "bzip2" else lzma.LZMADecompressor()


def _expanded(decompressor: Any, data: bytes) -> Iterator[bytes]:
    try:
        if isinstance(decompressor, bz2.BZ2Decompressor | lzma.LZMADecompressor):
            yield decompressor.decompress(data, _OUTPUT_BYTES)
            while not (decompressor.eof or decompressor.needs_input):
                yield decompressor.decompress(b"", _OUTPUT_BYTES)
        else:
            yield decompressor.decompress(data)
    except MemoryError:
        raise
    except Exception as error:  # Each library has an error class of its own.
        raise DamagedError(f"is damaged ({error})") from error


def compressor(compression: str) -> Any:
    """An object with `compress` and `flush`. Its output holds no name or time."""
    if compression == "zstd":
        import zstandard

        return zstandard.ZstdCompressor(write_checksum=True).compressobj()
    if compression == "gzip":
        return zlib.compressobj(wbits=_GZIP_WINDOW_BITS)
    return bz2.BZ2Compressor() if compression == "bzip2" else lzma.LZMACompressor()
