"""The checklist of RFC 3161 sections 2.2 to 2.4.2, RFC 5652 section 5.6 and RFC 5816, one function a step.

A step returns what it found, or raises Rejected. Each stands alone, so a report names all that is wrong.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property

from asn1crypto import cms, core, x509

from audit.checks.timestamp.certificates import Trust, fingerprint, short_name
from audit.checks.timestamp.chain import Chain, trusted_chain
from audit.checks.timestamp.document import Document, compare_imprint
from audit.checks.timestamp.encoding import MALFORMED
from audit.checks.timestamp.public_roots import FREETSA_ROOT_SHA256
from audit.checks.timestamp.revocation import check_revocation
from audit.checks.timestamp.signature import (
    accepted_hash,
    scheme_of,
    signature_hash,
    verify_signature,
)
from audit.checks.timestamp.stamp import NotRun, Rejected, Stamp, Token, iso

_GRANTED = {"granted": "granted", "granted_with_mods": "granted with modifications"}
_CLOCK_ERROR_MAX = timedelta(minutes=5)
_ESS_NAMES = {"signing_certificate": "ESSCertID", "signing_certificate_v2": "ESSCertIDv2"}


class NotApplicable(Exception):
    """A step has nothing to check in a stamp that is whole."""


@dataclass
class Evidence:
    """What the steps look at, and what they leave for the report."""

    stamp: Stamp
    document: Document
    trust: Trust
    chain: Chain = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def token(self) -> Token:
        if self.stamp.token is None:
            raise NotRun("there is no token")
        return self.stamp.token

    @property
    def signer_info(self) -> cms.SignerInfo:
        if len(self.token.signer_infos) != 1:
            raise NotRun("there is no single signer")
        return self.token.signer_infos[0]

    @cached_property
    def signer(self) -> x509.Certificate:
        known = [*self.token.certificates, *self.trust.untrusted, *(self.trust.roots or [])]
        candidates = [one for one in known if _is_identified(one, self.signer_info["sid"])]
        if not candidates:
            raise NotRun("the signer's certificate is missing")
        # A renewed certificate shares its key identifier. The signed hash says which is meant.
        with suppress(Rejected, *MALFORMED):  # `signer_is_named` reports these.
            for candidate in candidates:
                if all(_names(ess_id, candidate) for _, ess_id in _ess_ids(self.signer_info)):
                    return candidate
        return candidates[0]


Step = Callable[[Evidence], str]


def status_is_granted(evidence: Evidence) -> str:
    status = evidence.stamp.status
    if status is None:
        raise NotApplicable("a bare token has no status")
    if status["status"] not in _GRANTED:
        codes = sorted(str(code) for code in status["fail_info"] or ())
        reason = "; ".join([*(status["status_string"] or ()), *codes]) or "it gives no reason"
        raise Rejected(f"the authority did not grant a stamp (status {status['status']}): {reason}")
    if evidence.stamp.token is None:
        raise Rejected("the status is granted, but the response holds no token")
    return _GRANTED[status["status"]]


def structure_is_known(evidence: Evidence) -> str:
    token = evidence.token
    if len(token.signer_infos) != 1:
        raise Rejected(f"the token has {len(token.signer_infos)} signers, and must have one")
    if (version := int(token.info["version"])) != 1:
        raise Rejected(f"the TSTInfo has version {version}, and must have version 1")
    for extension in token.info["extensions"]:
        if extension["critical"].native:
            raise Rejected(f"the TSTInfo has an unknown critical extension, {extension['extn_id'].dotted}")
    if token.time - datetime.now(UTC) > _CLOCK_ERROR_MAX + (token.accuracy or timedelta(0)):
        evidence.notes.append(
            f"The stamped time, {iso(token.time)}, is in the future: the authority's clock is wrong, "
            "or this machine's is."
        )
    return "one signer, and a version 1 TSTInfo"


def imprint_matches(evidence: Evidence) -> str:
    token, stamp = evidence.token, evidence.stamp
    algorithm = accepted_hash(token.imprint_algorithm, "the imprint")
    _note_sha1(evidence, algorithm, "The imprint")
    found = compare_imprint(evidence.document, algorithm, token.imprint)
    if (
        stamp.content is not None
        and hashlib.new(algorithm, stamp.prefix + stamp.content).digest() != token.imprint
    ):
        raise Rejected("the stamp is of the document, but its envelope holds another one")
    return found


def signature_holds(evidence: Evidence) -> str:
    info = evidence.signer_info
    if _attribute(info, "content_type").native != "tst_info":
        raise Rejected("the signed content-type attribute is not TSTInfo")
    algorithm = accepted_hash(info["digest_algorithm"]["algorithm"].native, "the message-digest attribute")
    if (
        _attribute(info, "message_digest").native
        != hashlib.new(algorithm, evidence.token.info_bytes).digest()
    ):
        raise Rejected("the TSTInfo is not the one that was signed: the message-digest attribute differs")
    for protected in _values(info, "cms_algorithm_protection"):  # RFC 6211
        for kind in ("digest_algorithm", "signature_algorithm"):
            if protected[kind]["algorithm"] != info[kind]["algorithm"]:
                raise Rejected(f"the {kind.replace('_', ' ')} is not the one in the signed attributes")
    try:
        signer = evidence.signer
    except NotRun:
        # It may be an unknown authority's, which is a finding only against roots that the user named.
        fault = NotRun if evidence.trust.roots is None else Rejected
        raise fault("the signer's certificate is not in the stamp; give it with --untrusted") from None
    scheme = verify_signature(info, evidence.token.signed_bytes[0], signer)
    _note_sha1(evidence, "sha1" if algorithm == "sha1" else signature_hash(info), "The signature")
    return scheme


def signer_is_named(evidence: Evidence) -> str:
    signer, ids = evidence.signer, list(_ess_ids(evidence.signer_info))
    if not ids:
        raise Rejected("the signed attributes have no ESSCertID or ESSCertIDv2")
    for kind, ess_id in ids:
        if not _names(ess_id, signer):
            raise Rejected(f"the {kind} names another certificate than the signer's")
    found = [kind for kind, _ in ids]
    if not isinstance(tsa := evidence.token.info["tsa"], core.Void):
        if not _is_name_of(tsa, signer):
            raise Rejected(f"the tsa name is not a name of the signer, '{short_name(signer.subject)}'")
        found.append("the tsa name")
    return f"named by {' and '.join(found)}"


def usage_is_timestamping(evidence: Evidence) -> str:
    signer = evidence.signer
    extensions = signer["tbs_certificate"]["extensions"]
    usages = [one for one in extensions if one["extn_id"].native == "extended_key_usage"]
    purposes = [purpose for usage in usages for purpose in usage["extn_value"].native]
    if purposes != ["time_stamping"]:
        found = ", ".join(purposes) or "none"
        raise Rejected(f"the signer's extended key usage must be timeStamping alone, and it has {found}")
    if not all(usage["critical"].native for usage in usages):
        raise Rejected("the signer's extended key usage is not marked critical")
    key_usage = signer.key_usage_value
    if key_usage is not None and not key_usage.native & {"digital_signature", "non_repudiation"}:
        raise Rejected("the signer's key usage does not allow signatures")
    return "timeStamping alone, marked critical"


def chain_is_trusted(evidence: Evidence) -> str:
    token, now = evidence.token, datetime.now(UTC)
    chain = trusted_chain(evidence.signer, token.certificates, evidence.trust, token.time)
    evidence.notes += check_revocation(chain, token.crls, token.latest)
    evidence.chain = chain
    if fingerprint(chain[-1]) != FREETSA_ROOT_SHA256 and any(map(_bears_freetsas_name, chain)):
        evidence.notes.append(
            "The chain bears FreeTSA's name, but its anchor is not FreeTSA's root. Anyone can take a name; "
            "leave out --roots to check against the real root."
        )
    for certificate in evidence.chain:
        name = short_name(certificate.subject)
        if certificate.not_valid_after < now:
            evidence.notes.append(
                f"The certificate of '{name}' was valid at the stamped time, and has since expired "
                f"({iso(certificate.not_valid_after)})."
            )
        # Nothing rests on the anchor's own signature.
        if certificate is not evidence.chain[-1]:
            _note_sha1(
                evidence, scheme_of(certificate["signature_algorithm"])[1], f"The certificate of '{name}'"
            )
    return f"reaches '{short_name(evidence.chain[-1].subject)}' at the stamped time"


STEPS: dict[str, Step] = {
    "status": status_is_granted,
    "structure": structure_is_known,
    "imprint": imprint_matches,
    "signature": signature_holds,
    "signer": signer_is_named,
    "usage": usage_is_timestamping,
    "chain": chain_is_trusted,
}


def _bears_freetsas_name(certificate: x509.Certificate) -> bool:
    return "freetsa" in re.sub(r"[\W_]", "", certificate.subject.hashable)


def _note_sha1(evidence: Evidence, algorithm: str | None, user: str) -> None:
    if algorithm == "sha1":
        evidence.notes.append(f"{user} uses SHA-1, for which collisions can be made.")


def _values(info: cms.SignerInfo, kind: str) -> list[core.Asn1Value]:
    return [value for one in info["signed_attrs"] if one["type"].native == kind for value in one["values"]]


def _attribute(info: cms.SignerInfo, kind: str) -> core.Asn1Value:
    values = _values(info, kind)
    if len(values) != 1:
        raise Rejected(f"the signed attributes need one {kind.replace('_', '-')}, and have {len(values)}")
    return values[0]


def _is_identified(certificate: x509.Certificate, sid: cms.SignerIdentifier) -> bool:
    if sid.name == "subject_key_identifier":
        return bool(certificate.key_identifier == sid.native)
    issuer, serial = sid.chosen["issuer"], sid.chosen["serial_number"].native
    return bool(certificate.serial_number == serial and certificate.issuer == issuer)


def _ess_ids(info: cms.SignerInfo) -> Iterator[tuple[str, core.Sequence]]:
    """Only the first of each list stands for the signer (RFC 5035 section 5.4)."""
    for kind, label in _ESS_NAMES.items():
        for value in _values(info, kind):
            if not value["certs"]:
                raise Rejected(f"the {label} attribute is malformed: it lists no certificate")
            yield label, value["certs"][0]


def _names(ess_id: core.Sequence, certificate: x509.Certificate) -> bool:
    algorithm = ess_id.native.get("hash_algorithm", {"algorithm": "sha1"})["algorithm"]
    digest = hashlib.new(accepted_hash(algorithm, "the ESSCertIDv2"), certificate.dump()).digest()
    if ess_id["cert_hash"].native != digest:
        return False
    cited = ess_id["issuer_serial"]
    return isinstance(cited, core.Void) or (
        cited["serial_number"].native == certificate.serial_number
        and any(one.name == "directory_name" and one.chosen == certificate.issuer for one in cited["issuer"])
    )


def _is_name_of(name: x509.GeneralName, certificate: x509.Certificate) -> bool:
    if name.name == "directory_name" and name.chosen == certificate.subject:
        return True
    others = certificate.subject_alt_name_value or ()
    return any(other.name == name.name and other.native == name.native for other in others)
