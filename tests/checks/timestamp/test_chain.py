"""Check 7: the chain reaches a trust anchor at the stamped time."""

from datetime import timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ed25519
from cryptography.x509.oid import ExtendedKeyUsageOID

from audit.checks.timestamp import certificates
from tests.checks.timestamp.authority import (
    ROOT,
    SIGNER,
    START,
    TIME,
    ca,
    key_usage,
    party,
    rsa_key,
    signer,
    stamp,
    tst_info,
)
from tests.checks.timestamp.desk import assert_breaks_only, assert_holds, assert_root_is_unknown

SECOND = timedelta(seconds=1)
MIDDLE = ca("Test intermediate", ROOT)
UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999.9"), b"\x05\x00")


def chain_names(report):
    return [entry["name"] for entry in report.result["chain"]]


def test_an_intermediate_comes_from_the_token_or_from_untrusted(desk):
    by = signer(MIDDLE)
    assert chain_names(desk.verify(stamp(by, embed=[MIDDLE, by]))) == [
        "Test signer",
        "Test intermediate",
        "Test root",
    ]
    assert_breaks_only(desk.verify(stamp(by)), "chain", "'Test intermediate' is missing")
    assert_holds(desk.verify(stamp(by), untrusted=desk.bundle("more.pem", MIDDLE)))


def test_two_intermediates_hold_in_any_order(desk):
    lower = ca("Lower", MIDDLE)
    by = signer(lower)
    assert_holds(desk.verify(stamp(by, embed=[lower, by, MIDDLE])))


def test_an_anchor_may_be_an_intermediate_or_the_signer_itself(desk):
    by = signer(MIDDLE)
    assert chain_names(desk.verify(stamp(by), MIDDLE)) == ["Test signer", "Test intermediate"]
    assert chain_names(desk.verify(stamp(by, embed=[]), by)) == ["Test signer"]


def test_a_pinned_signer_does_not_vouch_for_another_certificate_of_its_key(desk):
    pinned = signer(ROOT, end=TIME - SECOND)
    assert_breaks_only(desk.verify(stamp(pinned), pinned), "chain", "had expired")
    assert_breaks_only(desk.verify(stamp(signer(None, key=pinned.key)), pinned), "chain", "Test signer")


def test_a_root_in_the_token_or_in_untrusted_is_no_anchor(desk):
    own = ca("Self-made root")
    by = signer(own)
    for data, more in [(stamp(by, embed=[by, own]), ()), (stamp(by), desk.bundle("more.pem", own))]:
        assert_breaks_only(desk.verify(data, untrusted=more), "chain", "'Self-made root'")
        assert_root_is_unknown(desk.verify(data, untrusted=more, roots=None), "'Self-made root'")


def test_a_self_signed_signer_fails(desk):
    assert_breaks_only(desk.verify(stamp(signer(None))), "chain", "not an anchor")


def test_a_root_with_the_anchors_name_but_another_key_fails(desk):
    twin = ca(serial=ROOT.certificate.serial_number)
    by = signer(twin)
    assert_breaks_only(desk.verify(stamp(by, embed=[by, twin, ROOT])), "chain", "signature")


def test_the_default_anchor_is_pinned_by_its_digest(desk, monkeypatch):
    pinned = "a6379e7cecc05faa3cbf076013d745e327bbbaa38c0b9af22469d4701d18aabc"
    assert pinned == certificates.FREETSA_ROOT_SHA256
    good = stamp(embed=[SIGNER, ROOT])
    assert_root_is_unknown(desk.verify(good, roots=None), "not FreeTSA's root")
    monkeypatch.setattr(certificates, "FREETSA_ROOT_SHA256", ROOT.certificate.sha256.hex())
    assert_holds(desk.verify(good, roots=None))
    assert_breaks_only(desk.verify(good, ca("Another root")), "chain", "not an anchor in --roots")


@pytest.mark.parametrize(
    ("validity", "phrase"),
    [({"start": TIME + SECOND}, "not yet valid"), ({"end": TIME - SECOND}, "had expired")],
)
def test_a_certificate_that_is_not_valid_at_the_stamped_time_fails(desk, validity, phrase):
    assert_breaks_only(desk.verify(stamp(signer(ROOT, **validity))), "chain", phrase)
    middle = ca("Middle", ROOT, **validity)
    by = signer(middle)
    assert_breaks_only(desk.verify(stamp(by, embed=[by, middle])), "chain", phrase)
    assert_breaks_only(desk.verify(stamp(by), middle), "chain", phrase)


def test_a_signer_that_has_since_expired_is_a_note(desk):
    report = desk.verify(stamp(signer(ROOT, end=START + SECOND), info=tst_info(gen_time=START + SECOND)))
    assert_holds(report)
    assert "has since expired (2020-01-01T00:00:01Z)" in report.notes[0]


@pytest.mark.parametrize("is_anchor", [False, True], ids=["intermediate", "anchor"])
@pytest.mark.parametrize(
    ("issuer", "phrase"),
    [
        (party("Leaf", ROOT, [(x509.BasicConstraints(False, None), True)]), "is not a CA"),
        (party("Leaf", ROOT, []), "is not a CA"),
        (ca("Middle", ROOT, extra=[(key_usage("crl_sign"), True)]), "not allowed to sign certificates"),
        (ca("Middle", ROOT, extra=[(UNKNOWN, True)]), "unknown critical extension, 2.999.9"),
        (
            ca("Middle", ROOT, extra=[(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)]),
            "other purposes",
        ),
        (
            ca(
                "Middle",
                ROOT,
                extra=[
                    (
                        x509.NameConstraints(
                            [x509.DirectoryName(x509.Name.from_rfc4514_string("O=X"))], None
                        ),
                        True,
                    )
                ],
            ),
            "permitted namespace",
        ),
    ],
    ids=["not a CA", "no constraints", "key usage", "critical extension", "purposes", "names"],
)
def test_an_issuer_that_may_not_issue_the_signer_fails(desk, issuer, phrase, is_anchor):
    by = signer(issuer)
    assert_breaks_only(
        desk.verify(stamp(by, embed=[by, issuer]), issuer if is_anchor else ROOT), "chain", phrase
    )


@pytest.mark.parametrize("is_anchor", [False, True], ids=["intermediate", "anchor"])
def test_a_path_longer_than_a_ca_allows_fails(desk, is_anchor):
    upper = ca("Upper", ROOT, path_length=0)
    lower = ca("Lower", upper)
    by = signer(lower)
    report = desk.verify(stamp(by, embed=[by, lower, upper]), upper if is_anchor else ROOT)
    assert_breaks_only(report, "chain", "path length")


def test_an_unknown_extension_of_the_signer_fails_only_if_critical(desk):
    assert_holds(desk.verify(stamp(signer(ROOT, extra=[(UNKNOWN, False)]))))
    by = signer(ROOT, extra=[(UNKNOWN, True)])
    for anchor in (ROOT, by):
        assert_breaks_only(desk.verify(stamp(by), anchor), "chain", "unknown critical extension")


def test_a_certificate_signed_with_md5_fails(desk):
    root = ca(key=rsa_key())
    assert_holds(desk.verify(stamp(signer(root)), root))
    assert_breaks_only(desk.verify(stamp(signer(root, hash_name="md5")), root), "chain", "md5")


def test_a_chain_that_fails_does_not_hide_one_that_holds(desk):
    lapsed = ca("Test intermediate", ROOT, key=MIDDLE.key, end=TIME - SECOND)
    other_kind = ca("Test intermediate", ROOT, key=rsa_key())
    by = signer(MIDDLE)
    assert_holds(desk.verify(stamp(by, embed=[lapsed, other_kind, by, MIDDLE])))


def test_a_maze_of_certificates_is_given_up(desk):
    maze = [ca("Maze") for _ in range(20)]
    by = signer(maze[0])
    assert_breaks_only(desk.verify(stamp(by, embed=[by, *maze])), "chain", "among the first 256")


@pytest.mark.parametrize(
    ("key", "phrase"),
    [(ed25519.Ed25519PrivateKey.generate(), "cannot be used"), (SIGNER.key, "does not hold")],
    ids=["Ed25519", "EC"],
)
def test_an_issuer_with_another_kind_of_key_fails_without_a_crash(desk, key, phrase):
    by = signer(ca("Middle", ROOT, key=rsa_key()))
    assert_breaks_only(desk.verify(stamp(by, embed=[by, ca("Middle", ROOT, key=key)])), "chain", phrase)
