"""The right answer, from Python's own hash tables. It imports nothing of the engine's, so that one bug
cannot sit on both sides of an audit."""

import heapq
import io
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, islice
from typing import Any, TypeVar

from audit.corpus.reading import Batch, Corpus
from audit.corpus.splitting import Joiner

T = TypeVar("T")


def first_occurrences(keys: Iterable[bytes]) -> Iterator[int]:
    """The definition itself. Kept plain, because everything else is judged by it."""
    seen: set[bytes] = set()
    for position, key in enumerate(keys):
        if key not in seen:
            seen.add(key)
            yield position


@dataclass(frozen=True)
class Ruling:
    batch: Batch
    # The keys that no earlier row had, in order.
    new_keys: list[bytes]

    def flags(self) -> list[bool]:
        """For each row, whether it stays."""
        unplaced = set(self.new_keys)
        flags = []
        for key in self.batch.keys:
            flags.append(key is None or key in unplaced)
            unplaced.discard(key)
        return flags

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


class Oracle:
    """The definition again, a batch at a time, with the counts that a report needs.

    Its set is the keys of a Counter, which is filled without a Python step for each record. A test holds it
    equal to `first_occurrences`.
    """

    def __init__(self) -> None:
        self.seen: Counter[bytes] = Counter()
        self.tallies: defaultdict[int, Tally] = defaultdict(Tally)
        self._seen_in_source: set[bytes] = set()

    def rulings(self, batches: Iterable[Batch]) -> Iterator[Ruling]:
        for batch in batches:
            keys: Any = batch.keys
            if keys is not batch.rows:
                keys = [key for key in keys if key is not None]
            # This only hashes them. Bytes remember their hash, so the lookups' cache misses then overlap.
            frozenset().isdisjoint(keys)
            known_count = len(self.seen)
            self.seen.update(keys)
            new_keys = list(islice(reversed(self.seen), len(self.seen) - known_count))
            new_keys.reverse()
            self._tally(batch, keys, len(new_keys))
            yield Ruling(batch, new_keys)

    def _tally(self, batch: Batch, keys: Sequence[bytes], new_count: int) -> None:
        if batch.source_index not in self.tallies:
            self._seen_in_source = set()
        tally = self.tallies[batch.source_index]
        new_here_count = new_count
        if len(self.tallies) > 1:
            known_count = len(self._seen_in_source)
            self._seen_in_source.update(keys)
            new_here_count = len(self._seen_in_source) - known_count
        records = len(batch.keys) - batch.blank_count
        tally.records += records
        tally.unique_count += new_count
        tally.duplicates_within += len(keys) - new_here_count
        tally.duplicates_across += new_here_count - new_count
        tally.keyless_count += records - len(keys)

    def output(self, corpus: Corpus, batches: Iterable[Batch]) -> Iterator[bytes]:
        """Text or JSON Lines with the repeats cut out, in pieces."""
        piece = io.BytesIO()
        joiner = Joiner(piece.write, corpus.delimiter)
        for ruling in self.rulings(batches):
            joiner.add(ruling.kept(ruling.batch.rows), ruling.batch.ends_open)
            yield piece.getvalue()
            piece.truncate(piece.seek(0))

    def counts(self) -> dict[str, Any]:
        tallies = self.tallies.values()
        unique = sum(tally.unique_count for tally in tallies)
        duplicates = sum(tally.duplicates_within + tally.duplicates_across for tally in tallies)
        return {
            "records": sum(tally.records for tally in tallies),
            "unique_count": unique,
            "duplicate_count": duplicates,
            "keyless_count": sum(tally.keyless_count for tally in tallies),
            "multiplicity": (unique + duplicates) / unique if unique else None,
        }

    def most_repeated(self, count: int) -> list[tuple[bytes, int]]:
        """Ties go to the record that came first."""
        times = list(self.seen.values())
        indexes: list[int] = []
        for wanted in heapq.nlargest(count, set(times) - {1}):
            index = -1
            with suppress(ValueError):
                while len(indexes) < count:
                    indexes.append(index := times.index(wanted, index + 1))
        # One walk, with no Python step for the keys in between.
        keys, found, passed = iter(self.seen), {}, 0
        for index in sorted(indexes):
            found[index], passed = next(islice(keys, index - passed, None)), index + 1
        return [(found[index], times[index]) for index in indexes]

    def cr_twin_count(self) -> int:
        """Distinct records that equal another but for a trailing CR."""
        return sum(key[:-1] in self.seen for key in self.seen if key[-1:] == b"\r")


class Survivors:
    """Remembers where each key first came, to say what a removed row gave way to."""

    def __init__(self) -> None:
        self._places: dict[bytes | None, tuple[str, str, int]] = {}

    def removed(self, ruling: Ruling) -> Iterator[tuple[int, tuple[str, str, int]]]:
        """Each removed row's index in the batch, with its survivor's file, unit and position."""
        batch = ruling.batch
        for index, (key, stays) in enumerate(zip(batch.keys, ruling.flags(), strict=True)):
            if stays:
                self._places[key] = batch.source.name, batch.unit, batch.positions[index]
            else:
                yield index, self._places[key]
