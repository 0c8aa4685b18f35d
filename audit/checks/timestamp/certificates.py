"""The certificates that the user gives, and which of them are trusted."""

import base64
import codecs
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from asn1crypto import parser, x509

from audit.checks.timestamp.stamp import MALFORMED, as_received, describe_bytes, first_line, read_limited
from audit.errors import AuditError
from audit.files import StrPath

Paths = StrPath | Sequence[StrPath]

FREETSA_ROOT_SHA256 = "a6379e7cecc05faa3cbf076013d745e327bbbaa38c0b9af22469d4701d18aabc"

_FILE_BYTES_MAX = 4 << 20
_DER_STARTS = (b"\x30\x81", b"\x30\x82", b"\x30\x83")
_BEGIN = "-----BEGIN CERTIFICATE-----"
_PEM = re.compile(f"{_BEGIN}([^-]*)-----END CERTIFICATE-----")


@dataclass(frozen=True)
class Trust:
    roots: list[x509.Certificate] | None  # None stands for FreeTSA's root.
    untrusted: list[x509.Certificate]
    inputs: list[dict[str, Any]]

    def anchors(self, offered: Sequence[x509.Certificate]) -> list[x509.Certificate]:
        """An offered certificate is an anchor only if it is, byte for byte, the one that is pinned."""
        if self.roots is not None:
            return self.roots
        return [one for one in offered if fingerprint(one) == FREETSA_ROOT_SHA256][:1]


def read_trust(roots: Paths | None, untrusted: Paths) -> Trust:
    inputs: list[dict[str, Any]] = []

    def read(paths: Paths) -> list[x509.Certificate]:
        found = []
        for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
            data = read_limited(path, _FILE_BYTES_MAX, "a file of certificates")
            found += _parse_certificates(data, os.fspath(path))
            inputs.append(describe_bytes(path, data))
        return found

    anchors = None if roots is None else read(roots)
    if anchors == []:
        raise AuditError("the list of roots is empty; name a file, or leave it out to trust FreeTSA's root")
    return Trust(anchors, read(untrusted), inputs)


def fingerprint(certificate: x509.Certificate) -> str:
    return hashlib.sha256(as_received(certificate)).hexdigest()


def short_name(name: x509.Name) -> str:
    """The common name, and the unit, by which alone some authorities tell root from signer."""
    common, unit = (name.native.get(part) for part in ("common_name", "organizational_unit_name"))
    if not isinstance(common, str):
        return str(name.human_friendly)
    return f"{common} ({unit})" if isinstance(unit, str) else common


def _parse_certificates(data: bytes, name: str) -> list[x509.Certificate]:
    try:
        encodings = _split_der(data) if data.startswith(_DER_STARTS) else _split_pem(data)
        found = [x509.Certificate.load(encoding, strict=True) for encoding in encodings]
        for certificate in found:
            # Parsed now, so that the error names this file and does not blame the stamp.
            _ = certificate.subject.hashable, certificate.issuer.hashable, certificate.not_valid_after
    except MALFORMED as error:
        raise AuditError(f"{name} holds a damaged certificate, or none: {first_line(error)}") from error
    if not found:
        raise AuditError(f"{name} holds no certificate; give DER, or PEM that has the line {_BEGIN}")
    return found


def _split_der(data: bytes) -> Iterator[bytes]:
    while data:
        length = parser.peek(data)
        yield data[:length]
        data = data[length:]


def _split_pem(data: bytes) -> Iterator[bytes]:
    # PowerShell's `>` writes UTF-16. Otherwise only the ASCII between the marker lines matters.
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "latin-1")
    bodies = _PEM.findall(text)
    if len(bodies) != text.count(_BEGIN):
        raise ValueError("a BEGIN CERTIFICATE line has no END line")
    return (base64.b64decode("".join(body.split()), validate=True) for body in bodies)
