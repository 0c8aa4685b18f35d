"""What the oracle learns about a corpus, in the same form by every route."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from audit.checks.oracle import Tally, counts_of

MOST_REPEATED_COUNT = 5


class Repeated(NamedTuple):
    key: bytes
    times: int
    # Lower for a key that came earlier, which wins a tie.
    place: int


@dataclass
class Census:
    # By the source's index.
    tallies: defaultdict[int, Tally] = field(default_factory=lambda: defaultdict(Tally))
    most_repeated: list[Repeated] = field(default_factory=list)
    has_cr: bool = False
    cr_twin_count: int = 0

    @classmethod
    def of_parts(cls, parts: Iterable["Census"]) -> Self:
        """No two of the parts may hold the same key."""
        whole = cls()
        for part in parts:
            for index, tally in part.tallies.items():
                whole.tallies[index].add(tally)
            repeated = sorted(
                whole.most_repeated + part.most_repeated, key=lambda one: (-one.times, one.place)
            )
            whole.most_repeated = repeated[:MOST_REPEATED_COUNT]
            whole.has_cr |= part.has_cr
            whole.cr_twin_count += part.cr_twin_count
        return whole

    def counts(self) -> dict[str, Any]:
        return counts_of(self.tallies.values())
