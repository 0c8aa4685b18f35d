import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from audit.checks.timestamp.study_layout import changed_files, files_sentence, recorded_sentence
from audit.report.blocks import Block, Items, Mark, Table, Text, counted
from audit.report.evidence import text_blocks
from audit.report.model import Report
from audit.report.scope import Faults

# The digest that was stamped, and the document's.
_DIGESTS = re.compile(r": its \S+ imprint is ([0-9a-f]+), not ([0-9a-f]+)$")
_ASK_AGAIN = "The stamp is damaged, forged or badly made. Ask its author for the original file."
_CAME_LATER = "Check that these are the right stamps. A stamp that is made now cannot mend the order."
_RESTORE = "Restore the files as they were stamped, and move out any that were added, such as __pycache__."
_ADVICE = {
    **dict.fromkeys(("structure", "signature", "signer", "usage"), _ASK_AGAIN),
    **dict.fromkeys(("order", "protocol_order"), _CAME_LATER),
    **dict.fromkeys(("files", "protocol_files", "inherits_files"), _RESTORE),
    **dict.fromkeys(("results", "inputs"), "Find the files that the run read and wrote."),
    **dict.fromkeys(
        ("bag", "contents"), "The pack was changed after it was made. Ask its author for it again."
    ),
    "protocol_data": "The run did not use the data that was preregistered.",
    "status": "The authority issued no stamp. Ask it again, or name another with --tsa.",
    "imprint": "Find the copy that was stamped. Any edit changes the digest, even one of line ends.",
    "chain": "`audit timestamp show STAMP` names the issuer. Get its root from the authority itself.",
    "before": "Check the time zone of --before: a date alone is 00:00 UTC.",
    "serial": "Check that this is the stamp that was cited. A hexadecimal serial begins with 0x.",
    "inherits": "Verify the earlier document alone, to see each of its checks.",
    "protocol_stamp": "Verify the protocol alone, to see each of its checks.",
    "protocol_digest": "Find the protocol and the stamp that the report names in its `protocol`.",
}


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    if "documents" in result:
        yield from _several(result["documents"])
        return
    if report.verdict == "pass":
        yield from _proved(result)
    faults = [check for check in result["checks"] if check["outcome"] == "fail"]
    faults = faults or [check for check in result["checks"] if check["outcome"] == "not_run"][:1]
    for check in faults:
        yield Text(f"{check['name']}: {_DIGESTS.sub('', check['message'])}")
    if report.verdict != "pass" and "saved_as" in result:
        yield Text("Nothing was saved.")
    for check in faults:
        if digests := _DIGESTS.search(check["message"]):
            yield from text_blocks(digests[1], digests[2], None)
    yield from changed_files(result)
    failed = [check["name"] for check in faults if check["outcome"] == "fail"]
    if advice := dict.fromkeys(_ADVICE[name] for name in failed if name in _ADVICE):
        yield Items("What to try", list(advice))
    yield Table(_facts(result), title="" if report.verdict == "pass" else "What the stamp claims")
    rows = [
        [
            check["name"],
            Mark(check["outcome"].replace("_", " "), _colour(check["outcome"])),
            "see above" if check in faults else check["message"],
        ]
        for check in result["checks"]
    ]
    yield Table(rows, ["check", "outcome", "finding"])


def _proved(result: dict[str, Any]) -> Iterator[Block]:
    if "pack" in result:
        yield from _proved_of_pack(result)
        return
    saved = f" The stamp is saved as {result['saved_as']}." if "saved_as" in result else ""
    if manifest := result.get("manifest"):
        source = f"commit {manifest['commit']}" if manifest["commit"] else manifest["folder"]
        files = f"{counted(manifest['count'], 'file')} of {source}"
        yield Text(f"The {files} existed by {_latest(result)}. The manifest is {manifest['path']}.{saved}")
        return
    files = f" {files_sentence(result['files'])}" if "files" in result else ""
    yield Text(f"The document existed by {_latest(result)}.{files}{saved}")
    if protocol := result.get("protocol"):
        files = f" {files_sentence(protocol['files'])}" if "files" in protocol else ""
        yield Text(
            f"The protocol existed by {_latest(protocol)}. It was stamped before this report "
            f"was, and the report names it. Neither has changed since its stamp.{files}"
        )
    if "recorded" in result:
        yield Text(recorded_sentence(result["recorded"]))


def _proved_of_pack(result: dict[str, Any]) -> Iterator[Block]:
    protocol, names = result["protocol"], result["pack"]
    if "saved_as" in result:
        yield Text(f"The pack is saved as {result['saved_as']}.")
    files = f" {files_sentence(protocol['files'])}" if "files" in protocol else ""
    yield Text(f"The protocol, {names['protocol']}, existed by {_latest(protocol)}.{files}")
    yield Text(
        f"The report, {names['report']}, names it, was stamped later, and existed by {_latest(result)}."
    )
    yield Text(recorded_sentence(result["recorded"]))


def _several(documents: list[dict[str, Any]]) -> Iterator[Block]:
    faults = [one for one in documents if one["verdict"] != "pass"]
    yield Text(f"{len(documents) - len(faults):,} of {len(documents):,} documents pass.")
    yield from (Text(f"{one['path']}: {one['reason']}") for one in faults)
    for one in documents:
        if one["verdict"] == "pass" and "files" in one and one["files"] is None:
            yield Text(f"{one['path']}: {files_sentence(None)}")
        elif one["verdict"] == "pass" and "recorded" in one:
            yield Text(f"{one['path']}: {recorded_sentence(one['recorded'])}")
        yield from changed_files(one)
    rows = [
        [one["path"], Mark(one["verdict"], one["verdict"])]
        + ([_latest(one), one["authority"]] if one["verdict"] == "pass" else [None, None])
        for one in documents
    ]
    yield Table(rows, ["document", "verdict", "existed by", "authority"])


def unverified(path: str, stamp: dict[str, Any]) -> Iterator[Block]:
    """What `audit timestamp show` prints."""
    yield Text(f"Nothing was verified. This is only what {path} says, and anyone could have written it.")
    yield Table([*([key, stamp[key]] for key in ("kind", "status") if key in stamp), *_facts(stamp)])
    for one in stamp.get("certificates", ()):
        rows = [["issuer", one["issuer"]], ["valid", f"{one['valid_from']} to {one['valid_until']}"]]
        yield Table([*rows, ["SHA-256", one["sha256"]]], title=f"Certificate of {one['name']}")
    if stamp["notes"]:
        yield Items("Notes", stamp["notes"])
    yield Text("`audit timestamp verify DOC --stamp STAMP` checks it against the document.")


def _facts(result: dict[str, Any]) -> list[list[str]]:
    seconds = result["accuracy_seconds"]
    facts: list[list[Any]] = [
        ["time", result["time"]],
        ["accuracy", result["time"] and ("not stated" if seconds is None else f"+/- {seconds:g} s")],
        ["serial", result["serial"]],
        ["authority", result["authority"]],
        ["policy", result["policy"]],
        ["imprint", result["imprint"] and f"{result['imprint_algorithm']} {result['imprint']}"],
        *(["root SHA-256", root["sha256"]] for root in result.get("chain", [])[-1:]),
        *(["Bitcoin block", str(height)] for height in result.get("block_heights", ())),
        ["block hash", result.get("block_hash")],
        *(["pending at", calendar] for calendar in result.get("pending", ())),
    ]
    return [fact for fact in facts if fact[1]]


def _latest(result: dict[str, Any]) -> str:
    """The stamped time plus its accuracy, which is all that a stamp vouches for."""
    moment = datetime.fromisoformat(result["time"]) + timedelta(seconds=result["accuracy_seconds"] or 0)
    return moment.isoformat().replace("+00:00", "Z")


def _colour(outcome: str) -> str:
    return outcome if outcome in ("pass", "fail") else "inconclusive"


def _ran(result: dict[str, Any]) -> set[str]:
    return {check["name"] for check in result["checks"] if check["outcome"] in ("pass", "fail")}


def faults(report: Report) -> Faults:
    checked = [_ran(one) for one in report.result.get("documents", [report.result]) if "checks" in one]
    ran = set.intersection(*checked) if checked else set()
    return {
        "a changed document": "imprint" in ran,
        **({"a changed or missing file": True} if ran & {"files", "protocol_files", "results"} else {}),
        "a forged stamp": bool(ran & {"signature", "block"}),
        "a stamp after a deadline": "before" in ran,
        "an authority that lies about the time": False,
        "other versions that were stamped too": False,
    }
