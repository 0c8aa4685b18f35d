from collections.abc import Iterator
from typing import Any

from audit.checks.binding import BOUND
from audit.report.blocks import Block, Items, Lines, Mark, Table, Text, counted
from audit.report.evidence import context_blocks
from audit.report.model import Report
from audit.report.scope import Faults
from audit.report.violation_blocks import OUR_FAULT

_IF_MEANT = "If the change is meant, run again with --update-lock."
_ADVICE = {
    "threads": "Combine the threads' results in a fixed order.",
    "isa": "Maths libraries choose their code by processor, so another machine may give other digits. "
    "Print fewer digits, or use functions that are correctly rounded.",
    "pipe": "It treats a pipe unlike a file, or stores the file's date.",
    "pipe-chunks": "It takes a short read for a whole one. Read until the buffer is full.",
    "input-file": "It stores the path or the date of {}. Read standard input, or leave them out.",
    "locale": "Set LC_ALL in the command.",
    "timezone": "Work in UTC, or set TZ in the command.",
    "cpu-affinity": "Divide the work by a fixed number, not by the number of processors.",
    "cpu-count": "Divide the work by a fixed number, not by the number of processors.",
    "working-directory": "Store relative paths. For a C compiler, see -ffile-prefix-map.",
    "directory-order": "Sort the names after listing a directory.",
    "hash-seed": "Sort a set or a hash table before printing it.",
    "aslr": "It prints addresses, or orders objects by them.",
    "heap-contents": "It reads memory that it never wrote. Valgrind shows where.",
    "umask": "Set the modes that it stores, or set umask in the command.",
    "home": "It stores the home folder's path, or reads settings there.",
    "user": "Leave the user's name out. For tar, see --owner, --group and --numeric-owner.",
    "environment": "It stores the whole environment, so every variation that sets a variable is blamed too.",
    "clock": "Take the time from the input, or from SOURCE_DATE_EPOCH.",
}


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    yield Text(_headline(report))
    if difference := result["first_difference"]:
        yield from _difference(difference)
        yield from map(Text, _nature(difference))
    if advice := _advice(result):
        yield Items("What to try", advice)
    lock, output = result.get("lock"), result["output"]
    facts = {
        "command": result["command"],
        "output": ", ".join(output) if isinstance(output, list) else output,
        "output SHA-256": result["sha256"],
        "oracle's SHA-256": result["oracle_sha256"],
        "lock": lock and f"{lock['name']} in {lock['path']}: {lock['status']}",
    }
    yield Table([[name, value] for name, value in facts.items() if value])
    yield from _variations(result) if result["command"] else [_matrix(result)]
    yield _binaries(result["targets"])
    if soak := result["soak"]:
        rows: list[list[Any]] = [
            ["iterations", soak["iterations"]],
            ["records in each", soak["records"]],
            *(["SHA-256", f"{digest}, {count:,} times"] for digest, count in soak["digests"].items()),
            ["resident bytes at the start", report.environment.get("soak_start_bytes")],
            ["drift in bytes", report.environment.get("soak_drift_bytes")],
        ]
        yield Table(rows, title="Soak")


def _headline(report: Report) -> str:
    result = report.result
    culprits, suspects = (", ".join(result[key]) for key in ("culprits", "suspects"))
    if result.get("once"):
        return _headline_of_one_run(report)
    if not result["controls_agree"]:
        if "clock" in result["culprits"]:
            return "The control runs already differ, because the output depends on the clock."
        if "aslr" in result["culprits"]:
            return "The control runs already differ, but agree once addresses are not random (aslr)."
        if result["command"] and "threads" in result["culprits"]:
            return "The control runs already differ, but agree on one thread (threads)."
        return "The control runs already differ, with nothing varied."
    sentences = [f"The output depends on: {culprits}."] if culprits else []
    if suspects:
        sentences.append(f"It differed in some runs, but not in all, under: {suspects}.")
    if sentences:
        return " ".join(sentences)
    if result["first_difference"] and result["first_difference"]["against"] == "lock":
        return "Every run here gives the same output, but it is not the locked one."
    if result["first_difference"]:
        return "Every run gives the same output, but it is not the oracle's."
    oracle = ", and it is the oracle's" if result["oracle_sha256"] else ""
    if result.get("lock") and result["lock"]["status"] == "matches":
        oracle += " and the lock's" if oracle else ", and it is the lock's"
    but = "" if report.verdict == "pass" else " But see below."
    return f"{len(result['runs']):,} runs give one SHA-256{oracle}.{but}"


def _headline_of_one_run(report: Report) -> str:
    result = report.result
    sentences = ["The command ran once, and nothing was varied."]
    if lock := result["lock"]:
        sentences.append(f"Its output is {'the' if lock['status'] == 'matches' else 'not the'} locked one.")
    if report.protocol and report.verdict == "pass":
        results = (
            counted(len(result["written_files"]), "result") if result["output"] else "its standard output"
        )
        sentences.append(
            f"The digests of {counted(len(report.inputs), 'input')} and {results} are bound to the protocol."
        )
        if not result["runs_protocol"]:
            sentences.append("The command names no file of the protocol, so it may not be the planned one.")
    if report.verdict == "inconclusive":
        sentences.append("That is no pass; see the notes.")
    return " ".join(sentences)


def _advice(result: dict[str, Any]) -> list[str]:
    if not result["command"]:
        against = (result["first_difference"] or {}).get("against")
        return [] if against is None else [_IF_MEANT if against == "lock" else OUR_FAULT]
    advice = [f"{name}: {_ADVICE[name]}" for name in result["culprits"] if name in _ADVICE]
    if not result["controls_agree"] and not result["culprits"]:
        advice.append("Look for random numbers, process ids, races, or files left by an earlier run.")
    if result["first_difference"] and result["first_difference"]["against"] == "lock":
        advice.append("A lock file holds only a digest. To see what differs, diff the two outputs.")
        advice.append(_IF_MEANT)
        advice.append("If only ARM64 differs, look for fused multiply-add: build C with -ffp-contract=off.")
    return advice


def _name(run: dict[str, Any]) -> str:
    return f"{run['variation']} ({run['setting']})" if run["setting"] else str(run["variation"])


def _difference(difference: dict[str, Any]) -> Iterator[Block]:
    where = [difference["target"], _name(difference), difference["part"]]
    binary = difference.get("binary")
    unit = "byte" if binary else "line"
    where.append(difference[unit] and f"{unit} {difference[unit]:,}")
    yield Text(f"First difference: {', '.join(filter(None, where))}.")
    against = difference["against"]
    if binary:
        yield Lines(list(_hex_dump(binary, against)))
    else:
        context = difference.get("context") or [difference]
        yield from context_blocks(context, "line", against, has_line_ends=True)


def _hex_dump(binary: dict[str, Any], against: str) -> Iterator[str]:
    expected, got = bytes.fromhex(binary["expected"]), bytes.fromhex(binary["got"])
    for at in range(0, max(len(expected), len(got)), 16):
        left, right = expected[at : at + 16], got[at : at + 16]
        for label, row in ({"both": left} if left == right else {against: left, "got": right}).items():
            text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)
            mark = " " if left == right else ">"
            yield f"{mark} {binary['offset'] + at:08x}  {label:<9}{row.hex(' '):<47}  {text}".rstrip()


def _nature(difference: dict[str, Any]) -> Iterator[str]:
    if difference.get("reordered"):
        yield "The outputs are the same lines in another order."
    if difference.get("archive"):
        yield difference["archive"]
    if count := difference.get("differing_numbers"):
        first, largest = (_ulps(difference[key]) for key in ("ulps", "largest_ulps"))
        found = f"{count:,} numbers differ: the first by {first}, and the farthest by {largest}"
        found = found if count > 1 else f"1 number differs, by {first}"
        rest = "Nothing else differs." if difference["only_numbers_differ"] else "Other text differs too."
        yield f"{found} ({difference['float_type']}). {rest}"


def _ulps(distance: int | None) -> str:
    return "being NaN" if distance is None else f"{distance:,} ulp{'s' * (distance != 1)}"


def _variations(result: dict[str, Any]) -> Iterator[Block]:
    """A command has too many settings for a row each, so those that changed nothing share a sentence."""
    first, *runs = result["runs"]
    unlike = [run for run in runs if run["sha256"] != first["sha256"]]
    if unlike:
        yield _matrix({**result, "runs": [first, *unlike]})
    left_out = {"control", *(run["variation"] for run in unlike)}
    if same := [name for name in dict.fromkeys(run["variation"] for run in runs) if name not in left_out]:
        yield Text(f"The same under: {', '.join(same)}.")


def _matrix(result: dict[str, Any]) -> Table:
    runs = result["runs"]
    targets = list(dict.fromkeys(run["target"] for run in runs))
    variations = list(dict.fromkeys(run["variation"] for run in runs))
    digests: dict[str, dict[str, list[str | None]]] = {}
    for run in sorted(runs, key=lambda run: variations.index(run["variation"])):
        digests.setdefault(_name(run), {}).setdefault(run["target"], []).append(run["sha256"])
    expected = result["oracle_sha256"] or runs[0]["sha256"]

    def cell(found: list[str | None] | None) -> Mark | None:
        if not found:
            return None
        if None in found:
            return Mark("FAILS", "fail")
        return Mark("same", "pass") if set(found) == {expected} else Mark("DIFFERS", "fail")

    rows = [[name, *(cell(row.get(target)) for target in targets)] for name, row in digests.items()]
    reference = "the oracle" if result["oracle_sha256"] else "the first run"
    return Table(rows, ["variation", *targets], f"Against {reference}")


def _binaries(targets: list[dict[str, Any]]) -> Table:
    is_rebuilt = any(target["reproducible"] is not None for target in targets)
    rows = [
        [
            target["target"],
            (f"under {target['emulator']}" if target["emulated"] else "natively")
            if target["ran"]
            else "not run",
            target["bytes"],
            target["static"],
            *[target["reproducible"]] * is_rebuilt,
            target["sha256"],
        ]
        for target in targets
    ]
    return Table(
        rows, ["target", "ran", "bytes", "static", *["reproducible"] * is_rebuilt, "SHA-256"], "Binaries"
    )


def faults(report: Report) -> Faults:
    result = report.result
    if result.get("once"):
        return {
            "an output that is not the locked one": result["lock"] is not None,
            "a change to a file of the protocol": report.protocol is not None or BOUND.get() is not None,
            "an output that changes between runs": False,
            "a file that the command reads without naming it": False,
        }
    varied = {run["variation"] for run in result["runs"]} - {"control"}
    targets = {run["target"] for run in result["runs"]}
    runs = f"{counted(len(result['runs']), 'run')} with {counted(len(varied), 'variation')}"
    return {
        f"an output that changes over {runs}": len(result["runs"]) > 1,
        "one that depends on the architecture": len(targets) > 1,
        "one that is always wrong in the same way": result["oracle_sha256"] is not None,
        "a rare race": False,
        "a cause that was not varied": False,
    }
