"""OpenTimestamps proofs, checked offline against a Bitcoin block header that the user supplies."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from audit.checks.timestamp.checklist import claims, run_steps, verdict_of
from audit.checks.timestamp.document import Document, compare_imprint, hash_document
from audit.checks.timestamp.encoding import first_line
from audit.checks.timestamp.stamp import NotRun, Rejected, describe_bytes, iso, read_limited
from audit.checks.timestamp.wrappings import as_text
from audit.errors import AuditError, import_extra
from audit.files import StrPath
from audit.report import Report

# Nodes refuse a block whose time is more than this ahead. One that is behind is rarely so by as much.
_ACCURACY = timedelta(hours=2)
_HEADER_BYTES = 80
_HEADER_FILE_BYTES_MAX = 4096
# The easiest target that Bitcoin's main chain allows. Test chains allow easier ones.
_TARGET_MAX = 0xFFFF << 208


@dataclass(frozen=True)
class Proof:
    algorithm: str
    imprint: bytes
    roots: dict[bytes, int]  # The Merkle roots that the proof leads to, and the height of each one's block.
    calendars: list[str]  # Those that have promised a block.
    others: list[str]  # Attestations that are not checked here.

    def facts(self) -> dict[str, Any]:
        return {
            **claims(None, None),
            "imprint_algorithm": self.algorithm,
            "imprint": self.imprint.hex(),
            "block_heights": sorted(set(self.roots.values())),
            "pending": self.calendars,
        }

    def notes(self) -> list[str]:
        notes = [f"The proof also has an attestation that is not checked here: {one}." for one in self.others]
        return notes + ["The imprint uses SHA-1, for which collisions can be made."] * (
            self.algorithm == "sha1"
        )

    def missing(self) -> str:
        """What the user must get before the proof can be checked."""
        if self.roots:
            height = min(self.roots.values())
            return (
                f"the header of Bitcoin block {height} is needed: save it with `bitcoin-cli getblockheader "
                f"$(bitcoin-cli getblockhash {height}) false`, or in hexadecimal from a block explorer that "
                "you trust, and give the file with --block-header"
            )
        if self.calendars:
            return (
                f"the proof is pending at {', '.join(self.calendars)}; `ots upgrade` completes it once a "
                "block holds it, and then that block's header is needed"
            )
        return (
            "the proof leads to no Bitcoin block, and no other attestation is checked here; get one that does"
        )


def parse_proof(data: bytes, name: StrPath) -> Proof:
    notary, serialize, timestamp = (
        import_extra(f"opentimestamps.core.{module}", "ots", "an OpenTimestamps proof")
        for module in ("notary", "serialize", "timestamp")
    )
    try:
        detached = timestamp.DetachedTimestampFile.deserialize(serialize.BytesDeserializationContext(data))
        attestations = list(detached.timestamp.all_attestations())
    except (serialize.DeserializationError, ValueError, RecursionError) as error:
        raise AuditError(
            f"{name} is an OpenTimestamps proof that cannot be read: {first_line(error)}"
        ) from error
    roots, calendars, others = {}, set(), set()
    for message, attestation in attestations:
        if isinstance(attestation, notary.BitcoinBlockHeaderAttestation):
            roots[message] = attestation.height
        elif isinstance(attestation, notary.PendingAttestation):
            calendars.add(attestation.uri)
        elif isinstance(attestation, notary.UnknownAttestation):
            others.add(f"one of the unknown kind {attestation.TAG.hex()}")
        else:
            others.add(repr(attestation))
    algorithm = detached.file_hash_op.HASHLIB_NAME
    return Proof(algorithm, detached.file_digest, roots, sorted(calendars), sorted(others))


def verify_proof(
    document: StrPath | Document,
    path: StrPath,
    data: bytes,
    header_path: StrPath | None,
    deadline: datetime | None,
    last_steps: Mapping[str, Callable[[Any], str]],
) -> Report:
    proof = parse_proof(data, path)
    subject = document if isinstance(document, Document) else hash_document(document, proof.algorithm)
    inputs, header = [*subject.inputs, describe_bytes(path, data)], None
    if header_path is not None:
        saved = read_limited(header_path, _HEADER_FILE_BYTES_MAX, "a block header")
        header = _parse_header(saved, header_path)
        inputs.append(describe_bytes(header_path, saved))
    steps: dict[str, Callable[[Any], str]] = {
        "imprint": lambda _: compare_imprint(subject, proof.algorithm, proof.imprint),
        "block": partial(_leads_to_block, proof),
        "work": _has_work,
    }
    if deadline is not None:
        steps["before"] = partial(_is_before, proof, deadline)
    checks = run_steps({**steps, **last_steps}, header)
    report = Report(
        audit="timestamp",
        verdict=verdict_of(checks),
        inputs=inputs,
        result={**proof.facts(), "block_hash": None, "chain": [], "checks": checks},
        notes=proof.notes(),
    )
    if header is not None and (height := proof.roots.get(header.hashMerkleRoot)) is not None:
        block_hash = header.GetHash()[::-1].hex()
        report.result |= {
            "time": iso(_time(header)),
            "authority": "Bitcoin",
            "accuracy_seconds": _ACCURACY.total_seconds(),
            "block_hash": block_hash,
        }
        report.not_checked.append(
            f"That the header is in Bitcoin's chain. See for yourself that block {height} is {block_hash}."
        )
    return report


def _parse_header(data: bytes, name: StrPath) -> Any:
    from bitcoin.core import CBlockHeader

    if len(data) != _HEADER_BYTES:
        digits = "".join(as_text(data).split())
        if not re.fullmatch(f"[0-9a-fA-F]{{{2 * _HEADER_BYTES}}}", digits):
            raise AuditError(
                f"{name} is not a block header: give its 80 bytes, or their 160 hexadecimal digits, "
                "as `bitcoin-cli getblockheader HASH false` prints them"
            )
        data = bytes.fromhex(digits)
    elif re.fullmatch(rb"[0-9a-fA-F\s]+", data):
        raise AuditError(f"{name} is cut short: a block header has 160 hexadecimal digits")
    return CBlockHeader.deserialize(data)


def _time(header: Any) -> datetime:
    return datetime.fromtimestamp(header.nTime, UTC)


def _leads_to_block(proof: Proof, header: Any) -> str:
    if header is None or not proof.roots:
        raise NotRun(proof.missing())
    if header.hashMerkleRoot not in proof.roots:
        root, height = min(proof.roots.items(), key=lambda item: item[1])
        raise Rejected(
            f"the proof leads to the Merkle root {root[::-1].hex()}, and the header has "
            f"{header.hashMerkleRoot[::-1].hex()}. Either the proof is false, or this is not block {height}"
        )
    return "the proof leads to the header's Merkle root"


def _has_work(header: Any) -> str:
    """Without this, the time in a real header could be edited, and its Merkle root would still match."""
    from bitcoin.core.serialize import uint256_from_compact, uint256_from_str

    if header is None:
        raise NotRun("there is no header")
    if not uint256_from_str(header.GetHash()) <= uint256_from_compact(header.nBits) <= _TARGET_MAX:
        raise Rejected("the header lacks Bitcoin's proof of work: it was changed, or is of a test chain")
    return "the header's hash meets its target"


def _is_before(proof: Proof, deadline: datetime, header: Any) -> str:
    if header is None or header.hashMerkleRoot not in proof.roots:
        raise NotRun("there is no block, so no time")
    if _time(header) + _ACCURACY >= deadline:
        raise Rejected(f"the block's time, {iso(_time(header))} +/- 2 h, is not earlier than {iso(deadline)}")
    return f"earlier than {iso(deadline)}"
