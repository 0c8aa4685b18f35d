"""gzip, zstd, bzip2, xz and lzma. Every stream in a file must reach its end mark.

Most libraries' file objects take a cut zstd frame, or a damaged later bzip2 or xz stream, for the end of the
data. So those decompressors are driven directly.
"""

import bz2
import functools
import io
import lzma
import re
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import import_module
from types import SimpleNamespace
from typing import IO, Any

from audit.late import late_import
from audit.threads import CPU_COUNT

zstandard = late_import("zstandard")

SUFFIXES = {
    **dict.fromkeys([".gz", ".gzip"], "gzip"),
    **dict.fromkeys([".zst", ".zstd"], "zstd"),
    ".bz2": "bzip2",
    ".xz": "xz",
    ".lzma": "lzma",
}

_ZSTD_FRAME, _ZSTD_SKIPPED = rb"\x28\xb5\x2f\xfd", rb"[\x50-\x5f]\x2a\x4d\x18"
_MAGIC = {
    "gzip": rb"\x1f\x8b\x08",
    "zstd": _ZSTD_FRAME + b"|" + _ZSTD_SKIPPED,
    "bzip2": rb"BZh[1-9](1AY&SY|\x17\x72\x45\x38\x50\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "lzma": rb"(?s)\x5d\0\0..(\xff{8}|.{5}\0{3})\0",
}
_INPUT_BYTES = 256 << 10
_THREAD_COUNT = min(CPU_COUNT, 8)
_CHUNK_BYTES = 1 << 20
_DEFLATE_WINDOW_BYTES = 32 << 10
# No name, time or system.
_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
# What `zstd --long=31` needs.
_ZSTD_WINDOW_BYTES_MAX = 1 << 31
_ZSTD_BLOCK_BYTES_MAX = 128 << 10
_ZSTD_RUN_BLOCK = 1


class DamagedError(Exception):
    """An archive cannot be read to its end. The message completes "the archive ..."."""


def compression_of(head: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if re.match(magic, head)), None)


def decompressed(stream: IO[bytes], compression: str, block_bytes: int) -> Iterator[bytes]:
    """The content, in blocks of about `block_bytes` at most, however well it was compressed."""
    try:
        if compression == "gzip":
            yield from _gzip(stream, block_bytes)
        elif compression == "zstd":
            yield from _zstd(stream, block_bytes)
        else:
            yield from _streams(stream, compression, block_bytes)
    except EOFError as error:
        raise DamagedError("is cut short") from error
    except MemoryError:
        raise
    except Exception as error:  # Each library has an error class of its own.
        if isinstance(error, OSError) and error.errno:
            raise
        raise DamagedError(f"is damaged ({error})") from error


@functools.cache
def _faster(name: str, standard_name: str) -> Any:
    """The faster module if this processor has a build of it, and otherwise the standard one."""
    try:
        return import_module(name)
    except ImportError:
        return import_module(standard_name)


def _gzip(stream: IO[bytes], block_bytes: int) -> Iterator[bytes]:
    with _faster("isal.igzip", "gzip").open(stream) as content:
        yield from iter(lambda: content.read(block_bytes), b"")


def _zstd(stream: IO[bytes], block_bytes: int) -> Iterator[bytes]:
    frames = _zstd_frames(stream, block_bytes)
    source: Any = SimpleNamespace(read=lambda _: next(frames, b""))
    context = zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW_BYTES_MAX)
    content = context.stream_reader(source, read_across_frames=True)
    yield from iter(lambda: content.read(block_bytes), b"")


def _zstd_frames(stream: IO[bytes], piece_bytes: int) -> Iterator[bytes]:
    """The frames' bytes, in pieces. It walks their blocks (RFC 8878, 3.1) to find a cut frame."""
    buffer = io.BytesIO()

    def read(count: int) -> bytes:
        """Reads ahead, since each read of the file waits for the interpreter's lock after it."""
        nonlocal buffer
        if len(data := buffer.read(count)) == count:
            return data
        buffer = io.BytesIO(stream.read(count - len(data) + _INPUT_BYTES))
        return data + buffer.read(count - len(data))

    def take(count: int) -> bytes:
        if len(data := read(count)) < count:
            raise EOFError
        return data

    while first := read(1):
        # Zeros may pad the space between frames.
        if first == b"\0":
            continue
        if re.match(_ZSTD_SKIPPED, magic := first + read(3)):
            take(int.from_bytes(take(4), "little"))
            continue
        if not re.match(_ZSTD_FRAME, magic):
            raise ValueError("what follows a frame does not begin another")
        header = magic + take(1)
        header += take(zstandard.frame_header_size(header) - len(header))
        held, is_last = [header], False
        while not is_last:
            word = int.from_bytes(start := take(3), "little")
            is_last = bool(word & 1)
            held.append(start + take(1 if word >> 1 & 3 == _ZSTD_RUN_BLOCK else word >> 3))
            if is_last and zstandard.get_frame_parameters(header).has_checksum:
                held.append(take(4))
            if is_last or len(held) * _ZSTD_BLOCK_BYTES_MAX >= piece_bytes:
                yield b"".join(held)
                held.clear()


def _streams(stream: IO[bytes], compression: str, block_bytes: int) -> Iterator[bytes]:
    current: bz2.BZ2Decompressor | lzma.LZMADecompressor | None = None
    while data := stream.read(_INPUT_BYTES):
        # Zeros may pad the space between streams.
        while data := data if current else data.lstrip(b"\0"):
            current = current or (
                bz2.BZ2Decompressor() if compression == "bzip2" else lzma.LZMADecompressor()
            )
            yield current.decompress(data, block_bytes)
            while not (current.eof or current.needs_input):
                yield current.decompress(b"", block_bytes)
            data, current = (current.unused_data, None) if current.eof else (b"", current)
    if current:
        raise EOFError


def compressor(compression: str) -> Any:
    """An object with `compress` and `flush`. Its output holds no name or time."""
    if compression == "zstd":
        # Any number of threads from one up gives the same bytes.
        settings = zstandard.ZstdCompressionParameters(
            compression_level=3, write_checksum=True, threads=_THREAD_COUNT, job_size=2 * _CHUNK_BYTES
        )
        return zstandard.ZstdCompressor(compression_params=settings).compressobj()
    if compression == "gzip":
        return _GzipCompressor()
    if compression == "bzip2":
        return bz2.BZ2Compressor()
    return lzma.LZMACompressor(lzma.FORMAT_XZ if compression == "xz" else lzma.FORMAT_ALONE)


def gzip_member(data: bytes) -> bytes:
    """One whole stream of gzip, with no name or time."""
    library = _faster("zlib_ng.zlib_ng", "zlib")
    deflated: bytes = library.compress(data, wbits=-zlib.MAX_WBITS)
    return _GZIP_HEADER + deflated + struct.pack("<II", library.crc32(data), len(data) % 2**32)


class _GzipCompressor:
    """Deflates chunks of one size side by side, as pigz does. So the bytes depend on the content alone."""

    def __init__(self) -> None:
        # ISA-L is faster still, but its output differs between processors.
        self._zlib = _faster("zlib_ng.zlib_ng", "zlib")
        self._threads = ThreadPoolExecutor(_THREAD_COUNT)
        self._deflating: deque[Future[bytes]] = deque()
        self._held, self._window, self._header = bytearray(), b"", _GZIP_HEADER
        self._checksum = self._size_bytes = 0

    def compress(self, data: bytes) -> bytes:
        self._checksum, self._size_bytes = (
            self._zlib.crc32(data, self._checksum),
            self._size_bytes + len(data),
        )
        self._held += data
        done, self._header = [self._header], b""
        while len(self._held) >= _CHUNK_BYTES:
            chunk = bytes(memoryview(self._held)[:_CHUNK_BYTES])
            del self._held[:_CHUNK_BYTES]
            try:
                self._deflating.append(
                    self._threads.submit(self._deflated, chunk, self._window, zlib.Z_SYNC_FLUSH)
                )
            except RuntimeError as error:
                raise MemoryError from error
            self._window = chunk[-_DEFLATE_WINDOW_BYTES:]
            if len(self._deflating) > 2 * _THREAD_COUNT:
                done.append(self._deflating.popleft().result())
        return b"".join(done)

    def flush(self) -> bytes:
        last = self._deflated(bytes(self._held), self._window, zlib.Z_FINISH)
        self._threads.shutdown()
        trailer = struct.pack("<II", self._checksum, self._size_bytes % 2**32)
        return b"".join([self._header, *(chunk.result() for chunk in self._deflating), last, trailer])

    def _deflated(self, chunk: bytes, window: bytes, mode: int) -> bytes:
        deflater = self._zlib.compressobj(wbits=-zlib.MAX_WBITS, zdict=window)
        return bytes(deflater.compress(chunk) + deflater.flush(mode))
