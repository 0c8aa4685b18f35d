"""After Ctrl-C the engine does not read on to the end of the corpus."""

from concurrent.futures import Future
from contextlib import suppress

import pytest

from audit.corpus.spec import CorpusSpec
from audit.opening.corpus import open_corpus
from audit.pipeline.run import Pipeline
from audit.threads import StoppedError, background, result_of
from tests.corpus.saving import save


@pytest.mark.parametrize("beside_oracle", [False, True])
def test_while_keys_are_spread_on_disk(tmp_path, monkeypatch, beside_oracle):
    monkeypatch.setattr("audit.pipeline.run.CPU_COUNT", 2)
    corpus = open_corpus(save(tmp_path, "in.txt", "a\nb\n"), tmp_path, CorpusSpec())
    pipeline = Pipeline(corpus, 1 << 20, beside_oracle=beside_oracle)
    assert pipeline.has_one_thread == beside_oracle

    def once_stopped():
        with suppress(StoppedError):
            result_of(Future())
        return list(pipeline.entries(0, 2))

    with background(once_stopped) as spread:
        pass
    assert isinstance(spread.exception(), StoppedError)
