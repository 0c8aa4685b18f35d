"""From the names on a command line to examples."""

import dataclasses
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

from audit.checks.quality import benchmarks
from audit.checks.quality.benchmarks import Benchmarks
from audit.checks.quality.examples import Example
from audit.checks.quality.own_tasks import COLUMNS, own_example
from audit.checks.quality.rows import Reader
from audit.corpus.spec import CorpusSpec
from audit.errors import AuditError
from audit.files import StrPath
from audit.native.records import dedup


def load_examples(
    tasks: Sequence[str],
    limit: int | None,
    max_tokens: int | None,
    prompts: StrPath | None,
    history: StrPath | None,
    encoding: str | None = None,
) -> tuple[list[Example], list[dict[str, Any]], list[str]]:
    """The examples, the report's `inputs`, and notes for it."""
    if not tasks:
        raise AuditError("name at least one task")
    reader = Reader(CorpusSpec(encoding=encoding))
    known = Benchmarks(reader, prompts, history)
    loaded = {task: _first_of_each_cell(task, _examples(task, reader, known, limit), limit) for task in tasks}
    users = Counter(cell for found in loaded.values() for cell in {example.cell for example in found})
    examples = [
        dataclasses.replace(
            example,
            cell=example.cell if users[example.cell] == 1 else f"{example.cell} ({task})",
            max_tokens=max_tokens or example.max_tokens,
        )
        for task, found in loaded.items()
        for example in found
    ]
    distinct = _without_copies(examples)
    copies = Counter(one.cell for one in examples) - Counter(one.cell for one in distinct)
    notes = [
        f"{cell}: examples left out because they repeat a prompt: {count:,}."
        for cell, count in copies.items()
    ]
    return distinct, reader.inputs, [*known.notes(), *notes]


def _examples(task: str, reader: Reader, known: Benchmarks, limit: int | None) -> Iterator[Example]:
    """Stops early where all rows are of one cell, since a hub's dataset is downloaded as it is read."""
    name, _, source = task.partition("=")
    # A folder that happens to have a benchmark's name must not hide the benchmark.
    if benchmarks.is_name(name) and not os.path.isfile(task):
        return islice(known.examples(name, source or None), limit)
    if re.fullmatch(r"[\w@-]{2,}", name) and not os.path.exists(task):
        raise AuditError(f"{task} is not a file, and the benchmarks are: {', '.join(benchmarks.NAMES)}")
    rest = reader.rows(task, COLUMNS)
    if (first := next(rest, None)) is None:
        return iter(())
    rows = chain([first], rest)
    if (named := benchmarks.name_in(first)) is None:
        return map(own_example, rows)
    examples = (known.example(benchmarks.name_in(row) or named, row) for row in rows)
    return islice(examples, limit if named == benchmarks.HUMANEVAL else None)


def _first_of_each_cell(task: str, examples: Iterator[Example], limit: int | None) -> list[Example]:
    kept: dict[tuple[str, str], Example] = {}
    counts: Counter[str] = Counter()
    for example in examples:
        if counts[example.cell] == limit:
            continue
        if (example.cell, example.id) in kept:
            raise AuditError(f"{task} has two examples with the id {example.id}; give each its own")
        kept[example.cell, example.id] = example
        counts[example.cell] += 1
    if not kept:
        raise AuditError(f"{task} holds no examples")
    return list(kept.values())


def _without_copies(examples: Sequence[Example]) -> list[Example]:
    """A bound needs independent examples, and copies of one would narrow it with no more evidence."""
    return dedup(examples, key=lambda one: repr((one.cell, one.before, one.context, one.after)))
