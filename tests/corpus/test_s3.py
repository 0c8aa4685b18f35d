"""The S3 client looks for cloud services by itself, so it only ever runs where there is no outside."""

from pathlib import Path

import pytest

from tests.spill.namespaces import run_without_network
from tests.support import require_tool


@pytest.mark.slow
def test_on_a_real_store(tmp_path):
    require_tool("weed")
    run_without_network(Path(__file__).with_name("on_s3.py"), tmp_path)
