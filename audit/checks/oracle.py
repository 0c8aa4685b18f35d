"""The right answer, from a real `set()`. It imports nothing of the engine's, so that one bug cannot
sit on both sides of an audit."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from audit.corpus.reading import Batch, Corpus


def first_occurrences(keys: Iterable[bytes]) -> Iterator[int]:
    """The definition itself. Kept plain, because everything else is judged by it."""
    seen: set[bytes] = set()
    for position, key in enumerate(keys):
        if key not in seen:
            seen.add(key)
            yield position


class Oracle:
    """The definition again, a batch at a time, with the counts that a report needs."""

    def __init__(self) -> None:
        self.seen: set[bytes] = set()
        self.repeats: Counter[bytes] = Counter()
        self.records = 0

    def survivors(self, batch: Batch) -> tuple[list[bytes], bool]:
        """The rows that stay, and whether the last row is one of them."""
        seen = self.seen
        kept: list[bytes] = []
        repeated: list[bytes] = []
        is_repeat = False
        for row, key in zip(batch.rows, batch.keys, strict=True):
            if is_repeat := key in seen:
                repeated.append(key)
            else:
                kept.append(row)
                if key is not None:
                    seen.add(key)
        self.repeats.update(repeated)
        self.records += len(batch.rows) - batch.blank_count
        return kept, not is_repeat

    def output(self, corpus: Corpus, batches: Iterable[Batch]) -> Iterator[bytes]:
        """The input with the repeats cut out, in pieces."""
        owed = b""
        for batch in batches:
            kept, has_last = self.survivors(batch)
            if kept:
                ends_open = batch.ends_open and has_last
                yield owed + corpus.delimiter.join(kept if ends_open else [*kept, b""])
                owed = corpus.delimiter if ends_open else b""

    def counts(self) -> dict[str, Any]:
        unique, duplicates = len(self.seen), self.repeats.total()
        return {
            "records": self.records,
            "unique_count": unique,
            "duplicate_count": duplicates,
            "keyless_count": self.records - unique - duplicates,
            "multiplicity": (unique + duplicates) / unique if unique else None,
        }

    def most_repeated(self, count: int) -> list[tuple[bytes, int]]:
        """Ties go to the record that was repeated first."""
        return [
            (key, self.repeats[key] + 1)
            for key in heapq.nlargest(count, self.repeats, key=self.repeats.__getitem__)
        ]

    def cr_twin_count(self) -> int:
        """Distinct records that equal another but for a trailing CR."""
        return sum(key[:-1] in self.seen for key in self.seen if key[-1:] == b"\r")
