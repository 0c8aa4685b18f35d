"""Ray probes outside addresses by itself, so it is only ever started where there is no outside."""

from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.spill.namespaces import run_without_network
from tests.support import require


@pytest.mark.slow
def test_on_real_clusters(tmp_path):
    require(find_spec("ray"), "ray is not installed")
    run_without_network(Path(__file__).with_name("on_ray.py"), tmp_path)
