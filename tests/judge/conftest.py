import pytest

from audit.corpus.model import ReadOptions
from audit.corpus.reading import open_corpus
from tests.judge.files import written


@pytest.fixture
def opened(tmp_path):
    return lambda files, **options: open_corpus(
        written(tmp_path / "in", files), tmp_path, ReadOptions(), **options
    )
