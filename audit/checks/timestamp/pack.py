"""Gathers a study into one file for its reviewer, and saves that only if it verifies."""

import os
import posixpath
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import BinaryIO

from asn1crypto import pem

from audit.checks import audited
from audit.checks.binding import is_within
from audit.checks.timestamp.bag import PAYLOAD, open_bag
from audit.checks.timestamp.bag_writer import BagWriter
from audit.checks.timestamp.certificates import Paths, Trust, read_trust
from audit.checks.timestamp.checklist import default_stamp, open_evidence, stamp_beside
from audit.checks.timestamp.checksums import checksum_lines, leads_outside, tidy
from audit.checks.timestamp.contents import Contents, folders_for
from audit.checks.timestamp.earlier import Earlier, open_protocol, report_in
from audit.checks.timestamp.order import examine_in_order
from audit.checks.timestamp.pack_check import (
    CERTIFICATES,
    INCLUDED,
    INPUTS_LABEL,
    PAGE,
    PROTOCOL_LABEL,
    RECORDED,
    REPORT_LABEL,
    place_of,
    verify_pack,
)
from audit.checks.timestamp.pack_page import Stamped, page_of
from audit.checks.timestamp.recorded import Recorded, inputs_of, outputs_of, results_of
from audit.checks.timestamp.stamp import read_stamp
from audit.checks.timestamp.steps import STEPS
from audit.checks.timestamp.trees import Folder, file_chunks, is_executable, on_disk
from audit.errors import AuditError, first_few
from audit.files import StrPath, check_writable, describe_input, replacing
from audit.report import Report, environment


class _Unverified(Exception):
    """The pack that was written does not verify, so it must not take the output's place."""


@audited(reads=("report", "roots", "untrusted"), writes=("output",))
def pack_study(
    report: StrPath,
    output: StrPath,
    *,
    with_inputs: bool = False,
    roots: Paths | None = None,
    untrusted: Paths = (),
    protocol: StrPath | None = None,
    protocol_roots: Paths | None = None,
    git: str | None = None,
    public_roots: bool = False,
) -> Report:
    """Writes a stamped `report`, its protocol, its results and the stamps to the zip file `output`.

    The protocol is the one that the report names, unless `protocol` or `git` says where it is now. With no
    roots given, those that the report's audit used are trusted. Nothing is saved unless the pack verifies.
    """
    started = time.monotonic()
    name, stamp = os.fspath(report), stamp_beside(report, None)
    settings = _settings(Report.load(name), name)
    is_own_trust = roots is None and protocol_roots is None and not public_roots
    if is_own_trust:
        roots, public_roots = _recorded_roots(settings, name), settings.get("public_roots") is True
    trust = read_trust(roots, untrusted, public_roots)
    protocol_trust = trust if protocol_roots is None else read_trust(protocol_roots, untrusted, public_roots)
    evidence, inputs = open_evidence(name, stamp, read_stamp(stamp), trust)
    if (result := report_in(evidence.document)) is None:
        raise AuditError(f"{name} cannot be packed: it is too large, or changed while it was read")
    if protocol is None:
        protocol = os.curdir if git is not None else _found(str(settings["protocol"]), name, "--protocol")
    earlier = open_protocol(protocol, protocol_trust, git)
    recorded = Recorded.on_disk(result, os.path.dirname(name))
    recorded = replace(recorded, needs_inputs=with_inputs)

    outcome = examine_in_order(evidence, inputs, STEPS, result, None, earlier, recorded.steps())
    outcome.result["recorded"] = recorded.facts()
    if outcome:
        files = {**results_of(result), **(inputs_of(result) if with_inputs else {})}
        study = _Study(
            Stamped(place_of(os.path.basename(name)), evidence), earlier, settings, recorded, files
        )
        _check_output(output, outcome, recorded, earlier.contents)
        sources = outcome.inputs
        outcome = _save(study, output, trust, protocol_trust)
        outcome.inputs = sources
        outcome.notes += study.notes()
    outcome.result["saved_as"] = os.fspath(output) if outcome else None
    if outcome:
        outcome.inputs.insert(0, describe_input(output))  # Which also keeps --report off it.
    if is_own_trust and roots is not None:
        outcome.not_checked.append("Whether the roots deserve trust: they are those that the report names.")
    outcome.environment = environment(started)
    return outcome


def _settings(report: Report, name: str) -> dict[str, object]:
    arguments: dict[str, object] = (report.settings or {}).get("arguments", {})
    if report.protocol is None or not isinstance(arguments.get("protocol"), str):
        raise AuditError(
            f"{name} names no protocol; run its audit again with --protocol, and stamp that report"
        )
    return arguments


def _recorded_roots(settings: Mapping[str, object], report: str) -> list[str] | None:
    if not (roots := settings.get("protocol_roots")):
        return None
    return [_found(str(one), report, "--roots") for one in (roots if isinstance(roots, list) else [roots])]


def _found(path: str, report: str, option: str) -> str:
    """A path that the report records, from the report's folder or else from the current one."""
    for candidate in (os.path.join(os.path.dirname(report), path), path):
        if os.path.exists(candidate):
            return candidate
    raise AuditError(f"{report} names {path}, which is not there; say where it is with {option}")


def _check_output(output: StrPath, outcome: Report, recorded: Recorded, contents: Contents | None) -> None:
    if not os.fspath(output).lower().endswith(".zip"):
        raise AuditError(f"a pack is a zip file; end the name {output} in .zip")
    if os.path.exists(output) and not os.path.isfile(output):
        raise AuditError(f"cannot write {output}: it is not a file")
    kept = [source["path"] for source in outcome.inputs]
    kept += [os.path.join(recorded.start, path) for path in inputs_of(recorded.report)]
    places = [os.path.join(recorded.start, path) for path in outputs_of(recorded.report)]
    if contents and isinstance(contents.tree, Folder):
        kept += map(contents.tree.path_of, contents.present)
        places += [contents.folder] if contents.is_closed else []
    check_writable(output, kept)
    for place in places:
        if is_within(output, place):
            raise AuditError(f"{output} would change {place}, which is part of the study; write it elsewhere")


def _save(study: "_Study", output: StrPath, trust: Trust, protocol_trust: Trust) -> Report:
    """Reads the pack back as a reviewer would, so a file that changed meanwhile is caught."""
    with suppress(_Unverified), replacing(output) as stream:
        study.write(stream)
        stream.flush()
        with open_bag(stream.name) as bag:
            outcome = verify_pack(bag, STEPS, trust, protocol_trust)
        if not outcome:
            raise _Unverified
    return outcome


@dataclass(frozen=True)
class _Study:
    report: Stamped
    earlier: Earlier
    settings: Mapping[str, object]
    recorded: Recorded
    files: Mapping[str, str]  # The SHA-256s of the results, and of the inputs that go in, by recorded path.

    def write(self, stream: BinaryIO) -> None:
        # The protocol goes where the report says it was, so that the command finds its files on a replay.
        protocol = Stamped(place_of(str(self.settings["protocol"])), self.earlier.evidence)
        contents, folder = self.earlier.contents, ""
        with BagWriter(stream) as bag:
            for one in (protocol, self.report):
                path = os.fspath(one.evidence.document.path or "")
                bag.add(one.name, file_chunks(path))
                bag.add(default_stamp(one.name), file_chunks(default_stamp(path)))
            if contents:
                folder = self._folder(contents, protocol.name)
                names = [name for name in contents.present if name not in contents.tree.faults]
                for name, chunks in contents.tree.read(sorted(names)):
                    bag.add(posixpath.join(folder, name), chunks, contents.tree.is_executable(name))
            for name in sorted(self.files):
                path = on_disk(os.path.join(self.recorded.start, name))
                bag.add(place_of(name), file_chunks(path), is_executable(path))

            chains = [one.dump() for each in (protocol, self.report) for one in each.evidence.chain]
            bag.add_tag(
                CERTIFICATES, b"".join(pem.armor("CERTIFICATE", der) for der in dict.fromkeys(chains))
            )
            places = {place_of(name): digest for name, digest in self.files.items()}
            bag.add_tag(RECORDED, checksum_lines(places).encode())
            listing = contents.listing if contents else None
            bag.add_tag(PAGE, page_of(protocol, self.report, listing, folder, bool(places)))
            bag.finish(
                {
                    PROTOCOL_LABEL: f"{PAYLOAD}/{protocol.name}",
                    REPORT_LABEL: f"{PAYLOAD}/{self.report.name}",
                    INPUTS_LABEL: INCLUDED if self.recorded.needs_inputs else "left out",
                }
            )

    def notes(self) -> Iterator[str]:
        """What the author should know before sending the pack."""
        inputs, contents = inputs_of(self.recorded.report), self.earlier.contents
        if contents and not self.recorded.needs_inputs:
            packed = set(contents.tree.digests(contents.present).values())
            if names := [name for name, digest in inputs.items() if digest in packed]:
                yield f"These inputs are files of the protocol, so the pack holds them: {first_few(names)}."
        paths = [str(self.settings["protocol"]), *outputs_of(self.recorded.report), *inputs]
        if names := [name for name in paths if leads_outside(tidy(name))]:
            yield f"`audit replay` in the pack will not find paths that lead outside: {first_few(names)}."

    def _folder(self, contents: Contents, protocol: str) -> str:
        """Where in the payload the protocol's files go. A list's paths may start at the top."""
        places = folders_for(contents.listing, protocol)
        is_beside = contents.folder == os.path.dirname(self.earlier.evidence.document.path or "")
        return places[0] if is_beside else places[-1]
