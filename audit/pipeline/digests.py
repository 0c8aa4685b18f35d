"""A report's `inputs`, for files that may be large."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from audit.corpus.model import Source, changed
from audit.corpus.reading import version_of
from audit.files import describe_input
from audit.native.mappings import MappedFile
from audit.threads import CPU_COUNT, background, check_stop, in_parallel, result_of

_BLOCK_BYTES = 16 << 20

# As `describe_sources`, or None if other files or bytes were read.
Early = Callable[[Sequence[Source]], list[dict[str, Any]] | None]


def describe_sources(sources: Iterable[Source], after: Future[None] | None = None) -> list[dict[str, Any]]:
    """It begins when `after` has ended, where there is no processor for both."""
    if after:
        result_of(after)
    return in_parallel(_described, list(sources), (CPU_COUNT + 1) // 2)


@contextmanager
def described_early(names: Sequence[str]) -> Iterator[Early]:
    """Begins on a lone local file, since a processor is idle while the libraries for its format load."""
    if len(names) != 1 or not os.path.isfile(names[0]) or os.path.getsize(names[0]) < _BLOCK_BYTES:
        yield lambda _: None
        return
    file = Source(names[0], Path(names[0]))
    version = version_of(file)

    def described(sources: Sequence[Source]) -> list[dict[str, Any]] | None:
        if [(one.name, one.stored_at or one.path) for one in sources] != [(file.name, file.path)]:
            return None
        description = result_of(begun)
        return [description] if version_of(file) == version else None

    with background(lambda: _described(file)) as begun:
        yield described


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
