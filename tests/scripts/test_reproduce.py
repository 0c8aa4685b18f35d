"""The claims report follows its evidence."""

import json

import pytest

from measure import reproduce
from measure.claims import exactness, quality, speed
from measure.claims.model import Evidence
from tests.support import ROOT


@pytest.fixture
def tampered(tmp_path):
    def evidence(name, change):
        stored = json.loads((ROOT / "reports" / f"{name}.json").read_bytes())
        change(stored)
        (tmp_path / f"{name}.json").write_text(json.dumps(stored))
        return Evidence(None, tmp_path)

    return evidence


@pytest.mark.parametrize(
    ("claim", "name", "change"),
    [
        (exactness.same_everywhere, "determinism", lambda one: one["result"]["runs"][5].update(sha256="0")),
        (exactness.binary_size, "determinism", lambda one: one["result"]["targets"].clear()),
        (exactness.soak, "soak", lambda one: one["environment"].update(soak_drift_bytes=500_000)),
        (speed.ROUTES[2], "benchmark", lambda one: one["modes"]["C: binary, pipes"].update(median=14_000)),
    ],
)
def test_a_worse_measurement_changes_the_status(tampered, claim, name, change):
    assert claim.row(tampered(name, lambda _: None))["status"] == "reproduced"
    assert claim.row(tampered(name, change))["status"] == "differs"


def test_missing_evidence_is_never_reproduced(tmp_path):
    for claim in (exactness.apache, exactness.soak, exactness.top_lists, *speed.ROUTES):
        row = claim.row(Evidence(None, tmp_path))
        assert (row["status"], row["measured"]) == ("cannot be run here", "")
        assert row["reason"].startswith("It needs")


def test_every_table_of_the_paper_has_a_row():
    sections = [claim.section for claim in reproduce.all_claims()]
    assert {section.partition("Table ")[2] for section in sections} == {"", *map(str, range(1, 14))}


def test_the_known_differences_are_found(public_data):
    evidence = Evidence(public_data, ROOT / "reports")
    for claim, figure in ((exactness.apache, "539"), (quality.intervals, "70 gives [60.4, 78.1]")):
        row = claim.row(evidence)
        assert row["status"] == "differs"
        assert figure in row["measured"]
