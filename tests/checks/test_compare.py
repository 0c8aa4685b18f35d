import json
import shlex
import subprocess
import sys

import pytest
import yaml

from audit import AuditError, Report
from audit.checks.compare import compare
from audit.checks.synthetic import synthetic
from tests.support import FIXTURES, ROOT, assert_refused, run_audit

STORED = FIXTURES / "determinism-report.json"
WORKFLOW = ROOT / ".github" / "workflows" / "determinism.yml"
OTHER_DIGEST = "f" * 64


def stored(change=None):
    report = Report.load(STORED)
    if change:
        change(report)
    return report


def on_arm(report):
    report.environment["machine"] = "aarch64"
    report.inputs[0]["path"] = "elsewhere"
    del report.result["runs"][4:7]


def with_another_digest(report):
    for holder in [report.result, *report.result["runs"]]:
        holder["sha256"] = OTHER_DIGEST


def with_other_inputs(report):
    report.inputs[0]["sha256"] = OTHER_DIGEST


@pytest.mark.parametrize(
    ("change", "verdict", "phrase"),
    [
        (on_arm, "pass", "same digests"),
        (None, "pass", "one kind of machine"),
        (with_another_digest, "fail", "report 2 and report 1 have different digests"),
        (lambda r: r.result["runs"][-1].update(sha256=OTHER_DIGEST), "fail", "differ from each other"),
        (lambda r: r.result.update(sha256=OTHER_DIGEST), "fail", "differ from each other"),
        (lambda r: setattr(r, "verdict", "fail"), "fail", "failed its own audit"),
        (lambda r: setattr(r, "verdict", "inconclusive"), "inconclusive", "inconclusive itself"),
        (with_other_inputs, "inconclusive", "other inputs"),
        (lambda r: r.result["cases"][0].update(options=[]), "inconclusive", "other options"),
        (lambda r: r.result.update(command="cat"), "inconclusive", "another command"),
    ],
)
def test_the_verdict(change, verdict, phrase):
    report = compare([stored(), stored(change)])
    assert report.verdict == verdict
    assert phrase in str(report)


def test_one_report_that_overlaps_no_other_prevents_a_pass():
    report = compare([stored(with_other_inputs), stored(), stored(on_arm)])
    assert report.verdict == "inconclusive"
    assert [gap.split(" covers")[0] for gap in report.not_checked] == ["report 1"]
    assert compare([stored(with_other_inputs), stored(), stored(with_another_digest)]).verdict == "fail"


def test_datasets_are_compared_by_their_recipes():
    first, second, stray = (synthetic(records=10) for _ in range(3))
    stray.result["sha256"] = OTHER_DIGEST
    assert compare([first, second, stored(), stored()])
    assert compare([first, stray]).verdict == "fail"
    assert compare([first, synthetic(records=10, seed=1)]).verdict == "inconclusive"
    assert compare([first, stored()]).verdict == "inconclusive"


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r.result.clear(),
        lambda r: r.result.update(runs=[]),
        lambda r: r.result.update(runs=[{"sha256": None}], sha256=None),
        lambda r: r.result.update(runs=[{"sha256": ""}], sha256=""),
        lambda r: r.result.update(runs=["text"]),
        lambda r: r.inputs[0].clear(),
        lambda r: r.inputs.clear(),
    ],
)
def test_reports_without_digests_do_not_agree(change):
    with pytest.raises(AuditError, match="not a whole determinism report"):
        compare([stored(change), stored(change)])


def test_bad_input_is_one_line(tmp_path):
    Report(audit="retrieval", verdict="pass").save(tmp_path / "other.json")
    assert_refused(run_audit("compare", STORED), "two reports")
    assert_refused(run_audit("compare", STORED, STORED), "given twice")
    assert_refused(run_audit("compare", STORED, FIXTURES / "orders.log"), "not a JSON report")
    assert_refused(run_audit("compare", STORED, tmp_path / "other.json"), "retrieval")


def test_the_workflow_passes_its_schema():
    lint = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows"]
    done = subprocess.run([*lint, WORKFLOW], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_workflows_commands_pass_only_when_every_machine_agrees(tmp_path):
    jobs = yaml.safe_load(WORKFLOW.read_text())["jobs"]
    names = [entry["name"] for entry in jobs["audit"]["strategy"]["matrix"]["include"]]

    def run(job):
        (line,) = [step["run"] for step in jobs[job]["steps"] if step.get("run", "").startswith("audit ")]
        return run_audit(*shlex.split(line.replace("${{ matrix.name }}", names[0]))[1:], cwd=tmp_path)

    assert run("audit").returncode == 0
    assert json.loads((tmp_path / f"{names[0]}.json").read_text())["verdict"] == "pass"
    for name in names[1:]:
        assert_refused(run("compare"), f"{name}.json")
        stored().save(tmp_path / f"{name}.json")
    assert run("compare").returncode == 0
    assert (tmp_path / "compare.md").read_text().startswith("# PASS")
    stored(with_another_digest).save(tmp_path / f"{names[-1]}.json")
    assert run("compare").returncode == 1
