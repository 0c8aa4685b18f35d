"""Checks 1 to 6: for each, stamps that hold and stamps that break it alone."""

import codecs
import hashlib
from datetime import UTC, datetime

import pytest
from asn1crypto import cms, core
from asn1crypto import x509 as asn1_x509
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from audit.checks.timestamp import document
from tests.checks.timestamp.authority import (
    DOCUMENT,
    ROOT,
    SIGNER,
    ess,
    imprint,
    key_usage,
    response,
    rsa_key,
    signer,
    signer_info,
    stamp,
    token,
    tst_info,
)
from tests.checks.timestamp.desk import assert_breaks_only, assert_holds, outcomes

NEED_A_SIGNER = ["signature", "signer", "usage", "chain"]
OTHER = signer(ROOT, "Another signer")


def directory_name(name):
    return asn1_x509.GeneralName({"directory_name": name})


def test_a_good_stamp_passes_every_check(desk):
    report = desk.verify(stamp())
    assert outcomes(report) == dict.fromkeys(["status", "structure", "imprint", *NEED_A_SIGNER], "pass")
    facts = [report.result[key] for key in ("time", "serial", "authority")]
    assert facts == ["2026-05-05T08:45:46Z", "0x49c5280", "Test signer"]
    assert (report.verdict, report.notes) == ("pass", [])
    assert report.not_checked[0].startswith("Revocation")


def test_granted_with_modifications_holds(desk):
    assert_holds(desk.verify(response(token(), "granted_with_mods")))


def test_a_bare_token_holds_whatever_the_file_is_called(desk):
    report = desk.verify(token())
    assert (report.verdict, outcomes(report)["status"]) == ("pass", "not_applicable")


@pytest.mark.parametrize("status", ["rejection", "waiting", "revocation_warning", 9])
def test_a_status_that_is_not_granted_fails_even_with_a_token(desk, status):
    assert_breaks_only(desk.verify(response(token(), status)), "status", f"(status {status})")


def test_a_rejection_shows_the_reason_as_text(desk):
    report = desk.verify(response(b"", "rejection", status_string=["no\x1b[2J"], fail_info={"bad_alg"}))
    not_run = ["structure", "imprint", *NEED_A_SIGNER]
    assert_breaks_only(report, "status", r"no\x1b[2J; bad_alg", not_run=not_run)
    assert report.result["time"] is None


def test_granted_without_a_token_fails(desk):
    not_run = ["structure", "imprint", *NEED_A_SIGNER]
    assert_breaks_only(desk.verify(response(b"")), "status", "no token", not_run=not_run)


@pytest.mark.parametrize("signers", [[], [SIGNER, OTHER]], ids=["none", "a second"])
def test_anything_but_one_signer_fails(desk, signers):
    report = desk.verify(stamp(signer_infos=[signer_info(one, tst_info()) for one in signers], embed=signers))
    assert_breaks_only(report, "structure", f"{len(signers)} signers", not_run=NEED_A_SIGNER)


def test_another_version_of_tst_info_fails(desk):
    assert_breaks_only(desk.verify(stamp(info=tst_info(version="v2"))), "structure", "version 2")


def test_an_unknown_tst_info_extension_fails_only_if_critical(desk):
    def extended(critical):
        return stamp(
            info=tst_info(extensions=[{"extn_id": "2.999.7", "critical": critical, "extn_value": b""}])
        )

    assert_holds(desk.verify(extended(False)))
    assert_breaks_only(desk.verify(extended(True)), "structure", "critical extension, 2.999.7")


@pytest.mark.parametrize("algorithm", ["sha224", "sha384", "sha512", "sha3_256"])
def test_the_imprint_names_the_hash(desk, algorithm):
    report = desk.verify(stamp(info=tst_info(message_imprint=imprint(algorithm=algorithm))))
    assert_holds(report)
    assert report.inputs[0]["sha256"] == hashlib.sha256(DOCUMENT).hexdigest()


def test_another_document_fails(desk):
    desk.document.write_bytes(DOCUMENT.replace(b"400", b"401"))
    assert_breaks_only(desk.verify(stamp()), "imprint", "another document")


@pytest.mark.parametrize("length", [0, 16])
def test_a_shortened_imprint_fails(desk, length):
    short = imprint() | {"hashed_message": imprint()["hashed_message"][:length]}
    assert_breaks_only(
        desk.verify(stamp(info=tst_info(message_imprint=short))), "imprint", "another document"
    )


def test_an_md5_imprint_fails(desk):
    report = desk.verify(stamp(info=tst_info(message_imprint=imprint(algorithm="md5"))))
    assert_breaks_only(report, "imprint", "MD5")


@pytest.mark.parametrize("chunk_bytes", [3, 4, 5, 1 << 20])
@pytest.mark.parametrize(
    ("stamped", "found", "change"),
    [
        (b"ab\nc\n\nd\n", b"ab\r\nc\r\n\r\nd\r\n", "with LF line endings"),
        (b"ab\nc\n", b"ab\rc\r", "with LF line endings"),
        (b"ab\r\nc\r\n", b"ab\nc\n", "with CRLF line endings"),
        (b"a\r\nb\n", codecs.BOM_UTF8 + b"a\r\nb\n", "without a byte-order mark"),
        (codecs.BOM_UTF8 + b"a\n", b"a\n", "with a byte-order mark"),
        (b"a\nb\n", codecs.BOM_UTF8 + b"a\r\nb\r\n", "with LF line endings and without a byte-order mark"),
        (b"a\nb", b"a\nb\n", "without its final line ending"),
        (b"a\nb\n", b"a\nb", "with a final line ending"),
    ],
)
def test_a_near_miss_fails_and_says_why(desk, monkeypatch, chunk_bytes, stamped, found, change):
    monkeypatch.setattr(document, "_CHUNK_BYTES", chunk_bytes)
    desk.document.write_bytes(found)
    report = desk.verify(stamp(info=tst_info(message_imprint=imprint(stamped))))
    assert_breaks_only(report, "imprint", f"it matches only {change}.")


@pytest.mark.parametrize(
    ("is_rsa", "options", "scheme"),
    [
        (True, {}, "RSA PKCS#1 v1.5 with SHA-256"),
        (True, {"is_pss": True, "hash_name": "sha512"}, "RSA-PSS with SHA-512"),
        (False, {"hash_name": "sha384"}, "ECDSA with SHA-384"),
    ],
)
def test_each_scheme_holds_and_fails_with_one_bit_changed(desk, is_rsa, options, scheme):
    good = stamp(signer(ROOT, key=rsa_key() if is_rsa else None), **options)
    report = desk.verify(good)
    assert_holds(report)
    assert scheme in str(report)
    assert_breaks_only(desk.verify(good[:-1] + bytes([good[-1] ^ 1])), "signature", "not the signer's")


def test_a_signature_by_another_key_fails(desk):
    assert_breaks_only(desk.verify(stamp(key=OTHER.key)), "signature", "not the signer's")
    assert_breaks_only(desk.verify(stamp(key=rsa_key())), "signature", "another kind of key")


def test_a_changed_tst_info_fails(desk):
    backdated = tst_info(gen_time=datetime(2021, 1, 1, tzinfo=UTC))
    report = desk.verify(stamp(info=backdated, signer_infos=[signer_info(SIGNER, tst_info())]))
    assert_breaks_only(report, "signature", "not the one that was signed")
    assert "existed" not in str(report)


@pytest.mark.parametrize(
    ("attributes", "phrase"),
    [
        ({"content_type": ["data"]}, "content-type attribute is not TSTInfo"),
        ({"content_type": None}, "one content-type, and have 0"),
        ({"content_type": ["tst_info", "data"]}, "one content-type, and have 2"),
        ({"message_digest": None}, "one message-digest, and have 0"),
        ({"message_digest": [hashlib.sha256(tst_info()).digest(), b"x"]}, "one message-digest, and have 2"),
        (
            {"cms_algorithm_protection": [{"digest_algorithm": {"algorithm": "sha512"}}]},
            "digest algorithm is not the one",
        ),
    ],
)
def test_wrong_signed_attributes_fail(desk, attributes, phrase):
    assert_breaks_only(desk.verify(stamp(attributes=attributes)), "signature", phrase)


def test_a_token_without_signed_attributes_fails(desk):
    none = dict.fromkeys(["content_type", "message_digest", "signing_certificate_v2"])
    found = outcomes(desk.verify(stamp(attributes=none)))
    assert (found["signature"], found["signer"]) == ("fail", "fail")


def test_unsorted_attributes_hold_at_the_length_where_asn1crypto_would_sort_them(desk):
    padded = (
        signer_info(SIGNER, tst_info(), attributes={"2.999.8": [core.OctetString(bytes(size))]})
        for size in range(200, 300)
    )
    info = next(one for one in padded if len(cms.SignerInfo.load(one)["signed_attrs"].contents) == 0x180)
    assert_holds(desk.verify(stamp(signer_infos=[info])))


def test_an_md5_signature_fails(desk):
    assert_breaks_only(desk.verify(stamp(signer(ROOT, key=rsa_key()), hash_name="md5")), "signature", "MD5")


def test_a_short_key_fails(desk):
    for key, bits in [(rsa_key(1024), 1024), (ec.generate_private_key(ec.SECP192R1()), 192)]:
        assert_breaks_only(desk.verify(stamp(signer(ROOT, key=key))), "signature", f"{bits} bits")


def test_sha1_is_a_note(desk):
    info = tst_info(message_imprint=imprint(algorithm="sha1"))
    report = desk.verify(stamp(signer(ROOT, hash_name="sha1"), info=info, hash_name="sha1"))
    assert_holds(report)
    users = [note.partition(" uses SHA-1")[0] for note in report.notes]
    assert users == ["The imprint", "The signature", "The certificate of 'Test signer'"]


def test_the_signer_is_found_by_its_identifier_not_its_place(desk):
    report = desk.verify(stamp(embed=[ROOT, OTHER, SIGNER]))
    assert (report.verdict, report.result["authority"]) == ("pass", "Test signer")


def test_the_signer_is_found_by_key_identifier_among_renewals(desk):
    identifier = x509.SubjectKeyIdentifier(b"key")
    old, new = (signer(ROOT, name, key=SIGNER.key, extra=[(identifier, False)]) for name in ("Old", "New"))
    report = desk.verify(stamp(new, embed=[old, new], sid={"subject_key_identifier": b"key"}))
    assert (report.verdict, report.result["authority"]) == ("pass", "New")


def test_a_missing_signer_fails_until_it_is_given(desk):
    bare = stamp(embed=[])
    assert_breaks_only(desk.verify(bare), "signature", "--untrusted", not_run=NEED_A_SIGNER[1:])
    assert_holds(desk.verify(bare, untrusted=desk.bundle("more.pem", OTHER, SIGNER)))


def test_ess_cert_id_of_either_version_holds(desk):
    assert_holds(
        desk.verify(stamp(attributes={"signing_certificate_v2": None, **ess(SIGNER.certificate, 1)}))
    )


@pytest.mark.parametrize(
    ("attributes", "phrase"),
    [
        ({"signing_certificate_v2": None}, "no ESSCertID"),
        ({"signing_certificate_v2": [{"certs": []}]}, "malformed"),
        (ess(OTHER.certificate), "ESSCertIDv2 names another"),
        (ess(OTHER.certificate, 1), "ESSCertID names another"),
    ],
    ids=["absent", "empty", "version 2 wrong", "version 1 wrong beside a right version 2"],
)
def test_an_ess_cert_id_that_does_not_name_the_signer_fails(desk, attributes, phrase):
    report = desk.verify(stamp(attributes=attributes))
    assert_breaks_only(report, "signer", phrase)


@pytest.mark.parametrize(("issuer", "serial_of"), [(ROOT, OTHER), (OTHER, SIGNER)], ids=["serial", "issuer"])
def test_an_ess_cert_id_with_another_issuer_or_serial_fails(desk, issuer, serial_of):
    cited = {
        "issuer": [directory_name(issuer.certificate.subject)],
        "serial_number": serial_of.certificate.serial_number,
    }
    report = desk.verify(stamp(attributes=ess(SIGNER.certificate, issuer_serial=cited)))
    assert_breaks_only(report, "signer", "names another")


def test_an_md5_ess_cert_id_fails(desk):
    digest = hashlib.md5(SIGNER.certificate.dump()).digest()
    named = ess(SIGNER.certificate, hash_algorithm={"algorithm": "md5"}, cert_hash=digest)
    assert_breaks_only(desk.verify(stamp(attributes=named)), "signer", "MD5")


def test_the_tsa_name_must_be_the_subject_or_an_alternative_name(desk):
    by = signer(ROOT, extra=[(x509.SubjectAlternativeName([x509.DNSName("tsa.example")]), False)])
    for name in [directory_name(by.certificate.subject), {"dns_name": "tsa.example"}]:
        assert_holds(desk.verify(stamp(by, info=tst_info(tsa=name))))
    for name in [directory_name(OTHER.certificate.subject), {"dns_name": "other.example"}]:
        assert_breaks_only(desk.verify(stamp(by, info=tst_info(tsa=name))), "signer", "tsa name")


@pytest.mark.parametrize(
    ("purposes", "is_critical", "phrase"),
    [
        ([], True, "it has none"),
        (["TIME_STAMPING"], False, "not marked critical"),
        (["TIME_STAMPING", "SERVER_AUTH"], True, "time_stamping, server_auth"),
        (["CODE_SIGNING"], True, "code_signing"),
        (["ANY_EXTENDED_KEY_USAGE"], True, "any_extended_key_usage"),
    ],
)
def test_a_signer_that_is_not_for_timestamping_alone_fails(desk, purposes, is_critical, phrase):
    oids = [getattr(ExtendedKeyUsageOID, purpose) for purpose in purposes]
    by = signer(ROOT, usage=oids and (x509.ExtendedKeyUsage(oids), is_critical))
    assert_breaks_only(desk.verify(stamp(by)), "usage", phrase)


def test_a_signer_whose_key_is_not_for_signing_fails(desk):
    by = signer(ROOT, extra=[(key_usage("key_agreement"), True)])
    assert_breaks_only(desk.verify(stamp(by)), "usage", "does not allow signatures")
