"""Runs the subject and the oracle on one corpus, and compares all that they write."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from audit.checks.diagnosis import Findings, Place
from audit.checks.equivalence.routes import Route
from audit.checks.oracle import Oracle, Ruling, first_occurrences
from audit.checks.subject import Subject, explain, is_right, misreported, run_subject
from audit.corpus.model import BLANK, Source
from audit.corpus.reading import Corpus
from audit.corpus.splitting import Joiner
from audit.errors import AuditError, file_error
from audit.native.binary import run_binary
from audit.progress import Progress

# Large, because a thread waits for the interpreter's lock after each block.
_DIGEST_BLOCK_BYTES = 8 << 20


@dataclass(frozen=True)
class Comparison:
    findings: Findings
    inputs: list[dict[str, Any]]
    # What the subject was given, and what it should have written.
    bytes_in: int
    bytes_out: int
    output_sha256: str
    has_cr: bool
    # The engine's own, and empty for a command.
    stats: dict[str, Any]


def compare(
    corpus: Corpus,
    subject: Subject,
    send: str,
    oracle: Oracle,
    scratch: Path,
    consume: Callable[[Ruling], None] | None = None,
) -> Comparison:
    """Reads the corpus once, unless the subject is wrong. `consume` gets each ruling, with whole tables."""
    route = Route(corpus, subject, send, scratch)
    versions = list(map(_version, corpus.sources))
    is_over = threading.Event()
    stats: dict[str, Any] = {}
    with (
        tempfile.TemporaryFile(dir=scratch) as output,
        tempfile.TemporaryFile(dir=scratch) as expected,
        ThreadPoolExecutor(1) as background,
    ):

        def run_engine() -> str:
            stats.update(run_binary(route.engine_arguments, output))
            return _sha256(output, is_over)

        try:
            early = background.submit(run_engine) if route.is_ready else None
            inputs = background.submit(lambda: [_described(source, is_over) for source in corpus.sources])
            ends_open, has_cr = _read(corpus, route, oracle, expected, consume)
            sizes = {
                "bytes_in": sum(path.stat().st_size for path in route.paths),
                "bytes_out": expected.tell(),
            }
            findings = None
            if subject.command is None:
                digest = early.result() if early else run_engine()
            else:
                findings = run_subject(subject, route.paths[0], output)
                digest = _sha256(output, is_over)
            described = inputs.result()
        finally:
            is_over.set()
        for source, version in zip(corpus.sources, versions, strict=True):
            if _version(source) != version:
                raise AuditError(
                    f"{source.name} changed while it was read; use a copy that nothing writes to"
                )
        if findings is None:
            is_equal = is_right(output, expected, subject, corpus.delimiter, ends_open)
            findings = Findings() if is_equal else _explained(corpus, route, subject, output)
    if subject.command is None:
        findings = findings.plus(list(misreported(_due_counts(oracle, send) | sizes, stats)))
    return Comparison(findings, described, sizes["bytes_in"], sizes["bytes_out"], digest, has_cr, stats)


def _read(
    corpus: Corpus,
    route: Route,
    oracle: Oracle,
    expected: IO[bytes],
    consume: Callable[[Ruling], None] | None,
) -> tuple[bool, bool]:
    """Writes the right output. Returns whether it ends without a delimiter, and whether it has a CR."""
    has_cr = False

    def write(piece: bytes) -> None:
        nonlocal has_cr
        has_cr = has_cr or b"\r" in piece
        expected.write(piece)

    joiner = Joiner(write, corpus.delimiter)
    with route, Progress("reading", unit="records") as progress:
        for ruling in oracle.rulings(corpus.batches(whole_tables=consume is not None)):
            batch = ruling.batch
            rows = route.rows(batch)
            route.stage(batch, rows)
            joiner.add(route.sent(ruling.kept(rows)), route.ends_open(batch))
            if consume:
                consume(ruling)
            progress.advance(len(rows))
    return joiner.ends_open, has_cr


def _due_counts(oracle: Oracle, send: str) -> dict[str, int]:
    counts = oracle.counts()
    del counts["multiplicity"]
    if send != "files":
        counts |= {"records": counts["records"] - counts["keyless_count"], "keyless_count": 0}
    return counts


def _explained(corpus: Corpus, route: Route, subject: Subject, output: IO[bytes]) -> Findings:
    rows: list[bytes] = []
    keys: list[bytes] = []
    places: list[tuple[int, str, str, int]] = []
    record = 0
    for batch in corpus.batches():
        entries = zip(route.rows(batch), batch.keys, batch.values, batch.positions, strict=True)
        for row, key, value, position in entries:
            record += value is not BLANK
            if row is not None:
                # A row without a key equals no other.
                keys.append(b"%d" % len(rows) if key is None else b"=" + key)
                rows.append(row)
                places.append((record, batch.source.name, batch.unit, position))

    def place_of(index: int) -> Place:
        record, path, unit, position = places[index]
        remark = f" ({f'{path}, ' if len(corpus.sources) > 1 else ''}{unit} {position:,})"
        return Place(record, remark, path, *((position, None) if unit == "line" else (None, position)))

    return explain(rows, list(first_occurrences(keys)), output, subject, corpus.delimiter, place_of=place_of)


def _version(source: Source) -> tuple[int, int]:
    try:
        status = os.stat(source.path)
    except OSError as error:
        raise file_error("read", source.name, error) from error
    return status.st_size, status.st_mtime_ns


def _described(source: Source, is_over: threading.Event) -> dict[str, Any]:
    try:
        with (source.stored_at or source.path).open("rb") as stream:
            digest = _sha256(stream, is_over)
            return {"path": source.name, "bytes": stream.tell(), "sha256": digest}
    except OSError as error:
        raise file_error("read", source.name, error) from error


def _sha256(stream: IO[bytes], is_over: threading.Event) -> str:
    """Gives up once `is_over` is set, so that a refusal does not wait for a large file."""
    digest = hashlib.sha256()
    stream.seek(0)
    while not is_over.is_set() and (block := stream.read(_DIGEST_BLOCK_BYTES)):
        digest.update(block)
    return digest.hexdigest()
