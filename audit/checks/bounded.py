"""The oracle within a memory limit: in memory while the distinct keys fit, and else part by part on disk."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import compress, islice
from typing import TYPE_CHECKING, TypeVar

from audit.checks.census import MOST_REPEATED_COUNT, Census, Repeated
from audit.checks.oracle import KEY_OVERHEAD_BYTES, Oracle, Ruling, keyed, rows_of
from audit.corpus.reading import Batch, Corpus
from audit.progress import Progress

if TYPE_CHECKING:
    from audit.checks.parts.dealing import Entries

T = TypeVar("T")

# A source's index, and a position in that source.
Origin = tuple[int, int]


@dataclass(frozen=True)
class Decision:
    """A ruling, by whichever route it was reached."""

    batch: Batch
    # For each row, whether it stays; or the oracle's ruling, which works that out only if asked.
    stays: list[bool] | Ruling
    # Where each removed row's survivor is, if that was asked for.
    survivors: Sequence[Origin] = ()

    def flags(self) -> list[bool]:
        return self.stays.flags() if isinstance(self.stays, Ruling) else self.stays

    def kept(self, rows: Sequence[T]) -> Sequence[T | bytes]:
        return self.stays.kept(rows) if isinstance(self.stays, Ruling) else list(compress(rows, self.stays))


class BoundedOracle:
    def __init__(self, corpus: Corpus, memory_bytes: int, *, names_survivors: bool = False) -> None:
        self._corpus, self._memory_bytes, self._names_survivors = corpus, memory_bytes, names_survivors
        # Whole once the decisions have all been taken.
        self.census = Census()
        self.has_spilled = False

    def decisions(self, *, whole_tables: bool = False) -> Generator[Decision, None, None]:
        """One for each batch. The corpus is read once if it fits, and else twice more."""

        def read() -> Iterator[Batch]:
            return self._corpus.batches(whole_tables=whole_tables)

        if (decided_count := (yield from self._in_memory(read()))) is not None:
            self.has_spilled = True
            with closing(self._on_disk(read)) as decisions:
                yield from islice(decisions, decided_count, None)

    def _in_memory(self, batches: Iterator[Batch]) -> Generator[Decision, None, int | None]:
        """Returns None if it finished, and else how many batches it decided."""
        oracle = Oracle()
        origins: dict[bytes | None, Origin] = {}
        count, has_cr = 0, False
        with Progress("reading", unit="records") as progress:
            for count, ruling in enumerate(oracle.rulings(batches), 1):
                survivors = list(_survivors(ruling, origins)) if self._names_survivors else ()
                yield Decision(ruling.batch, ruling, survivors)
                has_cr = has_cr or b"\r" in b"".join(ruling.new_keys)
                progress.advance(len(ruling.batch.keys))
                if oracle.held_bytes + KEY_OVERHEAD_BYTES * len(origins) > self._memory_bytes:
                    return count
        if (leaders := oracle.most_repeated(MOST_REPEATED_COUNT)) is None:
            return count
        repeated = [Repeated(key, times, rank) for rank, (key, times) in enumerate(leaders)]
        self.census = Census(oracle.tallies, repeated, has_cr, oracle.cr_twin_count() if has_cr else 0)
        return None

    def _on_disk(self, read: Callable[[], Iterator[Batch]]) -> Generator[Decision, None, None]:
        from audit.checks.parts.dealing import POSITION_BITS, places_of
        from audit.checks.parts.ruling import Court, Removals
        from audit.checks.parts.tapes import Tape

        rows = Census()
        with Tape() as tape:
            with Progress("ruling on parts", unit="records") as progress:
                court = Court(tape, range(len(self._corpus.sources)), self._memory_bytes, progress.advance)
                census, blocks = court.rule_on_all(self._entries(rows))
            self.census = Census.of_parts([census, rows])
            removals = Removals(blocks)
            with Progress("reading again", self.census.counts()["records"]) as progress:
                for batch in read():
                    flags, places = removals.flags(places_of(batch, batch.source_index))
                    named = places.tolist() if self._names_survivors else ()
                    yield Decision(batch, flags, [divmod(place, 1 << POSITION_BITS) for place in named])
                    progress.advance(len(flags))

    def _entries(self, rows: Census) -> Iterator["Entries"]:
        from audit.checks.parts.dealing import Entries, places_of

        with Progress("spilling to disk", unit="records") as progress:
            for batch in self._corpus.batches():
                keys, places = keyed(batch), places_of(batch, batch.source_index)
                rows.tallies[batch.source_index].add(rows_of(batch, len(keys)))
                if len(keys) < len(places):
                    places = places[[key is not None for key in batch.keys]]
                yield Entries(keys, places)
                progress.advance(len(batch.keys))


def _survivors(ruling: Ruling, origins: dict[bytes | None, Origin]) -> Iterator[Origin]:
    batch = ruling.batch
    for key, position, stays in zip(batch.keys, batch.positions, ruling.flags(), strict=True):
        if stays:
            origins[key] = batch.source_index, position
        else:
            yield origins[key]
