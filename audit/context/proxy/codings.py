"""The compressions that a request's Content-Encoding may name."""

import gzip
import io
import zlib
from collections.abc import Callable
from typing import NamedTuple

import zstandard

_READ_BYTES = 1 << 20


class Coding(NamedTuple):
    # Gives no more than so many bytes, since a small body can unpack to any size.
    unpack_start: Callable[[bytes, int], bytes]
    pack: Callable[[bytes], bytes]

    def unpack(self, body: bytes, bytes_max: int) -> bytes | None:
        """The plain body, or None if it is damaged or has more than `bytes_max` bytes."""
        try:
            plain = self.unpack_start(body, bytes_max + 1)
        except (OSError, EOFError, zlib.error, zstandard.ZstdError):
            return None
        return plain if len(plain) <= bytes_max else None


def _read_start(read: Callable[[int], bytes], size: int) -> bytes:
    """Reads in steps, since one read would reserve all of `size`."""
    plain = bytearray()
    while len(plain) < size and (chunk := read(min(_READ_BYTES, size - len(plain)))):
        plain += chunk
    return bytes(plain)


def _unpack_zstd(body: bytes, size: int) -> bytes:
    return _read_start(zstandard.ZstdDecompressor().stream_reader(body, read_across_frames=True).read, size)


def _unpack_gzip(body: bytes, size: int) -> bytes:
    return _read_start(gzip.GzipFile(fileobj=io.BytesIO(body)).read, size)


def _unpack_deflate(body: bytes, size: int) -> bytes:
    stream = zlib.decompressobj()
    plain = stream.decompress(body, size)
    if not stream.eof or stream.unused_data:
        raise EOFError
    return plain


CODINGS = {
    b"zstd": Coding(_unpack_zstd, zstandard.compress),
    b"gzip": Coding(_unpack_gzip, lambda body: gzip.compress(body, compresslevel=1, mtime=0)),
    b"deflate": Coding(_unpack_deflate, lambda body: zlib.compress(body, level=1)),
}
