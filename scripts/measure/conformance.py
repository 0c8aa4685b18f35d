"""Writes reports/conformance.md from real runs of `audit conformance` on the tools found on PATH."""

import platform
import shlex
import shutil
import subprocess
from collections import defaultdict
from typing import Any, NamedTuple

from audit.checks.conformance.check import conformance
from audit.files import replacing
from audit.version import __version__
from measure.command import run_command
from measure.machine import REPORTS

_NAMED_CASES_MAX = 8
_QUOTED_CHARS_MAX = 70


class Tool(NamedTuple):
    command: str | None
    program: str = ""
    version_arguments: str = "--version"
    unordered: bool = False


_TOOLS = [
    Tool(None),
    Tool("LC_ALL=C gawk '!s[$0]++'", "gawk"),
    Tool("mawk '!s[$0]++'", "mawk", "-W version"),
    Tool("LC_ALL=C sort -u", "sort"),
    Tool("LC_ALL=C sort -u", "sort", unordered=True),
    Tool("uniq", "uniq"),
    Tool("perl -ne 'print unless $s{$_}++'", "perl", "-e 'print $^V'"),
    Tool("perl -lne 'print unless $s{$_}++'", "perl", "-e 'print $^V'"),
    Tool("python3 -c 'import sys; sys.stdout.buffer.writelines(dict.fromkeys(sys.stdin.buffer))'", "python3"),
    Tool("python3 -c 'import sys; sys.stdout.writelines(dict.fromkeys(open(0)))'", "python3"),
    Tool("huniq", "huniq"),
    Tool("dedupe", "dedupe", ""),
    Tool("rling stdin stdout", "rling", ""),
]

_INTRODUCTION = """# Conformance results

What [`audit conformance`](../docs/conformance.md) finds in common tools, at its default seed, on {machine}.
`scripts/report conformance` writes this page from the tools on `PATH`, and
`audit conformance --command CMD` repeats one row. `dedupe` is the one from kpu/preprocess.

A failure is a departure from [the byte-exact definition](../docs/records.md). It need not be a bug by the
tool's own terms: `uniq` promises only adjacent repeats, and a tool may fold CRLF or keep only hashes
on purpose.

| Command | Version | Verdict | Hard cases passed | Random cases passed |
|---|---|---|--:|--:|"""


def _code(text: str) -> str:
    text = text if len(text) <= _QUOTED_CHARS_MAX * 2 else text[:_QUOTED_CHARS_MAX] + "…"
    text = text.replace("|", "\\|")
    return f"`` {text} ``" if "`" in text else f"`{text}`"


def _version(tool: Tool) -> str:
    if tool.command is None:
        return __version__
    if not tool.version_arguments:
        return "not printed"
    arguments = [tool.program, *shlex.split(tool.version_arguments)]
    done = subprocess.run(arguments, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    return done.stdout.partition("\n")[0].partition(",")[0] or "not printed"


def _failure_rows(failures: list[dict[str, Any]]) -> list[str]:
    by_kind = defaultdict(list)
    for failure in failures:
        by_kind[failure["kind"].replace("_", " ")].append(failure)
    rows = ["| Violation | Cases | Shrunk input |", "|---|---|---|"]
    for kind, alike in by_kind.items():
        is_folded = len(alike) > _NAMED_CASES_MAX
        for failure in alike[:1] if is_folded else alike:
            cases = f"{failure['case']}, and {len(alike) - 1} more" if is_folded else failure["case"]
            ending = "" if failure["ends_with_delimiter"] else ", with no final newline"
            rows.append(f"| {kind} | {cases} | {', '.join(map(_code, failure['input']))}{ending} |")
    return rows


def main() -> None:
    """Audits each tool that is installed, and saves the page."""
    summary = [_INTRODUCTION.format(machine=f"{platform.system()} {platform.machine()}")]
    details = []
    for tool in _TOOLS:
        name = _code(tool.command or "merlin-dedup")
        if tool.unordered:
            name += " with `--unordered`"
        if tool.program and not shutil.which(tool.program):
            summary.append(f"| {name} | not installed | not run | | |")
            continue
        report = conformance(command=tool.command, unordered=tool.unordered)
        result = report.result
        hard, drawn = list(result["hard_cases"].values()), result["random_cases"]
        summary.append(
            f"| {name} | {_version(tool)} | {report.verdict} | {hard.count('pass')} of {len(hard)} "
            f"| {drawn - result['random_cases_failed']} of {drawn} |"
        )
        if result["failures"]:
            details += ["", f"## {name}", "", *_failure_rows(result["failures"])]
    with replacing(REPORTS / "conformance.md") as page:
        page.write("\n".join([*summary, *details, ""]).encode())


if __name__ == "__main__":
    run_command(main, "report conformance")
