"""Cuts a corpus into stretches that workers can read alone: whole files, or ranges of whole records."""

import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from audit.corpus.model import Source
from audit.corpus.records import DELIMITERS, RECORD_BYTES_MAX
from audit.errors import AuditError, file_error

# Each ends where a record must end, whatever came before. LF LF is matched from the left of a run of LFs.
_BOUNDARIES = {"line": rb"\n", "nul": rb"\0", "paragraph": rb"[^\n]\n\n"}
_BOUNDARY_BYTES_MAX = 3
_BLOCK_BYTES = 256 << 10


@dataclass(frozen=True)
class Stretch:
    source: Source
    # Of the whole file, as the driver saw it.
    file_bytes: int

    @property
    def span(self) -> range:
        return self.source.span or range(self.file_bytes)

    def survey(self) -> tuple[int, int]:
        """The stretch's CRC-32, and its number of lines if another stretch of its file follows."""
        source, checksum, line_count = self.source, 0, 0
        mark = DELIMITERS[source.split][:1]
        try:
            if not isinstance(source.path, Path) and source.span is None:
                # Every node sees one store, and the driver notices a change.
                return 0, 0
            with source.path.open("rb") as file:
                if file.seek(0, 2) != self.file_bytes:
                    raise self.differing()
                file.seek(self.span.start)
                for start in self.span[::_BLOCK_BYTES]:
                    checksum = zlib.crc32(
                        block := file.read(min(_BLOCK_BYTES, self.span.stop - start)), checksum
                    )
                    line_count += block.count(mark) if self.span.stop < self.file_bytes else 0
        except OSError as error:
            cause = file_error("read", source.name, error)
            raise AuditError(f"{cause}; every node needs it at {source.path}") from error
        return checksum, line_count

    def differing(self) -> AuditError:
        return AuditError(f"{self.source.name} changed while it was read, or is not the same on every node")


def stretches_of(sources: Sequence[Source], sizes: Sequence[int], shard_bytes: int) -> Iterator[Stretch]:
    """The sources cut into stretches, whose positions count from 1 until the earlier lines are known."""
    for source, size in zip(sources, sizes, strict=True):
        can_cut = source.is_plain and source.format.is_splittable and size > shard_bytes
        if not (cuts := list(_cuts(source, size, shard_bytes)) if can_cut else ()):
            yield Stretch(source, size)
            continue
        yield from (Stretch(replace(source, span=range(*ends)), size) for ends in pairwise([0, *cuts, size]))


def grouped(shards: Iterator[Stretch], shard_bytes: int) -> Iterator[list[Stretch]]:
    """The stretches in groups of about `shard_bytes`, so that small files share a task."""
    group: list[Stretch] = []
    size = 0
    for shard in shards:
        group.append(shard)
        if (size := size + len(shard.span)) >= shard_bytes:
            yield group
            group, size = [], 0
    if group:
        yield group


def _cuts(source: Source, size: int, shard_bytes: int) -> Iterator[int]:
    at = tried = shard_bytes
    with source.path.open("rb") as file:
        # A longer record is left for a worker to refuse.
        while at < size and at - tried <= RECORD_BYTES_MAX:
            file.seek(at)
            if found := re.search(_BOUNDARIES[source.split], file.read(_BLOCK_BYTES + _BOUNDARY_BYTES_MAX)):
                if at + found.end() < size:
                    yield at + found.end()
                at = tried = at + found.end() + shard_bytes
            else:
                at += _BLOCK_BYTES
