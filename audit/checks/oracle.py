"""The right answer, from Python's own hash tables. It imports nothing of the engine's, so that one bug
cannot sit on both sides of an audit."""

import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, filterfalse, tee
from typing import Any, TypeVar

from audit.checks.popularity import Popularity
from audit.corpus.reading import Batch, Corpus
from audit.corpus.splitting import Joiner

T = TypeVar("T")

# What a key costs beyond its bytes: its object, and its slots while a table is being doubled.
KEY_OVERHEAD_BYTES = 220


def first_occurrences(keys: Iterable[bytes]) -> Iterator[int]:
    """The definition itself. Kept plain, because everything else is judged by it."""
    seen: set[bytes] = set()
    for position, key in enumerate(keys):
        if key not in seen:
            seen.add(key)
            yield position


def flags_of(keys: Sequence[bytes | None], new_keys: Sequence[bytes]) -> list[bool]:
    if len(keys) == len(new_keys):
        return [True] * len(keys)
    unplaced = set(new_keys)
    flags = []
    for key in keys:
        flags.append(key is None or key in unplaced)
        unplaced.discard(key)
    return flags


def keyed(batch: Batch) -> Sequence[bytes]:
    return batch.rows if batch.keys is batch.rows else [key for key in batch.keys if key is not None]


@dataclass(frozen=True)
class Ruling:
    batch: Batch
    # The keys that no earlier row had, in order.
    new_keys: list[bytes]

    def flags(self) -> list[bool]:
        """For each row, whether it stays."""
        return flags_of(self.batch.keys, self.new_keys)

    def kept(self, rows: Sequence[T]) -> Sequence[T | bytes]:
        """Those that stay, of `rows`, which has an entry for each of the batch's."""
        if rows is self.batch.keys and rows is self.batch.rows:
            return self.new_keys
        return list(compress(rows, self.flags()))


@dataclass
class Tally:
    """The counts of one source."""

    records: int = 0
    unique_count: int = 0
    # Repeats of an earlier record of this source.
    duplicates_within: int = 0
    # Records that are the first of their kind here, but that an earlier source has.
    duplicates_across: int = 0
    keyless_count: int = 0

    def add(self, other: "Tally") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


def rows_of(batch: Batch, keyed_count: int) -> Tally:
    """The counts that need no memory of other batches."""
    records = len(batch.keys) - batch.blank_count
    return Tally(records=records, keyless_count=records - keyed_count)


class Ledger:
    """The definition again, a list at a time: for a whole corpus, or for one part of it.

    A test holds it equal to `first_occurrences`.
    """

    def __init__(self) -> None:
        self.seen: set[bytes] = set()
        self.tallies: defaultdict[int, Tally] = defaultdict(Tally)
        self._seen_in_source: set[bytes] = set()
        self._seen_bytes = self._source_bytes = 0

    @property
    def held_bytes(self) -> int:
        """An estimate, on the high side."""
        return self._seen_bytes + self._source_bytes

    def admit(self, keys: Sequence[bytes], source_index: int) -> list[bytes]:
        """The keys that are new, in order. A source's keys all come before the next one's."""
        if source_index not in self.tallies:
            self._seen_in_source, self._source_bytes = set(), 0
        tally = self.tallies[source_index]
        new_keys = _admitted(self.seen, keys)
        new_bytes = sum(map(len, new_keys))
        self._seen_bytes += new_bytes + KEY_OVERHEAD_BYTES * len(new_keys)
        new_here = new_keys
        if len(self.tallies) > 1:
            new_here = _admitted(self._seen_in_source, keys)
            # The two sets share the keys that are new to both.
            self._source_bytes += sum(map(len, new_here)) - new_bytes + KEY_OVERHEAD_BYTES * len(new_here)
        tally.unique_count += len(new_keys)
        tally.duplicates_within += len(keys) - len(new_here)
        tally.duplicates_across += len(new_here) - len(new_keys)
        return new_keys

    def cr_twin_count(self) -> int:
        """Distinct records that equal another but for a trailing CR."""
        return sum(key[:-1] in self.seen for key in self.seen if key[-1:] == b"\r")


def _admitted(seen: set[bytes], keys: Sequence[bytes]) -> list[bytes]:
    """`first_occurrences` without a Python step for each key: each is added before the next is looked up."""
    to_add, added = tee(filterfalse(seen.__contains__, keys))
    seen.update(to_add)
    return list(added)


class Oracle(Ledger):
    """Rules on a corpus in memory, and keeps the counts that a report needs."""

    def __init__(self) -> None:
        super().__init__()
        self._popularity = Popularity(self.seen)

    def rulings(self, batches: Iterable[Batch]) -> Iterator[Ruling]:
        for batch in batches:
            keys = keyed(batch)
            # First, because bytes remember their hash: the lookups' cache misses then overlap.
            self._popularity.count(keys)
            new_keys = self.admit(keys, batch.source_index)
            self.tallies[batch.source_index].add(rows_of(batch, len(keys)))
            yield Ruling(batch, new_keys)

    def output(self, corpus: Corpus, batches: Iterable[Batch]) -> Iterator[bytes]:
        """Text or JSON Lines with the repeats cut out, in pieces."""
        piece = io.BytesIO()
        joiner = Joiner(piece.write, corpus.delimiter)
        for ruling in self.rulings(batches):
            joiner.add(ruling.kept(ruling.batch.rows), ruling.batch.ends_open)
            yield piece.getvalue()
            piece.truncate(piece.seek(0))

    def counts(self) -> dict[str, Any]:
        return counts_of(self.tallies.values())

    def most_repeated(self, count: int) -> list[tuple[bytes, int]] | None:
        """Ties go to the record that came first. None if they must be counted again, by another route."""
        return self._popularity.leaders(count)


def counts_of(tallies: Iterable[Tally]) -> dict[str, Any]:
    total = Tally()
    for tally in tallies:
        total.add(tally)
    unique, duplicates = total.unique_count, total.duplicates_within + total.duplicates_across
    return {
        "records": total.records,
        "unique_count": unique,
        "duplicate_count": duplicates,
        "keyless_count": total.keyless_count,
        "multiplicity": (unique + duplicates) / unique if unique else None,
    }
