"""Reads a stamp, which is a response or a bare token. Nothing read here is believed yet."""

import hashlib
import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from asn1crypto import cms, core, parser, tsp, x509

from audit.checks.timestamp.encoding import (
    MALFORMED,
    as_received,
    first_line,
    load_certificate,
    prepare_names,
)
from audit.checks.timestamp.other_tools import refuse_if_for_another_tool
from audit.checks.timestamp.wrappings import Envelope, is_envelope, is_ots, without_base64
from audit.errors import AuditError, file_error
from audit.files import StrPath

STAMP_BYTES_MAX = 1 << 20
ENVELOPE_BYTES_MAX = 64 << 20  # It may hold the document.

_SEQUENCE = b"\x30"
_TIME = re.compile(rb"(\d{8})(\d{6})(?:[.,]\d+)?(?:Z|[+-]00(?:00)?)")


class Rejected(Exception):
    """A check does not hold. The message says why."""


class NotRun(Exception):
    """A step lacks what it would check, or could not check it. That never counts as a pass."""


class Response(core.Sequence):  # type: ignore[misc]
    """asn1crypto's `TimeStampResp` requires a token, which a rejection does not have."""

    _fields: ClassVar = [("status", tsp.PKIStatusInfo), ("token", cms.ContentInfo, {"optional": True})]


@dataclass(frozen=True, kw_only=True)
class Token:
    signer_infos: list[cms.SignerInfo]
    signed_bytes: list[bytes]  # Each signer's attributes, in the order that they came in.
    certificates: list[x509.Certificate]
    crls: list[bytes]
    notes: list[str]  # What it holds that was not read.
    info: tsp.TSTInfo
    info_bytes: bytes
    time: datetime
    accuracy: timedelta | None
    serial: int
    policy: str
    imprint_algorithm: str
    imprint: bytes

    @property
    def latest(self) -> datetime:
        """The latest that the true time may have been."""
        return self.time + (self.accuracy or timedelta(0))


@dataclass(frozen=True)
class Stamp:
    status: dict[str, Any] | None  # None in a bare token.
    token: Token | None
    prefix: bytes = b""  # An envelope's protected metadata, which is hashed before the document.
    content: bytes | None = None  # An envelope's copy of the document.


def read_limited(path: StrPath, bytes_max: int, kind: str) -> bytes:
    try:
        with open(path, "rb") as stream:
            data = b""
            # In pieces, since `read` sets aside all that it is asked for.
            while len(data) <= bytes_max and (piece := stream.read(max(len(data), 1 << 16))):
                data += piece
    except OSError as error:
        raise file_error("read", os.fspath(path), error) from error
    if len(data) > bytes_max:
        raise AuditError(f"{os.fspath(path)} is not {kind}: it has more than {bytes_max:,} bytes")
    return data


def read_stamp(path: StrPath) -> bytes:
    refuse_if_for_another_tool(path)
    data = read_limited(path, ENVELOPE_BYTES_MAX, "a stamp")
    if len(data) > STAMP_BYTES_MAX and not is_envelope(data):
        raise AuditError(f"{os.fspath(path)} is not a stamp: it has more than {STAMP_BYTES_MAX:,} bytes")
    return data


def describe_bytes(path: StrPath, data: bytes) -> dict[str, Any]:
    """One entry of a report's `inputs`, from the very bytes that were checked."""
    return {"path": os.fspath(path), "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def parse_stamp(data: bytes, name: str) -> Stamp:
    try:
        return _stamp(without_base64(data))
    except Rejected as error:
        raise AuditError(f"{name} is not an RFC 3161 stamp: {error}") from None
    except MALFORMED as error:
        raise AuditError(f"{name} is not an RFC 3161 stamp, or is damaged: {first_line(error)}") from error


def _stamp(data: bytes) -> Stamp:
    if is_ots(data):
        raise Rejected(
            "it is an OpenTimestamps proof, which cannot stand for a protocol or an earlier document"
        )
    if not data.startswith(_SEQUENCE):
        start = f"it starts with {data[:20]!r}, and a stamp is binary DER, or base64 of that"
        raise Rejected(start if data else "it is empty")
    if extra := len(data) - parser.peek(data):
        raise Rejected(f"it has trailing bytes ({extra:,}) after its DER value")
    first = core.Sequence.load(data)[0]
    if isinstance(first, core.Integer):
        raise Rejected("it looks like a request (.tsq); give the authority's reply (.tsr)")
    if is_envelope(data):
        return _enveloped(Envelope.load(data)["data"])
    if isinstance(first, core.ObjectIdentifier):
        return Stamp(None, _token(cms.ContentInfo.load(data)))
    response = Response.load(data)
    token = None if isinstance(response["token"], core.Void) else _token(response["token"])
    return Stamp(response["status"].native, token)


def _enveloped(envelope: core.Sequence) -> Stamp:
    """The first stamp is of the document. Each later one renews the one before."""
    first, meta = envelope["stamps"][0], envelope["meta_data"]
    token = _token(cms.ContentInfo.load(as_received(first["token"])))
    if not isinstance(first["crl"], core.Void):
        token.crls.append(as_received(first["crl"]))
    if renewals := len(envelope["stamps"]) - 1:
        token.notes.append(
            f"The envelope's later stamps ({renewals:,}), which renew the first, were not read."
        )
    prefix = b"" if isinstance(meta, core.Void) else as_received(meta)
    is_protected = prefix and meta["hash_protected"].native
    return Stamp(None, token, prefix if is_protected else b"", envelope["content"].native)


def _token(content_info: cms.ContentInfo) -> Token:
    if content_info["content_type"].native != "signed_data":
        raise Rejected("it is not signed data")
    signed = content_info["content"]
    if signed["encap_content_info"]["content_type"].native != "tst_info":
        raise Rejected("it is signed data, but holds no TSTInfo")
    info_bytes = bytes(signed["encap_content_info"]["content"])
    info = tsp.TSTInfo.load(info_bytes, strict=True)
    certificates, notes = [], []
    for choice in (one for one in signed["certificates"] if one.name == "certificate"):
        try:
            certificates.append(load_certificate(as_received(choice.chosen)))
        except MALFORMED as error:
            notes.append(f"A certificate in the stamp cannot be read, and was left out: {first_line(error)}")
    if any(one.name != "crl" for one in signed["crls"]):
        notes.append("The stamp carries revocation data other than a CRL, such as OCSP, which was not read.")
    token = Token(
        signer_infos=list(signed["signer_infos"]),
        # Taken before any is parsed: asn1crypto sorts a set once it has filled in a member's default.
        signed_bytes=[as_received(one["signed_attrs"]) for one in signed["signer_infos"]],
        certificates=certificates,
        crls=[as_received(one.chosen) for one in signed["crls"] if one.name == "crl"],
        notes=notes,
        info=info,
        info_bytes=info_bytes,
        time=_time(info["gen_time"]),
        accuracy=_accuracy(info["accuracy"].native),
        serial=info["serial_number"].native,
        policy=info["policy"].dotted,
        imprint_algorithm=info["message_imprint"]["hash_algorithm"]["algorithm"].native,
        imprint=info["message_imprint"]["hashed_message"].native,
    )
    _ = token.latest  # An accuracy may reach past the calendar's end.
    for part in (info, *token.signer_infos):
        prepare_names(part)
    return token


def _time(stated: core.GeneralizedTime) -> datetime:
    if not (parts := _TIME.fullmatch(stated.contents)):
        raise Rejected("its time is not a date in UTC with seconds, as RFC 3161 section 2.4.2 requires")
    if parts[2] == b"235960":  # A leap second counts as its end, which keeps both order and deadlines.
        return datetime.strptime(parts[1].decode(), "%Y%m%d").replace(tzinfo=UTC) + timedelta(days=1)
    if not isinstance(moment := stated.native, datetime):
        raise Rejected("its time is in the year 0")
    return moment


def _accuracy(stated: dict[str, int | None] | None) -> timedelta | None:
    if stated is None:
        return None
    seconds, millis, micros = (stated[unit] or 0 for unit in ("seconds", "millis", "micros"))
    if min(seconds, millis, micros) < 0:
        raise Rejected("its accuracy is negative")
    return timedelta(seconds=seconds, milliseconds=millis, microseconds=micros)
