"""Sets span pointers beside Headroom's span function, and prints reports/spans.md. Needs `tiktoken`.

It exits with 1 if a conversation does not restore, an audit fails, or Headroom saves more on a set.
"""

import argparse
import json
import shlex
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import audit
from audit.context.slots import Slots
from audit.context.text import byte_count
from audit.report.blocks import Block, Table, Text
from audit.report.markdown import render_blocks
from measure.agent_runs import COMMITS, SETS, TAU_BENCH, TAU_BENCH_ABOUT, Chat

ENCODING = "o200k_base"
SUBJECT = Path(__file__).with_name("headroom_spans.py")
COMMAND = """\
python -m venv HEADROOM && HEADROOM/bin/pip install headroom-ai=={version}
.venv/bin/pip install tiktoken
scripts/report agent_runs CLONES tau-bench-gpt-4o-airline.json SETS
scripts/report span_savings SETS HEADROOM/bin/python > reports/spans.md"""

Units = dict[str, Callable[[str], int]]


def chats_in(lines: bytes) -> list[Chat]:
    return [json.loads(line)["messages"] for line in lines.splitlines()]


def measure(path: Path, peer: list[str], units: Units) -> Counter[Any]:
    lines = path.read_bytes()
    peers = chats_in(subprocess.run(peer, input=lines, stdout=subprocess.PIPE, check=True).stdout)
    counts: Counter[Any] = Counter()
    for chat, theirs in zip(chats_in(lines), peers, strict=True):
        ours = json.loads(json.dumps(audit.dedup_messages(chat, unit="span")))
        half = len(chat) // 2
        counts["runs"] += 1
        counts["restored"] += audit.restore_messages(ours) == chat
        counts["stable"] += audit.dedup_messages(chat[:half], unit="span") == ours[:half]
        for unit, size_of in units.items():
            whole, our_size, their_size = (
                sum(size_of(slot.text) for slot in Slots(form).all()) for form in (chat, ours, theirs)
            )
            counts.update(
                {(unit, "in"): whole, (unit, "ours"): whole - our_size, (unit, "peer"): whole - their_size}
            )
            counts[unit, "behind"] += our_size > their_size
            counts[unit, "longer"] += our_size > whole
    for side, command in (("ours", None), ("peer", shlex.join(peer))):
        counts["violations", side] = audit.check_context(path, command=command).result["violations"]
    return counts


def holds(counts: Counter[Any], units: Units) -> bool:
    return (
        counts["runs"] == counts["restored"] == counts["stable"]
        and not counts["violations", "ours"]
        and all(counts[unit, "ours"] >= counts[unit, "peer"] for unit in units)
    )


def blocks(results: dict[str, Counter[Any]], units: Units) -> Iterator[Block]:
    for unit in units:
        rows = [
            [
                name,
                *(got[unit, key] for key in ("in", "ours", "peer")),
                *(f"{got[unit, key] / got[unit, 'in']:.1%}" for key in ("ours", "peer")),
                f"{got[unit, 'behind']} of {got['runs']}",
            ]
            for name, got in results.items()
        ]
        sides = ["spans save", "Headroom saves", "spans", "Headroom", "runs where Headroom saves more"]
        yield Table(rows, ["set", unit, *sides], unit.capitalize())
    keys = (
        "runs",
        "restored",
        "stable",
        ("tokens", "longer"),
        ("violations", "ours"),
        ("violations", "peer"),
    )
    yield Table(
        [[name, *(got[key] for key in keys)] for name, got in results.items()],
        ["set", "runs", "restored", "stable", "grew in tokens", "violations", "Headroom's violations"],
        "Checks",
    )
    yield Text(
        "A run is restored from its shortened form alone, after a trip through JSON. It is stable if its "
        "first half, shortened alone, comes out the same. Violations are those that audit context finds."
    )
    sources = [
        [name, one.about, f"{one.repository} at {COMMITS[one.repository][:7]}"] for name, one in SETS.items()
    ]
    yield Table([*sources, [TAU_BENCH, *TAU_BENCH_ABOUT]], ["set", "what it is", "from"], "Sets")


def main() -> int:
    import tiktoken

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, help="the folder that agent_runs.py wrote")
    parser.add_argument("python", help="the Python of an environment that has headroom-ai")
    options = parser.parse_args()
    encoding = tiktoken.get_encoding(ENCODING)
    units: Units = {"bytes": byte_count, "tokens": lambda text: len(encoding.encode_ordinary(text))}
    asking = "import importlib.metadata as m; print(m.version('headroom-ai'))"
    version = subprocess.check_output([options.python, "-c", asking], text=True).strip()
    peer = [options.python, str(SUBJECT)]
    results = {name: measure(options.sets / f"{name}.jsonl", peer, units) for name in (*SETS, TAU_BENCH)}
    missed = [name for name, counts in results.items() if not holds(counts, units)]
    print("# What span pointers save\n")
    print(
        f"These sets miss a target: {', '.join(missed)}.\n"
        if missed
        else f"On each of {len(results)} sets of public agent runs, spans save at least as much as "
        "Headroom's span function, in bytes and in tokens, and every run restores.\n"
    )
    print(render_blocks(blocks(results, units)))
    print(METHOD.format(version=version, encoding=ENCODING))
    print(f"```sh\n{COMMAND.format(version=version)}\n```")
    return 1 if missed else 0


METHOD = """\
## Method and limits

- Each run is shortened once, as its last request. Sizes count the text of all messages, system and assistant
  turns too, but no tool calls, tool definitions or JSON. Tokens are those of tiktoken's `{encoding}`.
- The peer is `dedup_blocks` of headroom-ai {version}, with its defaults, on every user turn and tool result.
  Headroom has other compressors, which were not run.
- The rules for spans were tuned on public runs such as these, so your traffic may differ.
  `audit serve --measure-only` counts its saving.
- `CLONES` holds a clone of each repository above but tau-bench, whose file is its
  `historical_trajectories/gpt-4o-airline.json`.
- Fewer tokens are not the same answers: see [a small model's](span-quality.md).
"""

if __name__ == "__main__":
    sys.exit(main())
