"""Lets two readers of a corpus decompress and decode it once."""

import threading
from collections import deque
from collections.abc import Generator, Iterable
from dataclasses import replace
from typing import NamedTuple

from audit.corpus.model import Relay, Source
from audit.corpus.reading import Corpus
from audit.threads import check_stop

# Within a budget's `spare_bytes`, wherever the two sides run at once.
_HELD_BYTES_MAX = 24 << 20
_BLOCK_OVERHEAD_BYTES = 256
# A follower that takes nothing for this long may itself be waiting for the leader.
_PATIENCE_SECONDS = 0.5
_WAIT_SECONDS = 0.1


class _Block(NamedTuple):
    source: Source
    # In the source's content.
    offset: int
    # None after the last.
    data: bytes | None

    @property
    def size_bytes(self) -> int:
        return len(self.data or b"") + _BLOCK_OVERHEAD_BYTES


class Tee:
    """The leader's blocks are held for the follower, who reads the same files in the same order.

    It closes for good once the two are out of step, for whatever reason. The follower then decodes for
    itself, so only the time depends on how the threads ran.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._held: deque[_Block] = deque()
        self._held_bytes = 0
        self._is_closed = False

    def leading(self, corpus: Corpus) -> Corpus:
        return _with_relay(corpus, self._given)

    def following(self, corpus: Corpus) -> Corpus:
        """The corpus for the follower, whose reader waits for the leader until the tee is closed."""
        return _with_relay(corpus, self._taken)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _given(self, source: Source, blocks: Iterable[bytes]) -> Generator[bytes, None, None]:
        offset = 0
        for data in blocks:
            self._put(_Block(source, offset, data))
            offset += len(data)
            yield data
        self._put(_Block(source, offset, None))

    def _put(self, block: _Block) -> None:
        with self._changed:
            if not self._changed.wait_for(
                lambda: self._is_closed or self._held_bytes < _HELD_BYTES_MAX, _PATIENCE_SECONDS
            ):
                self._is_closed = True
            if not self._is_closed:
                self._held.append(block)
                self._held_bytes += block.size_bytes
            self._changed.notify_all()

    def _taken(self, source: Source, own_blocks: Iterable[bytes]) -> Generator[bytes, None, None]:
        offset = 0
        while block := self._get(source, offset):
            if block.data is None:
                return
            offset += len(block.data)
            yield block.data
        for data in own_blocks:
            check_stop()
            if offset < len(data):
                yield data[offset:]
            offset = max(0, offset - len(data))

    def _get(self, source: Source, offset: int) -> _Block | None:
        with self._changed:
            while not (self._held or self._is_closed):
                self._changed.wait(_WAIT_SECONDS)
                check_stop()
            self._changed.notify_all()
            if self._held and (self._held[0].source, self._held[0].offset) == (source, offset):
                self._held_bytes -= self._held[0].size_bytes
                return self._held.popleft()
            self._is_closed = True
            self._held.clear()
            return None


def _with_relay(corpus: Corpus, relay: Relay) -> Corpus:
    def relayed(source: Source) -> Source:
        is_decoded = (source.compression or source.encoding) and not source.format.is_table
        return replace(source, relay=relay) if is_decoded else source

    return replace(corpus, sources=list(map(relayed, corpus.sources)))
