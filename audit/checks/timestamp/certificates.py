"""The certificates that the user gives, and which of them are trusted."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from asn1crypto import parser, x509

from audit.checks.timestamp.encoding import MALFORMED, first_line, load_certificate
from audit.checks.timestamp.public_roots import FREETSA_ROOT_SHA256, PUBLIC_ROOTS
from audit.checks.timestamp.stamp import describe_bytes, read_limited
from audit.checks.timestamp.trusted_root import Authority, is_trusted_root, parse_authorities
from audit.checks.timestamp.wrappings import as_text, from_base64
from audit.errors import AuditError, file_error
from audit.files import StrPath

Paths = StrPath | Sequence[StrPath]

_FILE_BYTES_MAX = 4 << 20
_DER_STARTS = (b"\x30\x81", b"\x30\x82", b"\x30\x83")
_BEGIN = "-----BEGIN CERTIFICATE-----"
_PEM = re.compile(f"{_BEGIN}([^-]*)-----END CERTIFICATE-----")
# The files that are read in a folder. `openssl rehash` ends its names in a digit.
_CERTIFICATE_NAME = re.compile(r"[^.].*\.(pem|crt|cer|der|json|\d)", re.IGNORECASE)


@dataclass(frozen=True)
class Trust:
    roots: list[x509.Certificate] | None  # None if the user named none.
    untrusted: list[x509.Certificate]
    inputs: list[dict[str, Any]]
    notes: list[str]
    has_public_roots: bool = False
    # Those of sigstore's trusted root. Their roots are among `roots`, but hold only for a period.
    authorities: list[Authority] = field(default_factory=list)

    def anchors(self, offered: Sequence[x509.Certificate]) -> list[x509.Certificate]:
        """An offered certificate is an anchor only if it is, byte for byte, one that is pinned."""
        pinned = {FREETSA_ROOT_SHA256} if self.roots is None else set()
        if self.has_public_roots:
            pinned |= PUBLIC_ROOTS.keys()
        return [*(self.roots or ()), *(one for one in offered if fingerprint(one) in pinned)]

    def is_in_period(self, chain: Sequence[x509.Certificate], moment: datetime) -> bool:
        """False if the chain ends at a root of sigstore's, which does not vouch for it at that time."""
        held = list(map(fingerprint, chain))
        owners = [one for one in self.authorities if fingerprint(one.chain[-1]) == held[-1]]
        return not owners or any(
            fingerprint(one.chain[0]) in held and one.start <= moment <= one.end for one in owners
        )


def read_trust(roots: Paths | None, untrusted: Paths, public_roots: bool = False) -> Trust:
    named, others = _Reader(), _Reader()
    named.read(() if roots is None else roots)
    others.read(untrusted)
    anchors = [*named.certificates, *(one.chain[-1] for one in named.authorities)]
    if roots is not None and not anchors:
        raise AuditError("the list of roots is empty; name a file, or leave it out to trust FreeTSA's root")
    links = [link for one in (*named.authorities, *others.authorities) for link in one.chain]
    return Trust(
        None if roots is None else anchors,
        [*others.certificates, *links, *(_public_roots_in_certifi() if public_roots else ())],
        named.inputs + others.inputs,
        named.notes + others.notes,
        public_roots,
        named.authorities,
    )


def as_paths(paths: Paths) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def with_untrusted(trust: Trust, data: bytes, name: str) -> Trust:
    """Adds a stranger's certificates, which can link a stamp to a root but never are one."""
    reader = _Reader()
    reader.parse(data, name)
    return replace(trust, untrusted=[*trust.untrusted, *reader.certificates])


class _Reader:
    """Gathers the certificates of one option."""

    def __init__(self) -> None:
        self.certificates: list[x509.Certificate] = []
        self.authorities: list[Authority] = []
        self.inputs: list[dict[str, Any]] = []
        self.notes: list[str] = []
        self._faults: list[str] = []

    def read(self, paths: Paths) -> None:
        """A certificate that cannot be read is left out, unless none can."""
        for path in as_paths(paths):
            if os.path.isdir(path):
                self._read_folder(path)
            else:
                self._read_file(path)
        if self._faults and not (self.certificates or self.authorities):
            raise AuditError(self._faults[0])
        self.notes = [f"{fault}. It was left out." for fault in self._faults]

    def _read_folder(self, folder: str) -> None:
        try:
            names = sorted(filter(_CERTIFICATE_NAME.fullmatch, os.listdir(folder)))
        except OSError as error:
            raise file_error("read", folder, error) from error
        paths = [path for name in names if os.path.isfile(path := os.path.join(folder, name))]
        if not paths:
            raise AuditError(f"{folder} holds no file that ends in .pem, .crt, .cer, .der or .json")
        for path in paths:
            try:
                self._read_file(path)
            except AuditError as error:
                self._faults.append(str(error))

    def _read_file(self, path: str) -> None:
        data = read_limited(path, _FILE_BYTES_MAX, "a file of certificates")
        self.inputs.append(describe_bytes(path, data))
        self.parse(data, path)

    def parse(self, data: bytes, path: str) -> None:
        if is_trusted_root(data):
            self.authorities += parse_authorities(data, path)
            return
        for number, entry in enumerate(_entries(data, path), 1):
            try:
                der = from_base64(entry) if isinstance(entry, str) else entry
                self.certificates.append(load_certificate(der))
            except MALFORMED as error:
                self._faults.append(
                    f"{path} holds a damaged certificate, number {number}: {first_line(error)}"
                )


def _public_roots_in_certifi() -> list[x509.Certificate]:
    import certifi

    encodings = map(from_base64, _PEM.findall(certifi.contents()))
    return [load_certificate(der) for der in encodings if hashlib.sha256(der).hexdigest() in PUBLIC_ROOTS]


def fingerprint(certificate: x509.Certificate) -> str:
    return hashlib.sha256(certificate.dump()).hexdigest()


def short_name(name: x509.Name) -> str:
    """The common name, and the unit, by which alone some authorities tell root from signer."""
    try:
        common, unit = (name.native.get(part) for part in ("common_name", "organizational_unit_name"))
        if not isinstance(common, str):
            return str(name.human_friendly)
    except MALFORMED:  # Text in another encoding than the one it claims.
        return ascii(name.chosen.contents)
    return f"{common} ({unit})" if isinstance(unit, str) else common


def _entries(data: bytes, name: str) -> Sequence[bytes | str]:
    try:
        entries = list(_split_der(data)) if data.startswith(_DER_STARTS) else _split_pem(data)
    except ValueError as error:
        raise AuditError(f"{name} holds a damaged certificate, or none: {first_line(error)}") from error
    if not entries:
        raise AuditError(f"{name} holds no certificate; give DER, or PEM that has the line {_BEGIN}")
    return entries


def _split_der(data: bytes) -> Iterator[bytes]:
    while data:
        length = parser.peek(data)
        yield data[:length]
        data = data[length:]


def _split_pem(data: bytes) -> list[str]:
    text = as_text(data)
    bodies = _PEM.findall(text)
    if len(bodies) != text.count(_BEGIN):
        raise ValueError("a BEGIN CERTIFICATE line has no END line")
    return bodies
