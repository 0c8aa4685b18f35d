from importlib import import_module

import pytest

import audit
from audit import Report
from audit.report import html, markdown, terminal
from tests.support import FIXTURES, ROOT


def halves(report):
    caught, _, missed = report.scope.partition("could not catch")
    return caught, missed


@pytest.mark.parametrize(
    ("text", "options", "fault", "shows"),
    [
        ("a\nb\na\n", {}, "a kept repeat", True),
        ("a\nb\n", {}, "a kept repeat", False),
        ("a\nb\n", {}, "a wrong order", True),
        ("a\na\n", {}, "a wrong order", False),
        ("a\nb\n", {"command": "sort -u", "unordered": True}, "a wrong order", False),
        ("a\nb\n", {"command": "sleep 9", "timeout": 0.05}, "a wrong output", False),
        ("", {}, "a wrong output", False),
    ],
)
def test_the_line_follows_the_run(tmp_path, text, options, fault, shows):
    (tmp_path / "t.txt").write_text(text)
    caught, missed = halves(audit.equivalence(tmp_path / "t.txt", **options))
    assert (fault in caught, fault in missed) == (shows, not shows)


def test_an_audit_that_could_not_look_claims_nothing(tmp_path):
    (tmp_path / "empty.txt").touch()
    slow = {"command": "sleep 9", "timeout": 0.05}
    for report in (
        audit.overlap(tmp_path / "empty.txt", FIXTURES / "orders.log"),
        audit.retrieval(FIXTURES / "beir-kitchen", **slow),
        audit.conformance(examples=0, **slow),
    ):
        assert (report.verdict, halves(report)[0]) == ("inconclusive", "This run ")


def test_an_unverified_output_claims_nothing(tmp_path):
    report = audit.dedup_corpus(FIXTURES / "orders.log", tmp_path / "out.log", verify=False)
    assert report.scope == "This run could not catch a wrong output (--no-verify)."


def test_it_is_stored_and_shown_and_the_manual_quotes_it(tmp_path):
    (tmp_path / "t.txt").write_text("a\nb\nc\n")
    audit.equivalence(tmp_path / "t.txt").save(tmp_path / "r.json")
    report = Report.load(tmp_path / "r.json")
    for view in (html, markdown, terminal):
        assert report.scope in view.render(report)
    assert report.scope in (ROOT / "docs/reports.md").read_text("utf-8").replace("\n> ", " ")


def test_every_audit_has_a_line():
    packages = [path.parent.name for path in ROOT.glob("audit/checks/*/__init__.py")]
    assert "dedup" in packages
    for name in packages:
        assert {"blocks", "faults"} <= vars(import_module(f"audit.checks.{name}.layout")).keys()
