"""Checks `audit.dedup_messages` on recorded agent runs, and prints a Markdown report of what it saves."""

import argparse
import copy
import hashlib
import json
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import audit
from audit.report.blocks import Table
from audit.report.markdown import escape, render_blocks

Chat = list[dict[str, Any]]


def is_intact(messages: Chat, output: Chat) -> bool:
    """Putting back the text that each pointer names gives the input."""
    restored = []
    for number, message in enumerate(output):
        if pointer := re.match(r"\[same as message (\d+) above", message["content"] or ""):
            if int(pointer[1]) > number:
                return False
            message = {**message, "content": output[int(pointer[1]) - 1]["content"]}
        restored.append(message)
    return restored == messages


def measure(messages: Chat) -> dict[str, int]:
    before = copy.deepcopy(messages)
    output = audit.dedup_messages(messages)
    changed = [old["role"] for old, new in zip(messages, output, strict=True) if old != new]
    ends = [end for end in range(1, len(messages)) if messages[end - 1]["role"] != "assistant"]
    is_stable = all(audit.dedup_messages(messages[:end]) == output[:end] for end in ends)
    return {
        "runs": 1,
        "runs with their structure intact": messages == before and is_intact(messages, output),
        "runs with every prefix stable": is_stable,
        "runs that changed": bool(changed),
        "messages": len(messages),
        "tool results replaced": changed.count("tool"),
        "other turns replaced": len(changed) - changed.count("tool"),
        "bytes of message text": sum(len((message["content"] or "").encode()) for message in messages),
        "bytes saved": output.bytes_saved,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, help="tau-bench's JSON list of runs, with messages under `traj`")
    path = parser.parse_args().runs
    runs = [measure(run["traj"]) for run in json.loads(path.read_bytes())]
    totals: Counter[str] = Counter()
    for run in runs:
        totals.update({name: int(count) for name, count in run.items()})
    share = totals["bytes saved"] / totals["bytes of message text"]
    best = max(run["bytes saved"] / run["bytes of message text"] for run in runs)
    print("# `dedup_messages` on recorded agent runs\n")
    print(f"It saves {share:.2%} of all message text, and {best:.1%} in the run that repeats most.\n")
    print(render_blocks([Table(list(totals.items()), ["measure", "count"])]))
    print(f"Input: {escape(path.name)}, SHA-256 `{hashlib.sha256(path.read_bytes()).hexdigest()}`.\n")
    print("```sh\nscripts/report agent_histories RUNS.json > reports/agent-histories.md\n```")
    checks = (totals["runs with their structure intact"], totals["runs with every prefix stable"])
    return 0 if min(checks) == len(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
