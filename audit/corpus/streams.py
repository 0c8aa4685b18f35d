"""A file's content: decompressed, without its byte-order mark, and in UTF-8 if it was in another encoding."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from audit.corpus.compression import DamagedError, decompressed
from audit.corpus.model import CHUNK_BYTES, COLUMNAR, Source
from audit.errors import AuditError, file_error


@contextmanager
def open_content(source: Source) -> Iterator[IO[bytes]]:
    try:
        with source.path.open("rb") as file:
            yield file if source.is_plain else io.BufferedReader(_Blocks(_content(file, source)))
    except OSError as error:
        raise file_error("read", source.name, error) from error


def head_of(source: Source, size_bytes: int) -> bytes:
    with open_content(source) as stream:
        return stream.read(size_bytes)


def not_utf8(where: str) -> AuditError:
    return AuditError(f"{where}: the text is not UTF-8; name its encoding, as in --encoding cp1252")


def _content(file: IO[bytes], source: Source) -> Iterator[bytes]:
    blocks = iter(lambda: file.read(CHUNK_BYTES), b"")
    decoder = codecs.getincrementaldecoder(source.encoding)() if source.encoding else None
    skipped, line = len(source.bom), 1
    try:
        for block in decompressed(file, source.compression) if source.compression else blocks:
            block, skipped = block[skipped:], max(0, skipped - len(block))
            block = decoder.decode(block).encode() if decoder else block
            line += block.count(b"\n")
            yield block
        if decoder:
            yield decoder.decode(b"", final=True).encode()
    except DamagedError as error:
        where = source.name if source.format in COLUMNAR else f"{source.name}:{line}"
        raise AuditError(
            f"{where}: the {source.compression} archive {error}, at byte {file.tell():,}; get a whole copy"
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
