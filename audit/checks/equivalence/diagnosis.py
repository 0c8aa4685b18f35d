"""Explains an output that is already known to differ from the oracle's."""

import dataclasses
from collections import Counter
from itertools import zip_longest
from typing import IO, Any

from audit.checks.excerpts import contrast
from audit.checks.oracle import first_occurrences
from audit.corpus.reading import Corpus
from audit.corpus.splitting import split_records


@dataclasses.dataclass(frozen=True)
class Violation:
    kind: str
    message: str
    expected: str
    got: str
    # Where in the input, counting from 1.
    record: int | None = None
    path: str | None = None
    line: int | None = None

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def diagnose(corpus: Corpus, output: IO[bytes]) -> tuple[int, list[Violation]]:
    """How many records are wrong, and the first of them."""
    rows: list[bytes] = []
    keys: list[bytes] = []
    places: list[tuple[str, int]] = []
    source, line = None, 1
    for batch in corpus.batches():
        if batch.source is not source:
            source, line = batch.source, 1
        for row, key in zip(batch.rows, batch.keys, strict=True):
            keys.append(b"%d" % len(rows) if key is None else b"=" + key)
            rows.append(row)
            places.append((source.name, line))
            line += row.count(b"\n") + corpus.delimiter.count(b"\n")
    positions = list(first_occurrences(keys))
    expected = [rows[position] for position in positions]
    output.seek(0)
    got = [row for batch, _ in split_records(output, corpus.delimiter) for row in batch]

    differing = (i for i, (left, right) in enumerate(zip_longest(expected, got)) if left != right)
    at = next(differing, None)
    if at is None:
        return 1, [
            Violation("delimiter", "the output's last delimiter is not the input's", "the input's", "another")
        ]
    missing, extra = Counter(expected) - Counter(got), Counter(got) - Counter(expected)
    wanted = expected[at] if at < len(expected) else None
    found = got[at] if at < len(got) else None
    if wanted in missing:
        kind, position, what = (
            "lost",
            positions[at],
            "is missing from the output, and no earlier record equals it",
        )
    elif found is not None and found in extra:
        copies = [position for position, row in enumerate(rows) if row == found]
        if not copies:
            message = f"record {at + 1:,} of the output is not in the input"
            return missing.total() + extra.total(), [Violation("invented", message, *contrast(wanted, found))]
        kind, position, what = (
            "repeat_kept",
            copies[min(1, len(copies) - 1)],
            "repeats an earlier record, but was kept",
        )
    else:
        kind, position, what = "reordered", positions[at], "is out of order in the output"
    path, line = places[position]
    where = f"line {line:,}" if len(corpus.sources) == 1 else f"{path}, line {line:,}"
    message = f"record {position + 1:,} ({where}) {what}"
    count = missing.total() + extra.total() or 1 + sum(1 for _ in differing)
    return count, [Violation(kind, message, *contrast(wanted, found), position + 1, path, line)]
