"""How a report of `timestamp` words folders, packs and an analysis's results."""

from collections.abc import Iterator
from typing import Any

from audit.errors import first_few
from audit.report.blocks import Block, Items, counted, listed

_LISTED_FILES_MAX = 1000
_KINDS = ("changed", "missing", "added")


def files_sentence(files: dict[str, Any] | None) -> str:
    """What a pass says of the files that a stamped document lists."""
    if files is None:
        return "It is a checksum list, and the files in it were not checked; `sha256sum -c` does that."
    source = f"commit {files['commit']}" if files["commit"] else "the manifest"
    if files["kind"] in ("list", "text"):
        source = "its checksums"
    verb = "is" if files["count"] == 1 else "are"
    said = f"The {counted(files['count'], 'file')} of {source} {verb} unchanged"
    if files["unread"]:
        return f"{said}, and these are not here to check: {first_few(files['unread'])}."
    if not files["closed"]:
        return f"{said}; other files do not count."
    return f"{said}, and the commit holds no other." if files["commit"] else f"{said}, and none was added."


def recorded_sentence(recorded: dict[str, Any]) -> str:
    """What a pass says of the run that a stamped report records."""
    results, inputs = recorded["results"], recorded["inputs"]
    if recorded["command"] is None:
        sentences = [
            f"The report is of the {recorded['audit']} audit, whose verdict is {recorded['verdict'].upper()}."
        ]
    else:
        sentences = [f"The report records one run of `{recorded['command']}`."]
        if not recorded["runs_protocol"]:
            sentences.append(
                "That command names no file of the protocol, so read whether it follows the plan."
            )
    counts = {"result": results["count"], "input": inputs["count"] - len(inputs["missing"])}
    if parts := [counted(count, noun) for noun, count in counts.items() if count]:
        verb = "is" if sum(counts.values()) == 1 else "are"
        sentences.append(f"{listed(parts, 'and')} {verb} as it records.")
    if inputs["missing"]:
        sentences.append(f"These inputs are not here, and were not checked: {first_few(inputs['missing'])}.")
    return " ".join(sentences)


def changed_files(result: dict[str, Any]) -> Iterator[Block]:
    """The lists that a check's message had to cut short."""
    parts = [result.get("files"), result.get("recorded", {}).get("results")]
    parts += [result.get(key, {}).get("files") for key in ("protocol", "inherits")]
    for part in filter(None, parts):
        for kind in _KINDS:
            if first_few(names := part[kind]) != ", ".join(names):
                cut = (
                    f" (the first {_LISTED_FILES_MAX:,}; --json has all)" if names[_LISTED_FILES_MAX:] else ""
                )
                yield Items(f"{kind.capitalize()}{cut}", names[:_LISTED_FILES_MAX])
