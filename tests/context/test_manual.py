import re
from importlib.util import find_spec

import pytest

from tests.support import ROOT, require

PAGE = (ROOT / "docs" / "prompts.md").read_text("utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.S)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(EXAMPLES)))
def test_the_examples_run(number, monkeypatch):
    monkeypatch.setenv("HAYSTACK_TELEMETRY_ENABLED", "False")
    assert "assert " in EXAMPLES[number]
    for package in re.findall(r"^from (\w+)", EXAMPLES[number], re.M):
        require(find_spec(package), f"{package} is not installed")
    exec(EXAMPLES[number], {"__name__": __name__})
