import pytest

from tests.checks.timestamp.desk import Desk


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
