"""Runs the subject, then compares every byte it wrote with the oracle's."""

import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

from audit.checks.equivalence.diagnosis import Violation, diagnose
from audit.checks.excerpts import readable
from audit.checks.oracle import Oracle
from audit.corpus.reading import Batch, Corpus, open_sources
from audit.errors import AuditError
from audit.files import StrPath, describe_input
from audit.native.binary import run_binary
from audit.progress import Progress
from audit.report import Report, Verdict, environment

# Writes the survivors to the file, and returns its own counts.
Subject = Callable[[Corpus, IO[bytes]], dict[str, Any]]

_MOST_REPEATED_COUNT = 5
_CHECKED_COUNTS = ("records", "unique_count", "duplicate_count", "keyless_count", "bytes_in", "bytes_out")


def equivalence(
    corpus: StrPath | Sequence[StrPath],
    *,
    fields: Sequence[str] = (),
    split: str = "line",
    strip_cr: bool = False,
    expect_unique: int | None = None,
    expect_duplicates: int | None = None,
) -> Report:
    """Checks the engine against Python's `set()` on one file or several. `-` is standard input."""
    paths = [corpus] if isinstance(corpus, str | os.PathLike) else corpus
    fields = [fields] if isinstance(fields, str) else fields
    expected = {"unique_count": expect_unique, "duplicate_count": expect_duplicates}
    with tempfile.TemporaryDirectory(prefix="merlin-audit-") as scratch:
        opened = Corpus(open_sources(paths, Path(scratch)), fields, split, strip_cr)
        return check(opened, engine, {name: count for name, count in expected.items() if count is not None})


def engine(corpus: Corpus, output: IO[bytes]) -> dict[str, Any]:
    arguments = [f"--split={corpus.split}", *(f"--field={field}" for field in corpus.fields)]
    arguments += ["--strip-cr"] * corpus.strip_cr
    return run_binary([*arguments, "--", *(str(source.path) for source in corpus.sources)], output)


def check(corpus: Corpus, subject: Subject, expected_counts: dict[str, int]) -> Report:
    started = time.monotonic()
    oracle = Oracle()
    with tempfile.TemporaryFile() as output, ThreadPoolExecutor(1) as background:
        inputs = background.map(lambda source: describe_input(source.path, source.name), corpus.sources)
        try:
            stats = subject(corpus, output)
        except AuditError:
            for _ in corpus.batches():  # If the corpus is at fault, the reader says so in the user's terms.
                pass
            raise
        output.seek(0)
        is_equal, bytes_out = True, 0
        for piece in oracle.output(corpus, _with_progress(corpus)):
            is_equal = is_equal and output.read(len(piece)) == piece
            bytes_out += len(piece)
        count, violations = (0, []) if is_equal and not output.read(1) else diagnose(corpus, output)
        output.seek(0)
        digest = hashlib.file_digest(output, "sha256").hexdigest()
        described = list(inputs)

    bytes_in = sum(source["bytes"] for source in described)
    result = {**oracle.counts(), "bytes_in": bytes_in, "bytes_out": bytes_out}
    miscounts = [*_misreported(result, stats), *_unexpected(result, expected_counts)]
    violations += miscounts
    result |= {
        "bytes_saved": max(0, bytes_in - bytes_out),
        "violations": count + len(miscounts),
        "first_violation": violations[0].to_dict() if violations else None,
        "output_sha256": digest,
        "most_repeated": [
            {"record": readable(key), "count": times}
            for key, times in oracle.most_repeated(_MOST_REPEATED_COUNT)
        ],
    }
    verdict: Verdict = "fail" if violations else "pass" if result["unique_count"] else "inconclusive"
    return Report(
        audit="equivalence",
        verdict=verdict,
        inputs=described,
        result=result,
        notes=[violation.message for violation in violations[1:]] + list(_notes(corpus, oracle)),
        environment=environment(started, **{name: stats.get(name) for name in ("engine", "isa", "threads")}),
    )


def _with_progress(corpus: Corpus) -> Iterator[Batch]:
    with Progress("checking", unit="records") as progress:
        for batch in corpus.batches():
            yield batch
            progress.advance(len(batch.rows))


def _misreported(result: dict[str, Any], stats: dict[str, Any]) -> Iterator[Violation]:
    for name in _CHECKED_COUNTS:
        if stats.get(name) != result[name]:
            message = f"the subject reports a wrong {name}"
            yield Violation("miscount", message, str(result[name]), str(stats.get(name)))


def _unexpected(result: dict[str, Any], expected_counts: dict[str, int]) -> Iterator[Violation]:
    for name, count in expected_counts.items():
        if result[name] != count:
            message = f"the corpus has a {name} of {result[name]:,}, where {count:,} was expected"
            yield Violation("unexpected_count", message, str(count), str(result[name]))


def _notes(corpus: Corpus, oracle: Oracle) -> Iterator[str]:
    if not oracle.seen:
        yield "There is no record with a key, so there was nothing to check."
    elif not oracle.repeats:
        yield "No record is repeated, so a program that removes nothing would pass here too."
    if not corpus.fields and not corpus.strip_cr and (twins := oracle.cr_twin_count()):
        yield f"Records that differ from another only by a trailing CR: {twins:,}. --strip-cr equates them."
