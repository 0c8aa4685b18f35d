"""Stamps from real authorities."""

import json

from asn1crypto import pem, x509

from audit.checks.timestamp.verify import verify_timestamp
from tests.checks.timestamp.authority import Party, ca, signer, stamp
from tests.checks.timestamp.desk import (
    assert_breaks_only,
    assert_damage_is_harmless,
    assert_holds,
    assert_root_is_unknown,
)


def cases(public_data):
    for case in json.loads((public_data / "stamps/cases.json").read_bytes()):
        folder = public_data / "stamps" / case["name"]
        arguments = {"stamp": folder / f"stamp.{case['container']}"}
        if (folder / "document").exists():
            arguments["document"] = folder / "document"
        else:
            arguments["digest"] = (folder / "digest.txt").read_text()
        yield case, folder, arguments


def test_every_case_gets_its_verdict_time_and_serial(public_data):
    verdicts = []
    for case, folder, arguments in cases(public_data):
        untrusted = list(folder.glob("untrusted.pem"))
        report = verify_timestamp(**arguments, roots=folder / "roots.pem", untrusted=untrusted)
        if case["verdict"].startswith("valid"):
            assert_holds(report)
        else:
            assert_breaks_only(report, "chain", "does not reach")
        found = [report.result[key] for key in ("time", "serial", "imprint")]
        assert found == [case["genTime"], case["serial"], case["imprint"]]
        verdicts.append(report.verdict)
    assert (verdicts.count("pass"), verdicts.count("fail")) == (18, 2)


def test_without_roots_only_freetsa_is_trusted(public_data):
    for case, _, arguments in cases(public_data):
        expected = "pass" if case["name"].startswith("freetsa") else "inconclusive"
        assert verify_timestamp(**arguments).verdict == expected, case["name"]


def test_public_roots_pass_every_valid_stamp_but_those_of_a_staging_authority(public_data):
    verdicts = {}
    for case, folder, arguments in cases(public_data):
        untrusted = list(folder.glob("untrusted.pem"))
        verdicts[case["name"]] = verify_timestamp(**arguments, public_roots=True, untrusted=untrusted).verdict
    assert {name: verdict for name, verdict in verdicts.items() if verdict != "pass"} == dict.fromkeys(
        ["sigstore-staging-sha384", "sigstore-staging-nocerts", "tractis-sha1", "costarica-unknown-root"],
        "inconclusive",
    )


def test_a_root_with_freetsas_name_but_another_key_fails(public_data, desk):
    roots = public_data / "stamps/freetsa-ecdsa-2026/roots.pem"
    real = Party(None, x509.Certificate.load(pem.unarmor(roots.read_bytes())[2]))
    twin = ca(real.certificate.subject.copy(), serial=real.certificate.serial_number)
    by = signer(twin)
    assert_root_is_unknown(desk.verify(stamp(by, embed=[by, twin]), roots=None), "not FreeTSA's root")
    for options in ({"roots": None}, {"roots": roots}):
        assert_breaks_only(desk.verify(stamp(by, embed=[by, twin, real]), **options), "chain", "")


def test_a_damaged_real_stamp_never_crashes_and_never_passes_changed(public_data, desk):
    folder = public_data / "stamps/freetsa-ecdsa-2026"
    desk.document.write_bytes((folder / "document").read_bytes())
    good = (folder / "stamp.tsr").read_bytes()
    assert_damage_is_harmless(good, lambda data: desk.verify(data, roots=None), 100)
