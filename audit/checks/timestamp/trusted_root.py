"""Reads the timestamp authorities of sigstore's `trusted_root.json`."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from asn1crypto import x509

from audit.checks.timestamp.encoding import MALFORMED, first_line, load_certificate
from audit.checks.timestamp.wrappings import as_text, from_base64
from audit.errors import AuditError

_MEDIA_TYPE = "application/vnd.dev.sigstore.trustedroot"


@dataclass(frozen=True)
class Authority:
    """A chain, from the signer to its root, and the period in which sigstore vouches for it."""

    chain: list[x509.Certificate]
    start: datetime
    end: datetime


def is_trusted_root(data: bytes) -> bool:
    text = as_text(data).replace("\\/", "/")
    return text.lstrip().startswith("{") and _MEDIA_TYPE in text


def parse_authorities(data: bytes, name: str) -> list[Authority]:
    """The file's other certificates are for signing code, and are never trusted for a time."""
    try:
        authorities = list(map(_authority, json.loads(data).get("timestampAuthorities", ())))
    except MALFORMED as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else first_line(error)
        raise AuditError(f"{name} is a damaged sigstore trusted root: {reason}") from error
    if not authorities:
        raise AuditError(f"{name} is a sigstore trusted root with no timestamp authority; get a newer one")
    return authorities


def _authority(entry: dict[str, Any]) -> Authority:
    chain = [load_certificate(from_base64(one["rawBytes"])) for one in entry["certChain"]["certificates"]]
    if not chain:
        raise ValueError("an authority has no certificate")
    period = entry.get("validFor") or {}
    return Authority(
        chain, _moment(period.get("start"), datetime.min), _moment(period.get("end"), datetime.max)
    )


def _moment(text: str | None, default: datetime) -> datetime:
    moment = default if text is None else datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC)
