"""The algorithms that are accepted, and the signature over a token's signed attributes."""

from asn1crypto import algos, cms, x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.serialization import load_der_public_key

from audit.checks.timestamp.stamp import Rejected, as_received

# asn1crypto and hashlib use the same names.
HASHES: dict[str, hashes.HashAlgorithm] = {
    "sha1": hashes.SHA1(),
    "sha224": hashes.SHA224(),
    "sha256": hashes.SHA256(),
    "sha384": hashes.SHA384(),
    "sha512": hashes.SHA512(),
    "sha3_256": hashes.SHA3_256(),
    "sha3_384": hashes.SHA3_384(),
    "sha3_512": hashes.SHA3_512(),
}

_RSA_BITS_MIN = 2048
_CURVE_BITS_MIN = 224
_SALT_BYTES_MAX = 2048
_SCHEMES = {"rsassa_pkcs1v15": "RSA PKCS#1 v1.5", "rsassa_pss": "RSA-PSS", "ecdsa": "ECDSA"}


def hash_label(name: str) -> str:
    return name.upper().replace("_", "-") if "_" in name else name.upper().replace("SHA", "SHA-")


def accepted_hash(name: str, use: str) -> str:
    if name not in HASHES:
        raise Rejected(f"{use} uses the hash {hash_label(name)}, which is not accepted")
    return name


def signature_hash(signer_info: cms.SignerInfo) -> str:
    try:
        return str(signer_info["signature_algorithm"].hash_algo)
    except ValueError:  # Plain rsaEncryption names no hash.
        return str(signer_info["digest_algorithm"]["algorithm"].native)


def verify_signature(signer_info: cms.SignerInfo, signed_bytes: bytes, signer: x509.Certificate) -> str:
    """Returns the name of the scheme that holds."""
    algorithm = signer_info["signature_algorithm"]
    scheme = _scheme(algorithm)
    hash_name = accepted_hash(signature_hash(signer_info), "the signature")
    signed = (signer_info["signature"].native, signed_bytes)
    try:
        key = load_der_public_key(as_received(signer.public_key))
        if isinstance(key, rsa.RSAPublicKey) and scheme != "ecdsa":
            _require_bits(key.key_size, _RSA_BITS_MIN)
            pad = _pss(algorithm["parameters"]) if scheme == "rsassa_pss" else padding.PKCS1v15()
            key.verify(*signed, pad, HASHES[hash_name])
        elif isinstance(key, ec.EllipticCurvePublicKey) and scheme == "ecdsa":
            _require_bits(key.key_size, _CURVE_BITS_MIN)
            key.verify(*signed, ec.ECDSA(HASHES[hash_name]))
        else:
            raise Rejected(f"the signature is {_SCHEMES[scheme]}, but the signer has another kind of key")
    except InvalidSignature:
        raise Rejected("the signature is not the signer's, over these signed attributes") from None
    except UnsupportedAlgorithm as error:
        raise Rejected(f"the signer's key is of a kind that is not accepted: {error}") from None
    return f"{_SCHEMES[scheme]} with {hash_label(hash_name)}"


def _scheme(algorithm: algos.SignedDigestAlgorithm) -> str:
    try:
        name = algorithm.signature_algo
    except ValueError:
        name = algorithm["algorithm"].native
    if name not in _SCHEMES:
        raise Rejected(f"the signature algorithm {name} is not one of {', '.join(_SCHEMES.values())}")
    return str(name)


def _require_bits(bits: int, bits_min: int) -> None:
    if bits < bits_min:
        raise Rejected(f"the signer's key has {bits} bits, and {bits_min} is the least that is accepted")


def _pss(parameters: algos.RSASSAPSSParams) -> padding.PSS:
    mask = parameters["mask_gen_algorithm"]
    if mask["algorithm"].native != "mgf1" or parameters["trailer_field"].native != "trailer_field_bc":
        raise Rejected("the RSA-PSS parameters are not those of RFC 4055")
    mask_hash = accepted_hash(mask["parameters"]["algorithm"].native, "the RSA-PSS mask")
    salt_bytes = parameters["salt_length"].native
    if not 0 <= salt_bytes <= _SALT_BYTES_MAX:  # OpenSSL gives negative lengths meanings of its own.
        raise Rejected("the RSA-PSS salt length is out of range")
    return padding.PSS(padding.MGF1(HASHES[mask_hash]), salt_bytes)
