"""A table of our own is compared once it is whole, and the oracle works ahead until then."""

from concurrent.futures import Future

import pytest

from audit.corpus.spec import CorpusSpec
from audit.judge.files import OutputFiles
from audit.judge.verdict import is_same, judge
from audit.opening.corpus import open_corpus
from audit.oracle.decisions import Oracle
from audit.oracle.expected import expected_pieces
from audit.verify.unfinished import UnfinishedTable
from tests.corpus.saving import encoded, save

ROOMY = 1 << 30
# `encoded` writes five to a row group, so they make twelve batches.
ROWS = [{"text": str(number), "n": number} for number in range(60)]


def opened(folder, name, rows):
    return open_corpus(save(folder, name, encoded(rows, "parquet")), folder, CorpusSpec())


def writer_that_ends_after(count):
    answers, writer = iter([False] * count), Future()
    writer.set_result(None)
    writer.done = lambda: next(answers, True)
    return writer


@pytest.mark.parametrize(("count", "memory_bytes", "ahead"), [(3, ROOMY, 4), (99, ROOMY, 12), (99, 1, 1)])
def test_the_oracle_works_ahead_of_a_writer_within_its_memory(tmp_path, count, memory_bytes, ahead):
    corpus, taken, writer = opened(tmp_path, "in.parquet", ROWS), [], writer_that_ends_after(count)
    decisions = (taken.append(one) or one for one in Oracle(corpus, ROOMY).decisions(whole_tables=True))
    counts = []
    writer.result = lambda: counts.append(len(taken))
    later = UnfinishedTable(writer, lambda: OutputFiles(corpus, corpus.sources), memory_bytes)
    assert is_same(
        later.aligned(expected_pieces(decisions, later.form)), OutputFiles(corpus, corpus.sources).pieces()
    )
    assert counts == [ahead]


@pytest.mark.parametrize("count", [0, 1, 4, 11, 12])
@pytest.mark.parametrize("at", [None, 0, 22, 33, 59])
def test_a_changed_or_lost_row_fails_however_far_ahead_the_oracle_is(tmp_path, count, at):
    corpus = opened(tmp_path, "in.parquet", ROWS)
    changed = [row | {"n": -1} if row["n"] == at else row for row in ROWS]
    for rows in (changed, [row for row in ROWS if row["n"] != at]):
        saved = OutputFiles(corpus, opened(tmp_path, "out.parquet", rows).sources)
        later = UnfinishedTable(writer_that_ends_after(count), lambda saved=saved: saved, ROOMY)
        assert judge(Oracle(corpus, ROOMY), later).passed == (at is None)


def test_a_batch_of_nothing_but_repeats_is_left_out(tmp_path):
    corpus = opened(tmp_path, "in.parquet", ROWS * 2)
    for rows, passes in ((ROWS, True), (ROWS * 2, False)):
        saved = OutputFiles(corpus, opened(tmp_path, "out.parquet", rows).sources)
        assert judge(Oracle(corpus, ROOMY), saved).passed == passes
