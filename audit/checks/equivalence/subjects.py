"""Each kind of subject: it runs, and the judge reads what it wrote."""

import hashlib
import mmap
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

from audit.checks.equivalence.summary import CorpusRun
from audit.corpus.formats.base import Writer
from audit.corpus.model import Source
from audit.corpus.reading import Corpus
from audit.corpus.streams import Sink
from audit.errors import AuditError
from audit.judge.mirrored import output_of
from audit.judge.printed import Printed, write_input
from audit.judge.subject import Judged, Subject, judge_command, judge_engine, reader_of, run_engine
from audit.judge.verdict import judge
from audit.oracle.definition import Oracle
from audit.pipeline.pieces import survivors_as
from audit.pipeline.run import Pipeline
from audit.spill.budget import Budget, never_freed_by_a_command
from audit.threads import awaited, background, check_stop

_DIGEST_BLOCK_BYTES = 4 << 20


class Sizes(NamedTuple):
    # What the subject was given, and what it should have written.
    bytes_in: int
    bytes_out: int
    # None where the output was never in one piece.
    output_sha256: str | None


def _sha256(file: IO[bytes]) -> str:
    """By mapping it, which leaves its position to the judge, who may be reading it."""
    digest, size_bytes = hashlib.sha256(), os.fstat(file.fileno()).st_size
    for start in range(0, size_bytes, _DIGEST_BLOCK_BYTES):
        length = min(_DIGEST_BLOCK_BYTES, size_bytes - start)
        with mmap.mmap(file.fileno(), length, access=mmap.ACCESS_READ, offset=start) as block:
            digest.update(block)
        check_stop()
    return digest.hexdigest()


def _run(
    pipeline: Pipeline, oracle: Oracle, budget: Budget, ask: Callable[[], Judged]
) -> tuple[CorpusRun, Judged]:
    """Beside the judge, the engine's library counts what the report shows, unless it has already."""
    never_freed_by_a_command(oracle)
    with (
        background(pipeline.count) as counted,
        background(lambda: pipeline.describe_inputs(counted)) as inputs,
    ):
        if budget.engine_goes_first:
            awaited(counted, "counting")
        try:
            judged = ask()
        except AuditError:
            # Both sides refuse a malformed row. The message is the engine's, whichever is first.
            awaited(counted, "counting")
            raise
        awaited(counted, "counting")
        described = awaited(inputs, "taking the digests of the inputs")
    spilled = pipeline.has_spilled or oracle.answers is not None
    return CorpusRun(
        pipeline.summary, oracle.counts, judged.findings, described, {"spilled": spilled}
    ), judged


def _run_binary(corpus: Corpus, output: IO[bytes], pipeline: Pipeline, budget: Budget) -> dict[str, Any]:
    """If the library cannot count beside the oracle, it does so now."""
    with background(pipeline.count if budget.engine_goes_first else lambda: None) as counted:
        try:
            stats = run_engine(corpus, output, [f"--memory={budget.paired_engine_bytes}"])
        except AuditError:
            # The library words a refusal better.
            awaited(counted, "counting")
            pipeline.count()
            raise
        awaited(counted, "counting")
    output.flush()
    return stats


def audit_engine(corpus: Corpus, send: str, budget: Budget) -> tuple[CorpusRun, Sizes]:
    """Plain text and JSON Lines go to `merlin-dedup`. All else goes through the pipeline of `audit dedup`."""
    is_binary = send == "files" and not corpus.seen and all(source.is_plain for source in corpus.sources)
    engine_bytes = budget.paired_engine_bytes if is_binary else budget.engine_bytes
    pipeline = Pipeline(corpus, engine_bytes, beside_oracle=is_binary and not budget.engine_goes_first)
    oracle = Oracle(corpus, budget.oracle_bytes)
    with tempfile.TemporaryFile() as output, ExitStack() as stack:
        if is_binary:
            stats = _run_binary(corpus, output, pipeline, budget)
            digest = stack.enter_context(background(lambda: _sha256(output)))
            run, judged = _run(pipeline, oracle, budget, lambda: judge_engine(oracle, output, stats))
            run.facts |= {name: stats.get(name) for name in ("engine", "isa", "threads")}
            run.facts["spilled"] |= bool(stats.get("spilled_bytes"))
        else:
            writer = Writer(Sink(output, Source("", Path())), corpus.delimiter)
            pipeline.write(survivors_as(send, corpus), writer.write)
            writer.finish()
            digest = stack.enter_context(background(lambda: _sha256(output)))
            printed = Printed(corpus, send, reader_of(output))
            run, judged = _run(
                pipeline,
                oracle,
                budget,
                lambda: Judged(judge(oracle, printed), printed.bytes_in, printed.bytes_out),
            )
            run.facts |= pipeline.facts()
        if "miscount" not in run.findings.counts:
            run.findings = run.findings.plus(run.miscounts())
        return run, Sizes(judged.bytes_in, judged.bytes_out, digest.result())


def audit_command(
    corpus: Corpus, subject: Subject, send: str, budget: Budget, scratch: Path
) -> tuple[CorpusRun, Sizes]:
    pipeline, oracle = Pipeline(corpus, budget.engine_bytes), Oracle(corpus, budget.oracle_bytes)
    given = scratch / ("records.txt" if send in ("files", "values") else "records.jsonl")
    with tempfile.TemporaryFile() as output:

        def ask() -> Judged:
            with given.open("wb") as file:
                write_input(corpus, send, file)
            return judge_command(oracle, subject, send, given, output)

        run, judged = _run(pipeline, oracle, budget, ask)
        _refuse_disagreement(run)
        output.flush()
        return run, Sizes(judged.bytes_in, judged.bytes_out, _sha256(output))


def audit_files(corpus: Corpus, output: Sequence[Source], unordered: bool, budget: Budget) -> CorpusRun:
    pipeline = Pipeline(corpus, budget.engine_bytes, beside_oracle=not budget.engine_goes_first)
    oracle = Oracle(corpus, budget.oracle_bytes)
    whole = {source.dataset_split for source in corpus.seen_splits}
    saved = output_of(corpus, [file for file in output if file.dataset_split not in whole])
    run, _ = _run(pipeline, oracle, budget, lambda: Judged(judge(oracle, saved, unordered=unordered), 0, 0))
    _refuse_disagreement(run)
    if whole and any(file.dataset_split for file in output):
        from audit.judge.tables import changed_splits

        run.findings = run.findings.plus(list(changed_splits(corpus.seen_splits, output)))
    return run


def _refuse_disagreement(run: CorpusRun) -> None:
    """Another program is not judged on a corpus that our two parsers read differently."""
    for one in run.miscounts():
        raise AuditError(
            f"this is a fault in merlin-audit, and nothing was checked: its oracle counts {one.expected} "
            f"and its engine {one.got}, as {one.message.rpartition(' ')[2]}"
        )


def audit_on_ray(
    corpus: Corpus, send: str, address: str, memory: str | int | None
) -> tuple[CorpusRun, Sizes]:
    from audit.cluster.driver import run_on_ray
    from audit.cluster.tasks import Job

    digest: Any = _Digest()
    writer = Writer(Sink(digest, Source("", Path())), corpus.delimiter)
    done = run_on_ray(Job(corpus, send), address, memory, lambda piece, _: writer.write(piece))
    run = CorpusRun(done.summary, done.counts, done.findings, done.inputs, done.facts)
    run.findings = run.findings.plus(run.miscounts())
    if not done.findings.passed:
        return run, Sizes(done.bytes_in, done.bytes_out, None)
    return run, Sizes(done.bytes_in, digest.size_bytes, digest.hash.hexdigest())


class _Digest:
    """A file that keeps only the size and digest of what is written to it."""

    def __init__(self) -> None:
        self.hash, self.size_bytes = hashlib.sha256(), 0

    def write(self, data: bytes) -> None:
        self.hash.update(data)
        self.size_bytes += len(data)
