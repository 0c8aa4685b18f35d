"""The path from the signer to a trust anchor, validated as RFC 5280 section 6 says, at the stamped time."""

from collections import deque
from collections.abc import Coroutine, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from asn1crypto import algos, keys, x509
from pyhanko_certvalidator import PKIXValidationParams, ValidationContext
from pyhanko_certvalidator.authority import CertTrustAnchor, TrustQualifiers
from pyhanko_certvalidator.errors import ValidationError
from pyhanko_certvalidator.name_trees import process_general_subtrees
from pyhanko_certvalidator.path import ValidationPath
from pyhanko_certvalidator.policy_decl import NO_REVOCATION, CertRevTrustPolicy
from pyhanko_certvalidator.sig_validate import DefaultSignatureValidator
from pyhanko_certvalidator.validate import SUPPORTED_EXTENSIONS, async_validate_path

from audit.checks.timestamp.certificates import Trust, fingerprint, short_name
from audit.checks.timestamp.encoding import first_line
from audit.checks.timestamp.signature import SCHEMES, accepted_hash, fitting_key, scheme_of, verify_bytes
from audit.checks.timestamp.stamp import NotRun, Rejected, iso

Chain = list[x509.Certificate]  # The signer first, the anchor last.

# Certificates that share a name make factorially many paths, and the library's search has no limit.
_SEARCH_STEPS_MAX = 256
_BROKEN_HASHES = {"md2", "md5"}


class Signatures(DefaultSignatureValidator):
    """The library knows no SHA-3 identifier, so RSA and ECDSA take the way that a token's signature does."""

    def validate_signature(
        self,
        signature: bytes,
        signed_data: bytes,
        public_key_info: keys.PublicKeyInfo,
        signature_algorithm: algos.SignedDigestAlgorithm,
        *_: Any,
        **__: Any,
    ) -> None:
        scheme, hash_name = scheme_of(signature_algorithm)
        if scheme in SCHEMES and public_key_info.algorithm != "rsassa_pss":
            key = fitting_key(public_key_info, scheme, "the issuer")
            hash_name = accepted_hash(hash_name or "none", "a certificate")
            verify_bytes(key, signature, signed_data, signature_algorithm, hash_name)
        else:
            super().validate_signature(signature, signed_data, public_key_info, signature_algorithm)


def trusted_chain(
    signer: x509.Certificate, embedded: Sequence[x509.Certificate], trust: Trust, moment: datetime
) -> Chain:
    """The shortest chain that holds."""
    offered = [*embedded, *trust.untrusted]
    anchors = {fingerprint(one): one for one in trust.anchors(offered)}
    pool = {fingerprint(one): one for one in offered} | anchors
    faults: list[Rejected | NotRun] = []
    unanchored: list[Chain] = []
    for chain in _chains(signer, pool):
        if fingerprint(chain[-1]) not in anchors:
            unanchored.append(chain)
        elif fault := _fault_of(chain, trust, moment):
            faults.append(fault)
        else:
            return chain
    # A chain that could not be judged may hold.
    faults.sort(key=lambda fault: isinstance(fault, Rejected))
    if faults:
        raise faults[0]
    if trust.roots is not None:
        raise Rejected(_dead_end(unanchored[-1][-1], trust))
    # The user named no root, so an unknown one is no finding, as long as the signer's own link holds.
    links = [chain for chain in unanchored if len(chain) == 2] or unanchored[:1]
    broken = [fault for link in links if (fault := _fault_of(link, trust, moment))]
    raise broken[0] if len(broken) == len(links) else NotRun(_dead_end(unanchored[-1][-1], trust))


def _fault_of(chain: Chain, trust: Trust, moment: datetime) -> Rejected | NotRun | None:
    try:
        _validate(chain, moment)
    except (Rejected, NotRun) as fault:
        return fault
    if not trust.is_in_period(chain, moment):
        return Rejected(
            f"sigstore's trusted root does not vouch for '{short_name(chain[0].subject)}' at the stamped time"
        )
    return None


def _chains(signer: x509.Certificate, pool: dict[str, x509.Certificate]) -> Iterator[Chain]:
    """Every chain that links by name and key identifier, shortest first. No signature is checked."""
    by_subject: dict[str, Chain] = {}
    for certificate in pool.values():
        by_subject.setdefault(certificate.subject.hashable, []).append(certificate)
    waiting, steps = deque([[signer]]), 0
    while waiting and (steps := steps + 1) <= _SEARCH_STEPS_MAX:
        yield (chain := waiting.popleft())
        wanted, used = chain[-1].authority_key_identifier, set(map(fingerprint, chain))
        for issuer in by_subject.get(chain[-1].issuer.hashable, []):
            if fingerprint(issuer) not in used and (not wanted or issuer.key_identifier in (None, wanted)):
                waiting.append([*chain, issuer])
    if waiting:
        raise Rejected(f"no chain to a trust anchor holds among the first {_SEARCH_STEPS_MAX} that link")


def _dead_end(last: x509.Certificate, trust: Trust) -> str:
    trusted, public = "an anchor in --roots", ""
    if trust.roots is None and trust.has_public_roots:
        trusted = "one of the public roots"
    elif trust.roots is None:
        trusted = "FreeTSA's root, the only default anchor"
        public = "for a well-known authority, add --public-roots; otherwise, "
    name = short_name(last.issuer)
    if last.self_issued:
        return (
            f"the chain ends at '{name}' (SHA-256 {fingerprint(last)}), which is not {trusted}; "
            f"{public}if you trust this authority, get its root from it and give that with --roots"
        )
    return (
        f"the chain does not reach {trusted}: the certificate of the issuer '{name}' is missing; "
        f"{public}give a root that you trust with --roots, and intermediates with --untrusted"
    )


def _validate(chain: Chain, moment: datetime) -> None:
    # RFC 5280 takes an anchor for a bare name and key. Here it is held to what its certificate says, too.
    try:
        for certificate in chain:
            _check_certificate(certificate, moment)
        for certificate, issuer in pairwise(chain):
            _check_issuer(issuer)
            _check_algorithm(certificate, issuer)
        if len(chain) > 1:
            _validate_path(chain, moment)
    except ValidationError as error:
        reason = str(error).removeprefix("The path could not be validated because ")
        raise Rejected(f"the chain to '{short_name(chain[-1].subject)}' does not hold: {reason}") from None
    except Rejected:
        raise
    except Exception as error:  # The fault may be the library's or ours, so this is no verdict.
        reason = f"{type(error).__name__}: {first_line(error)}".rstrip(": ")
        raise NotRun(
            f"the chain to '{short_name(chain[-1].subject)}' could not be judged ({reason})"
        ) from None


def _check_certificate(certificate: x509.Certificate, moment: datetime) -> None:
    name = short_name(certificate.subject)
    if moment < certificate.not_valid_before:
        start = iso(certificate.not_valid_before)
        raise Rejected(f"'{name}' was not yet valid at the stamped time: it starts at {start}")
    if moment > certificate.not_valid_after:
        raise Rejected(
            f"'{name}' had expired at the stamped time: it ends at {iso(certificate.not_valid_after)}"
        )
    if unknown := certificate.critical_extensions - SUPPORTED_EXTENSIONS:
        raise Rejected(f"'{name}' has an unknown critical extension, {min(unknown)}")


def _check_issuer(issuer: x509.Certificate) -> None:
    name = short_name(issuer.subject)
    # Version 1 has no extensions. The library refuses it anywhere but as the anchor.
    is_old_root = issuer["tbs_certificate"]["version"].native == "v1" and issuer.self_issued
    if not (issuer.ca or is_old_root):
        raise Rejected(f"'{name}' issued a certificate of the chain, but is not a CA")
    if issuer.key_usage_value is not None and "key_cert_sign" not in issuer.key_usage_value.native:
        raise Rejected(f"'{name}' is not allowed to sign certificates")
    purposes = issuer.extended_key_usage_value
    if purposes is not None and not {"time_stamping", "any_extended_key_usage"} & set(purposes.native):
        raise Rejected(f"'{name}' is a CA for other purposes than timeStamping")


def _check_algorithm(certificate: x509.Certificate, issuer: x509.Certificate) -> None:
    name, algorithm = short_name(certificate.subject), certificate["signature_algorithm"]
    if algorithm.native != certificate["tbs_certificate"]["signature"].native:
        raise Rejected(f"'{name}' names two different signature algorithms, against RFC 5280 section 4.1.1.2")
    # No signature covers this count of spare bits, so another would make another certificate that holds.
    if certificate["signature_value"].contents[:1] != b"\0":
        raise Rejected(f"the signature of '{name}' is not whole bytes")
    if (scheme := scheme_of(algorithm)[0]) in SCHEMES:
        try:
            fitting_key(issuer.public_key, scheme, "the issuer")
        except Rejected as fault:
            raise Rejected(
                f"the chain does not hold, as '{short_name(issuer.subject)}' cannot be used: {fault}"
            ) from None


def _validate_path(chain: Chain, moment: datetime) -> None:
    signer, *intermediates, root = chain
    limits = root.name_constraints_value
    subtrees = {
        f"initial_{kind}": process_general_subtrees(limits[kind])
        for kind in ("permitted_subtrees", "excluded_subtrees")
        if limits is not None and limits[kind].native
    }
    qualifiers = TrustQualifiers(
        max_path_length=root.max_path_length,
        max_aa_path_length=root.max_path_length,  # The library counts this down too, and fails on None.
        standard_parameters=PKIXValidationParams(**subtrees),  # type: ignore[arg-type]
    )
    anchor = CertTrustAnchor(root, qualifiers)
    context = ValidationContext(
        trust_roots=[anchor],
        moment=moment,
        time_tolerance=timedelta(0),
        allow_fetching=False,
        revinfo_policy=CertRevTrustPolicy(NO_REVOCATION),
        weak_hash_algos=_BROKEN_HASHES,
        signature_validator=Signatures(),
    )
    _finish(async_validate_path(context, ValidationPath(anchor, intermediates[::-1], signer)))


def _finish(validation: Coroutine[Any, Any, Any]) -> None:
    """With fetching off, validation never waits. An event loop would open sockets, and cannot nest."""
    try:
        validation.send(None)
    except StopIteration:
        return
    validation.close()
    raise RuntimeError("path validation waited for something, though fetching is off")
