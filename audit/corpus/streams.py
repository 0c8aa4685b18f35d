"""A file's content: decompressed, without its byte-order mark, and in UTF-8 if it was in another encoding."""

import codecs
import io
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, nullcontext
from typing import IO, Any

from audit.corpus.compression import DamagedError, decompressed
from audit.corpus.model import Relay, Source
from audit.errors import AuditError, file_error
from audit.threads import ahead, background, check_stop, result_of

_BLOCK_BYTES = 1 << 20
_BLOCKS_AHEAD = 4
_HEAD_BLOCK_BYTES = 16 << 10
_SMALL_BYTES_MAX = 64 << 10
_POLL_SECONDS = 0.005

# By name, for the large files that have been decoded.
_stored_shares: dict[str, float] = {}


@contextmanager
def open_content(
    source: Source, *, reads_ahead: bool = False, writer: Future[Any] | None = None
) -> Iterator[io.BufferedReader]:
    """The file's content. With `reads_ahead`, which is for reading all of it, another thread decodes.

    With `writer`, the file is still growing, and ends when that is done.
    """
    try:
        with source.path.open("rb") as opened:
            file: Any = opened if writer is None else io.BufferedReader(_Growing(opened, writer))
            watch = source.watch if reads_ahead else None
            if source.is_plain and source.span is None:
                with _beside(watch, source) if watch else nullcontext():
                    yield file
                return
            blocks = _content(file, source, _BLOCK_BYTES if reads_ahead else _HEAD_BLOCK_BYTES)
            blocks = watch(source, blocks) if watch else blocks
            # A small file is decoded sooner than a thread starts.
            is_large = writer is not None or source.path.stat().st_size > _SMALL_BYTES_MAX
            with closing(ahead(blocks, _BLOCKS_AHEAD) if reads_ahead and is_large else blocks) as made:
                yield stream_of(source.relay(source, made) if source.relay and reads_ahead else made)
    except OSError as error:
        raise file_error("read", source.name, error) from error


@contextmanager
def _beside(watch: Relay, source: Source) -> Iterator[None]:
    """Runs the watch on a thread and a file of its own, since the caller may map the file and not read it."""

    def look() -> None:
        with source.path.open("rb") as file:
            for _ in watch(source, _stored(file, source, _BLOCK_BYTES)):
                check_stop()

    with background(look) as looked:
        yield
        result_of(looked)


def line_blocks(source: Source) -> Iterator[bytes]:
    """All of the content, in blocks of whole lines."""
    with open_content(source, reads_ahead=True) as stream:
        while block := stream.read(_BLOCK_BYTES):
            yield block + stream.readline()


def head_of(source: Source, size_bytes: int) -> bytes:
    with open_content(source) as stream:
        return stream.read(size_bytes)


def stored_share(source: Source) -> float:
    """The bytes on disk for each byte of content, in as much as has been read. For progress only."""
    return 1.0 if source.is_plain else _stored_shares.get(source.name, 0.0)


def stream_of(blocks: Iterator[bytes]) -> io.BufferedReader:
    return io.BufferedReader(_Blocks(blocks))


def _stored(file: IO[bytes], source: Source, block_bytes: int) -> Iterator[bytes]:
    if source.compression:
        return decompressed(file, source.compression, block_bytes)
    if (span := source.span) is None:
        return iter(lambda: file.read(block_bytes), b"")
    file.seek(span.start)
    return (file.read(min(block_bytes, span.stop - start)) for start in span[::block_bytes])


def _content(file: IO[bytes], source: Source, block_bytes: int) -> Generator[bytes, None, None]:
    decoder = codecs.getincrementaldecoder(source.encoding)() if source.encoding else None
    skipped, line, content_bytes = len(source.bom), 1, 0
    try:
        for block in _stored(file, source, block_bytes):
            block, skipped = block[skipped:], max(0, skipped - len(block))
            if decoder:
                block = decoder.decode(block).encode()
                line += block.count(b"\n")
            if (content_bytes := content_bytes + len(block)) >= _BLOCK_BYTES:
                _stored_shares[source.name] = file.tell() / content_bytes
            yield block
        if decoder:
            yield decoder.decode(b"", final=True).encode()
    except DamagedError as error:
        raise AuditError(
            f"{source.name}: the {source.compression} archive {error}, at byte {file.tell():,}; "
            "get a whole copy"
        ) from error
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError) and source.encoding:
            line += error.object[: error.start].decode(source.encoding, "replace").count("\n")
        raise AuditError(
            f"{source.name}:{line}: the text is not {source.encoding} ({getattr(error, 'reason', error)}); "
            "name the right --encoding, or read the bytes with --raw"
        ) from error


class _Blocks(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = filter(None, blocks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size


class _Growing(io.RawIOBase):
    def __init__(self, file: io.BufferedReader, writer: Future[Any]) -> None:
        self._file, self._writer = file, writer

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._file.tell()

    def readinto(self, buffer: Any) -> int:
        while True:
            is_whole = self._writer.done()
            if size := self._file.readinto(buffer):
                return size
            if is_whole:
                self._writer.result()
                return 0
            time.sleep(_POLL_SECONDS)
            check_stop()
