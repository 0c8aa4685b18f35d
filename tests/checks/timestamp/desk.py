"""A folder with a document, its stamp and a root, and the assertions that the tests share."""

import random

import pytest

from audit import AuditError
from audit.checks.timestamp.verify import verify_timestamp
from tests.checks.timestamp.authority import DOCUMENT, ROOT


class Desk:
    def __init__(self, folder):
        self.folder = folder
        self.document = self.write("protocol.md", DOCUMENT)
        self.stamp = folder / "protocol.md.tsr"
        self.roots = self.write("root.pem", ROOT.pem)

    def write(self, name, data):
        (self.folder / name).write_bytes(data)
        return self.folder / name

    def bundle(self, name, *parties):
        return self.write(name, b"".join(one.pem for one in parties))

    def verify(self, stamp, *anchors, **options):
        self.stamp.write_bytes(stamp)
        roots = self.bundle("anchors.pem", *anchors) if anchors else self.roots
        return verify_timestamp(self.document, **{"roots": roots, **options})


def outcomes(report):
    return {check["name"]: check["outcome"] for check in report.result["checks"]}


def assert_holds(report):
    assert report.verdict == "pass", str(report)


def assert_breaks_only(report, name, phrase, *, not_run=()):
    """That check fails, with its name on the message, and every other that can run holds."""
    broken = {check: outcome for check, outcome in outcomes(report).items() if outcome != "pass"}
    assert broken == {name: "fail", **dict.fromkeys(not_run, "not_run")}, str(report)
    assert report.exit_code == 1
    headline = str(report).splitlines()[1]
    assert headline.startswith(f"{name}: ")
    assert phrase in headline


def assert_root_is_unknown(report, phrase):
    """The stamp is sound, and only its chain could not be checked."""
    assert {check for check, outcome in outcomes(report).items() if outcome != "pass"} == {"chain"}
    assert report.exit_code == 2, str(report)
    assert phrase in str(report).splitlines()[1]


def assert_damage_is_harmless(good, verify, count):
    """Cuts and flips bits. Some bytes are not signed, so a pass is allowed, with the same facts."""
    generator = random.Random(3161)
    expected = verify(good)
    assert_holds(expected)
    for length in generator.sample(range(len(good)), count // 10):
        with pytest.raises(AuditError):
            verify(good[:length])
    seen = set()
    for position in generator.sample(range(len(good)), count):
        damaged = bytearray(good)
        damaged[position] ^= 1 << generator.randrange(8)
        try:
            report = verify(bytes(damaged))
        except AuditError:
            seen.add("refused")
            continue
        seen.add(report.verdict)
        assert str(report).startswith(report.verdict.upper())
        assert report.to_json()
        if report:
            facts = [
                "time",
                "serial",
                "imprint",
                "imprint_algorithm",
                "accuracy_seconds",
                "authority",
                "chain",
            ]
            assert [report.result[key] for key in facts] == [expected.result[key] for key in facts]
    assert seen >= {"refused", "fail"}
