"""What the judge found wrong."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any


@dataclasses.dataclass(frozen=True)
class Violation:
    # lost, repeat_kept, altered, invented or reordered; or, of a whole run: crashed, delimiter, miscount or
    # unexpected_count.
    kind: str
    message: str
    expected: str
    got: str
    # Where in the input, counting from 1. A file has lines or rows.
    record: int | None = None
    path: str | None = None
    line: int | None = None
    row: int | None = None
    # The right output beside the subject's, around the violation: see `excerpts.side_by_side`.
    context: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


@dataclasses.dataclass(frozen=True)
class Findings:
    # The first of each kind, the earliest first.
    violations: list[Violation] = dataclasses.field(default_factory=list)
    # How many there are of each kind.
    counts: dict[str, int] = dataclasses.field(default_factory=dict)
    # Why nothing could be judged, such as a time-out.
    unfinished: str | None = None

    @property
    def passed(self) -> bool:
        return not self.violations and not self.unfinished

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def plus(self, violations: Sequence[Violation]) -> "Findings":
        counts = Counter(self.counts) + Counter(violation.kind for violation in violations)
        return Findings([*self.violations, *violations], dict(counts), self.unfinished)

    @classmethod
    def of_parts(cls, parts: Iterable["Findings"]) -> "Findings":
        firsts: dict[str, Violation] = {}
        counts: Counter[str] = Counter()
        violations: list[Violation] = []
        for part in parts:
            counts.update(part.counts)
            violations += part.violations
        for violation in sorted(violations, key=lambda one: one.record or math.inf):
            firsts.setdefault(violation.kind, violation)
        return cls(list(firsts.values()), dict(sorted(counts.items())))


def misreported(counts: Mapping[str, Any], reported: Mapping[str, Any]) -> Iterator[Violation]:
    for name, count in counts.items():
        if (said := reported.get(name)) != count:
            yield Violation("miscount", f"the subject reports a wrong {name}", str(count), str(said))


def totals(sources: Mapping[int, Counter[str]]) -> dict[str, int]:
    """The corpus's counts, from those of each source."""
    total: Counter[str] = Counter()
    for counts in sources.values():
        total.update(counts)
    return {
        "records": total["records"],
        "unique_count": total["unique_count"],
        "duplicate_count": total["records"] - total["unique_count"] - total["keyless_count"],
        "keyless_count": total["keyless_count"],
    }


def seen_totals(sources: Mapping[int, Counter[str]]) -> dict[str, int]:
    return {name: sum(counts[name] for counts in sources.values()) for name in ("seen_count", "leaked_count")}
