import pytest

from audit.corpus.spec import CorpusSpec
from audit.opening.corpus import open_corpus
from tests.judge.files import written


@pytest.fixture
def opened(tmp_path):
    return lambda files, **options: open_corpus(
        written(tmp_path / "in", files), tmp_path, CorpusSpec(**options)
    )
