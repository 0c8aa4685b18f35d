"""A report's `inputs`, for files that may be large."""

import hashlib
from collections.abc import Iterable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from audit.corpus.model import Source
from audit.corpus.records import changed
from audit.files import describe_input
from audit.native.mappings import MappedFile
from audit.threads import CPU_COUNT, check_stop, in_parallel, result_of

_BLOCK_BYTES = 16 << 20


def describe_sources(sources: Iterable[Source], after: Future[None] | None = None) -> list[dict[str, Any]]:
    """Each file's size and SHA-256. The work waits for `after`, if there is no processor for both."""
    if after:
        result_of(after)
    return in_parallel(_described, list(sources), (CPU_COUNT + 1) // 2)


def sizes_of(sources: Iterable[Source]) -> list[dict[str, Any]]:
    """Each file's size alone, which needs no reading."""
    return [{"path": one.name, "bytes": (one.stored_at or one.path).stat().st_size} for one in sources]


def _described(source: Source) -> dict[str, Any]:
    path = source.stored_at or source.path
    if not (mapped := isinstance(path, Path) and MappedFile.of(path)):
        return describe_input(path, source.name)
    digest = hashlib.sha256()
    for start in range(0, len(mapped.view), _BLOCK_BYTES):
        digest.update(mapped.view[start : start + _BLOCK_BYTES])
        mapped.release(start, start + _BLOCK_BYTES)
        check_stop()
    if mapped.is_damaged:
        raise changed(source.name)
    return {"path": source.name, "bytes": len(mapped.view), "sha256": digest.hexdigest()}
