"""Which rows stay. `first_occurrences` is the definition, and all else here only feeds it."""

from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, compress
from operator import gt
from typing import TYPE_CHECKING

from audit.corpus.columns import Column
from audit.corpus.formats import TABLES
from audit.corpus.formats.base import Batch
from audit.corpus.progress import CorpusProgress
from audit.corpus.reading import Corpus
from audit.oracle.keys import Key, encoded, keys_of
from audit.oracle.prefetch import prefetched
from audit.spill.parts import Meter

if TYPE_CHECKING:
    from audit.oracle.parts import Answers


def first_occurrences(keys: Iterable[Key], earlier: set[Key]) -> list[bool]:
    """For each row, whether it is the first of its key. A row without one, which is None here, always is."""
    is_first = []
    for key in keys:
        if key in earlier:
            is_first.append(False)
        else:
            is_first.append(True)
            if key is not None:
                earlier.add(key)
    return is_first


@dataclass(frozen=True)
class Decision:
    """Each sequence has an element for each row of the batch."""

    batch: Batch
    keys: Sequence[Key]
    # 1 or 0.
    stays: bytes
    # Empty if no row is.
    is_blank: Sequence[bool]


class Oracle:
    def __init__(self, corpus: Corpus, memory_bytes: int, answers: "Answers | None" = None) -> None:
        """`answers` are given where they have been found part by part."""
        self.corpus, self.memory_bytes, self.answers = corpus, memory_bytes, answers
        # By the source's index. Whole once `decisions` has ended.
        self.counts: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._earlier: set[Key] = set()
        # The keys of `--seen`.
        self._seen: set[Key] = set()
        self._meter = Meter()
        # These come as UTF-8, and to decode them would take a quarter of the time. JSON comes decoded.
        self._as_held = encoded if corpus.formats <= {"csv", "tsv", *TABLES} else lambda keys: keys

    def decisions(self, *, whole_tables: bool = False) -> Generator[Decision, None, None]:
        """One for each batch. A row stays if it is the first of its key, and `--seen` lacks that key."""
        self._start()
        row_count = 0
        with CorpusProgress("checking", self.corpus.sources) as progress:
            for batch in self.corpus.batches(whole_tables=whole_tables):
                keys, is_blank = keys_of(batch, self.corpus)
                if self.answers is None:
                    held = self._as_held(keys)
                    is_first = bytes(first_occurrences(prefetched(held, self._earlier), self._earlier))
                    is_seen = bytes(map(self._seen.__contains__, held)) if self._seen else b""
                    self._hold(compress(held, is_first))
                else:
                    is_first, is_seen = self.answers.of_rows(row_count, len(keys))
                stays = bytes(map(gt, is_first, is_seen)) if is_seen else is_first
                counts = row_counts(keys, is_blank)
                self.counts[batch.source.index].update(
                    counts,
                    unique_count=is_first.count(1) - sum(is_blank) - counts["keyless_count"],
                    seen_count=is_seen.count(1),
                    leaked_count=sum(compress(is_first, is_seen)),
                )
                yield Decision(batch, keys, stays, is_blank)
                row_count += len(keys)
                progress.passed_batch(batch)

    def _start(self) -> None:
        self.counts.clear()
        self.forget()
        for batch in self.corpus.seen_batches():
            if self.answers is not None:
                break
            keys, _ = keys_of(batch, self.corpus)
            self._seen |= (held := set(self._as_held(keys)) - {None})
            self._hold(held)

    def _hold(self, keys: Iterable[Key]) -> None:
        """Past the memory limit, all the answers are found on disk."""
        if self._meter.is_over(self.memory_bytes, keys, chain(self._earlier, self._seen)):
            from audit.oracle.parts import find_answers

            self.forget()
            self.answers = find_answers(self.corpus, self.memory_bytes)

    def forget(self) -> None:
        self._earlier, self._seen, self._meter = set(), set(), Meter()


def row_counts(keys: Sequence[Key], is_blank: Sequence[bool]) -> dict[str, int]:
    # A column knows its nulls. Of a list, `all` is far quicker than `count`, and None is false.
    none_count = keys.count(None) if isinstance(keys, Column) or not all(keys) else 0
    blank_count = sum(is_blank)
    return {"records": len(keys) - blank_count, "keyless_count": none_count - blank_count}
