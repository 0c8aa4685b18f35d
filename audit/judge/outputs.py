"""What the judge needs of an output, and the records of both sides, kept for more than one look."""

import marshal
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, compress
from operator import not_
from typing import Any, Literal, NamedTuple, Self

from audit.corpus.model import Source
from audit.oracle.definition import Decision, Oracle
from audit.spill.parts import Columns, TooLargeError, column_solver, packed, size_of
from audit.spill.spool import Spool

_HELD_BYTES_MAX = 1 << 20


class Records(NamedTuple):
    # Values that are equal when the records are. None for a row that is no record.
    records: Sequence[Any]
    # What must come once when the order is free. None if that is the record.
    keys: Sequence[Any] | None = None


class Output:
    # It can be compared with the input's rows as they are stored.
    may_be_copy = True
    # Nothing else passes, as for our engine.
    must_be_copy = False
    # When the order is free, any row of a key may be the one that stays.
    any_survivor = False
    needs_whole_tables = False
    # Messages give a record's file and line.
    names_places = True

    def pieces(self) -> Iterator[Any]:
        """All of it, as it is stored."""
        raise NotImplementedError

    def right_pieces(self, decisions: Iterable[Decision]) -> Iterator[Any]:
        """What `pieces` should be."""
        raise NotImplementedError

    def records(self, with_keys: bool) -> Iterator[Records]:
        raise NotImplementedError

    def input_records(
        self, decisions: Iterable[Decision], with_keys: bool
    ) -> Iterator[tuple[Decision, Records]]:
        """Each row of the input, in the form of `records`."""
        raise NotImplementedError

    def shown(self, record: Any) -> bytes:
        raise NotImplementedError


class InputBlock(NamedTuple):
    records: list[Any]
    keys: list[Any] | None
    stays: list[int]
    # Of each record: its number in the corpus from 1, and its line or row.
    numbers: list[int]
    positions: list[int]
    source_index: int


class Stored:
    def __init__(self, oracle: Oracle, output: Output, with_keys: bool) -> None:
        self._oracle, self._output, self._with_keys = oracle, output, with_keys
        self.sources: dict[int, Source] = {source.index: source for source in oracle.corpus.sources}
        held_bytes = min(oracle.memory_bytes // 8, _HELD_BYTES_MAX)
        self._input, self._got = Spool(held_bytes), Spool(held_bytes)
        # Of the oracle's keys, with None for an empty one.
        self._key_types: set[type | None] = set()
        self._merged_keys: set[Any] = set()

    def __enter__(self) -> Self:
        try:
            self._input.extend(marshal.dumps(tuple(block)) for block in self._input_blocks())
            self._oracle.forget()
            for block in self._output.records(self._with_keys):
                self._got.append(marshal.dumps(tuple(_without_gaps(block.records, *block))))
            if self._with_keys and self._output.any_survivor:
                self._merged_keys = self._find_merged_keys()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._input.close()
        self._got.close()

    def _input_blocks(self) -> Iterator[InputBlock]:
        number = self._oracle.corpus.records_before
        decisions = self._oracle.decisions(whole_tables=self._output.needs_whole_tables)
        for decision, (records, keys) in self._output.input_records(decisions, self._with_keys):
            if self._with_keys:
                self._key_types.update(
                    map(type, decision.keys), [None] * ("" in decision.keys or b"" in decision.keys)
                )
            steps = map(not_, decision.is_blank or [False] * len(records))
            _, *numbers = accumulate(steps, initial=number)
            number, batch = numbers[-1], decision.batch
            columns = _without_gaps(records, records, keys, decision.stays, numbers, batch.positions)
            yield InputBlock(*columns, batch.source.index)  # type: ignore[call-arg]

    def input_blocks(self) -> Iterator[InputBlock]:
        for records, keys, *others in map(marshal.loads, self._input):
            yield InputBlock(records, self._told_apart(keys, records), *others)

    def given(self) -> Iterator[list[Any]]:
        """Every record of the input."""
        return (block.records for block in self.input_blocks())

    def due(self, what: Literal["records", "keys"]) -> Iterator[list[Any]]:
        """Of the rows that stay."""
        for block in self.input_blocks():
            yield list(compress(getattr(block, what) or block.records, block.stays))

    def got(self, what: Literal["records", "keys"]) -> Iterator[list[Any]]:
        for records, keys in map(marshal.loads, self._got):
            yield (what == "keys" and self._told_apart(keys, records)) or records

    def _find_merged_keys(self) -> set[Any]:
        """Those that two rows which stay have in common by value, as 1.5 and 1.50, or null and "" in CSV."""
        if self._key_types <= {str, bytes} or self._key_types == {int}:
            return set()

        def solve(part: Iterable[Columns], limit_bytes: float) -> list[Any]:
            counts: Counter[Any] = Counter()
            held_bytes = 0
            for (keys,) in part:
                counts.update(keys)
                if (held_bytes := held_bytes + size_of(keys)) > limit_bytes and len(counts) > 1:
                    raise TooLargeError
            return [key for key, count in counts.items() if count > 1]

        with Spool() as spool:
            for block in self.input_blocks():
                pairs = compress(zip(block.keys or (), block.records, strict=False), block.stays)
                spool.append(packed([[key for key, record in pairs if key != record]]))
            return set().union(*column_solver(solve, self._oracle.memory_bytes).whole(spool))

    def _told_apart(self, keys: list[Any] | None, records: list[Any]) -> list[Any] | None:
        """An output cannot show which key such a row has, so only the very row that stays will do."""
        if not (keys and self._merged_keys):
            return keys
        return [
            (None, key, one) if key in self._merged_keys else key
            for key, one in zip(keys, records, strict=True)
        ]


def _without_gaps(records: Sequence[Any], *columns: Sequence[Any] | None) -> list[Any]:
    if all(records):
        return [None if column is None else list(column) for column in columns]
    is_record = [record is not None for record in records]
    return [None if column is None else list(compress(column, is_record)) for column in columns]
