import pytest

from tests.checks.timestamp.desk import Desk
from tests.checks.timestamp.study import Study


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture
def study(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path / "home")
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    return Study(tmp_path / "root.pem")
