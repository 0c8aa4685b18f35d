import json

from measure.memory import memory


def test_a_small_run_makes_both_reports(tmp_path):
    memory(tmp_path, scale=0.001, rounds=1)
    runs = json.loads((tmp_path / "memory.json").read_text())["runs"]
    assert [run["records"] for run in runs] == [1000, 10_000, 50_000, 51_000, 10_000, 51_000]
    assert all(run["same_digest"] and run["peak_bytes"] for run in runs)
    assert "--scale 0.001" in (tmp_path / "memory.md").read_text("utf-8")
