"""Verifies a study's pack: the bag, both stamps and their order, and every file that they stand for."""

import os
from dataclasses import dataclass
from pathlib import Path

from audit.checks.timestamp.bag import OWN_FILES, PAYLOAD, Bag
from audit.checks.timestamp.certificates import Trust, with_untrusted
from audit.checks.timestamp.checklist import claims, default_stamp, examine, open_evidence, run_steps
from audit.checks.timestamp.checksums import LIST_BYTES_MAX, leads_outside, parse_listing, tidy
from audit.checks.timestamp.contents import Changes, Contents, first_with_files, folders_for
from audit.checks.timestamp.earlier import Earlier, report_in
from audit.checks.timestamp.order import examine_in_order
from audit.checks.timestamp.recorded import Recorded, inputs_of, outputs_of, results_of
from audit.checks.timestamp.stamp import ENVELOPE_BYTES_MAX, Rejected
from audit.checks.timestamp.steps import STEPS, Evidence, Step
from audit.checks.timestamp.trees import Tree
from audit.errors import AuditError
from audit.files import scratch_folder
from audit.report import Report

PAGE, CERTIFICATES, RECORDED = "README.md", "certificates.pem", "recorded.sha256"
REPORT_LABEL, PROTOCOL_LABEL = "Merlin-Audit-Report", "Merlin-Audit-Protocol"
INPUTS_LABEL, INCLUDED = "Merlin-Audit-Inputs", "included"

_CERTIFICATES_BYTES_MAX = 4 << 20
_UNSTAMPED = f"The pack's {PAGE}, which no stamp covers. Read its commands before you run them."


def place_of(path: str) -> str:
    """Where the payload keeps a file that a report records. It mirrors the folder that the audit ran in."""
    name = tidy(path)
    if not leads_outside(name):
        return name
    return "/".join(["outside", *(part for part in name.replace(":", "/").split("/") if part.strip("."))])


def verify_pack(bag: Bag, steps: dict[str, Step], trust: Trust, protocol_trust: Trust) -> Report:
    first = run_steps({"bag": bag.check}, None)
    try:
        with scratch_folder() as scratch:
            report = _Study(bag, scratch).examine(steps, trust, protocol_trust)
    except Rejected as fault:
        report = _unopened([*first, {"name": "contents", "outcome": "fail", "message": str(fault)}])
    except AuditError:
        if first[0]["outcome"] != "fail":
            raise
        report = _unopened(first)  # The bag's check has named the file that cannot be read.
    report.inputs = [*bag.described(), *trust.inputs]
    report.inputs += [source for source in protocol_trust.inputs if source not in report.inputs]
    return report


def _unopened(checks: list[dict[str, str]]) -> Report:
    return Report(
        audit="timestamp", verdict="fail", result={**claims(None, None), "chain": [], "checks": checks}
    )


@dataclass(frozen=True)
class _Study:
    bag: Bag
    scratch: Path

    def examine(self, steps: dict[str, Step], trust: Trust, protocol_trust: Trust) -> Report:
        payload = self.bag.tree.under(PAYLOAD)
        name, protocol_name = self._named(REPORT_LABEL), self._named(PROTOCOL_LABEL)
        stamped = [one for each in (name, protocol_name) for one in (each, default_stamp(each))]
        Changes([], [f"{PAYLOAD}/{one}" for one in stamped if not payload.has(one)], []).reject_any()

        evidence = self._evidence(payload, name, trust)
        if (result := report_in(evidence.document)) is None:
            raise Rejected(f"{PAYLOAD}/{name} is not a report")
        earlier = self._evidence(payload, protocol_name, protocol_trust)
        contents = _contents(payload, protocol_name, earlier)
        protocol = Earlier("protocol", earlier, examine(earlier, STEPS, earlier.document.inputs), contents)
        recorded = self._recorded(payload, result)

        known = {*stamped, *map(place_of, [*results_of(result), *inputs_of(result)])}
        known.update(map(contents.shown, contents.present) if contents else ())
        last_steps = {**recorded.steps(), "contents": lambda _: self._holds_only(known)}
        steps = {"bag": self.bag.check, **steps}
        report = examine_in_order(evidence, [], steps, result, None, protocol, last_steps)
        for check in report.result["checks"]:
            file = name if check["name"] in STEPS else {"protocol_stamp": protocol_name}.get(check["name"])
            if file and check["outcome"] == "fail":
                check["message"] = f"{file}: {check['message']}"
        report.result["recorded"] = recorded.facts()
        report.result["pack"] = {"report": name, "protocol": protocol_name}
        report.not_checked.append(_UNSTAMPED)
        if os.path.exists(own_stamp := default_stamp(self.bag.path)):
            report.not_checked.append(f"The stamp of the pack itself: name {own_stamp} with --stamp.")
        return report

    def _named(self, label: str) -> str:
        if not (name := self.bag.info.get(label, "")).startswith(f"{PAYLOAD}/") or leads_outside(name):
            raise AuditError(f"{self.bag.path} is refused: its {label} is not a path inside {PAYLOAD}/")
        return name.removeprefix(f"{PAYLOAD}/")

    def _evidence(self, payload: Tree, name: str, trust: Trust) -> Evidence:
        """The document is copied out under a name of ours. The pack's certificates are never roots."""
        copy = self.scratch / str(len(list(self.scratch.iterdir())))
        if name in payload.faults:
            raise Rejected(f"{PAYLOAD}/{name} {payload.faults[name]}")
        with copy.open("wb") as stream:
            for _, chunks in payload.read([name]):
                stream.writelines(chunks)
        certificates = self.bag.tree.read_whole(CERTIFICATES, _CERTIFICATES_BYTES_MAX)
        stamp = default_stamp(name)
        data = payload.read_whole(stamp, ENVELOPE_BYTES_MAX)
        try:
            return open_evidence(copy, stamp, data, with_untrusted(trust, certificates, CERTIFICATES))[0]
        except AuditError as error:  # Only a pack whose stamps could be read is ever written.
            raise Rejected(str(error)) from None

    def _recorded(self, payload: Tree, report: Report) -> Recorded:
        results: dict[str, str] = {}
        for output in outputs_of(report):
            place = place_of(output)
            names = [name for name in payload.names if name == place or name.startswith(f"{place}/")]
            digests = payload.digests(names)
            results |= {output + name.removeprefix(place): digest for name, digest in digests.items()}
        places = {path: place_of(path) for path in inputs_of(report)}
        digests = payload.digests(places.values())
        inputs = {path: digests[place] for path, place in places.items() if place in digests}
        return Recorded(report, results, inputs, needs_inputs=self.bag.info.get(INPUTS_LABEL) == INCLUDED)

    def _holds_only(self, known: set[str]) -> str:
        """Anyone can rewrite the bag's manifests, so each file must be one that a stamp stands for."""
        expected = {*OWN_FILES, PAGE, CERTIFICATES, RECORDED}
        missing = expected - set(self.bag.tree.names)
        added = set(self.bag.tree.names) - expected - {f"{PAYLOAD}/{name}" for name in known}
        Changes([], sorted(missing), sorted(added)).reject_any()
        return "a stamp stands for every file of the study"


def _contents(payload: Tree, name: str, protocol: Evidence) -> Contents | None:
    if protocol.document.inputs[0]["bytes"] > LIST_BYTES_MAX:
        return None
    if (listing := parse_listing(payload.read_whole(name, LIST_BYTES_MAX), name)) is None:
        return None
    places = [(payload.under(folder), folder) for folder in folders_for(listing, name)]
    return first_with_files(listing, name, places)
