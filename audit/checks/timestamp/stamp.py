"""Reads a stamp, which is a response or a bare token. Nothing read here is believed yet."""

import hashlib
import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from asn1crypto import cms, core, parser, tsp, x509

from audit.errors import AuditError, file_error
from audit.files import StrPath

STAMP_BYTES_MAX = 1 << 20

# asn1crypto parses a part when it is first used, so damage shows late, as any of these.
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)

_REASON_CHARACTERS_MAX = 200
_SEQUENCE = b"\x30"
_UNIVERSAL, _CONSTRUCTED = 0, 1


class Rejected(Exception):
    """A check does not hold. The message says why."""


class Response(core.Sequence):  # type: ignore[misc]
    """asn1crypto's `TimeStampResp` requires a token, which a rejection does not have."""

    _fields: ClassVar = [("status", tsp.PKIStatusInfo), ("token", cms.ContentInfo, {"optional": True})]


@dataclass(frozen=True, kw_only=True)
class Token:
    signer_infos: list[cms.SignerInfo]
    signed_bytes: list[bytes]  # Each signer's attributes, in the order that they came in.
    certificates: list[x509.Certificate]
    info: tsp.TSTInfo
    info_bytes: bytes
    time: datetime
    accuracy: timedelta | None
    serial: int
    policy: str
    imprint_algorithm: str
    imprint: bytes


@dataclass(frozen=True)
class Stamp:
    status: dict[str, Any] | None  # None in a bare token.
    token: Token | None


def read_limited(path: StrPath, bytes_max: int, kind: str) -> bytes:
    try:
        with open(path, "rb") as stream:
            data = stream.read(bytes_max + 1)
    except OSError as error:
        raise file_error("read", os.fspath(path), error) from error
    if len(data) > bytes_max:
        raise AuditError(f"{os.fspath(path)} is not {kind}: it has more than {bytes_max:,} bytes")
    return data


def describe_bytes(path: StrPath, data: bytes) -> dict[str, Any]:
    """One entry of a report's `inputs`, from the very bytes that were checked."""
    return {"path": os.fspath(path), "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def as_received(value: core.Asn1Value) -> bytes:
    """A SEQUENCE or SET under its own tag. `dump()` encodes, and so sorts, again at lengths such as 0x180."""
    tag = core.Sequence.tag if isinstance(value, core.Sequence) else core.SetOf.tag
    return bytes(parser.emit(_UNIVERSAL, _CONSTRUCTED, tag, value.contents))


def iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:_REASON_CHARACTERS_MAX]


def parse_stamp(data: bytes, name: str) -> Stamp:
    try:
        return _stamp(data)
    except Rejected as error:
        raise AuditError(f"{name} is not an RFC 3161 stamp: {error}") from None
    except MALFORMED as error:
        raise AuditError(f"{name} is not an RFC 3161 stamp, or is damaged: {first_line(error)}") from error


def _stamp(data: bytes) -> Stamp:
    if not data.startswith(_SEQUENCE):
        start = f"it starts with {data[:20]!r}, and a stamp is binary DER"
        raise Rejected(start if data else "it is empty")
    if extra := len(data) - parser.peek(data):
        raise Rejected(f"it has trailing bytes ({extra:,}) after its DER value")
    first = core.Sequence.load(data)[0]
    if isinstance(first, core.Integer):
        raise Rejected("it looks like a request (.tsq); give the authority's reply (.tsr)")
    if isinstance(first, core.ObjectIdentifier):
        return Stamp(None, _token(cms.ContentInfo.load(data)))
    response = Response.load(data)
    token = None if isinstance(response["token"], core.Void) else _token(response["token"])
    return Stamp(response["status"].native, token)


def _token(content_info: cms.ContentInfo) -> Token:
    if content_info["content_type"].native != "signed_data":
        raise Rejected("it is not signed data")
    signed = content_info["content"]
    if signed["encap_content_info"]["content_type"].native != "tst_info":
        raise Rejected("it is signed data, but holds no TSTInfo")
    info_bytes = bytes(signed["encap_content_info"]["content"])
    info = tsp.TSTInfo.load(info_bytes, strict=True)
    return Token(
        signer_infos=list(signed["signer_infos"]),
        # Taken before any is parsed: asn1crypto sorts a set once it has filled in a member's default.
        signed_bytes=[as_received(one["signed_attrs"]) for one in signed["signer_infos"]],
        certificates=[one.chosen for one in signed["certificates"] if one.name == "certificate"],
        info=info,
        info_bytes=info_bytes,
        time=_time(info["gen_time"].native),
        accuracy=_accuracy(info["accuracy"].native),
        serial=info["serial_number"].native,
        policy=info["policy"].dotted,
        imprint_algorithm=info["message_imprint"]["hash_algorithm"]["algorithm"].native,
        imprint=info["message_imprint"]["hashed_message"].native,
    )


def _time(moment: object) -> datetime:
    if not isinstance(moment, datetime) or moment.utcoffset() != timedelta(0):
        raise Rejected("its time is not a date in UTC")
    return moment


def _accuracy(stated: dict[str, int | None] | None) -> timedelta | None:
    if stated is None:
        return None
    seconds, millis, micros = (stated[unit] or 0 for unit in ("seconds", "millis", "micros"))
    if min(seconds, millis, micros) < 0:
        raise Rejected("its accuracy is negative")
    return timedelta(seconds=seconds, milliseconds=millis, microseconds=micros)
