"""Sets the careful and the eager span rules beside Headroom's, and prints reports/spans.md.

It exits with 1 if a conversation does not restore, an audit fails, or Headroom saves more than the eager
rules on a set.
"""

import argparse
import json
import shlex
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import audit
from audit.context.slots import Slots
from audit.context.text import byte_count
from audit.report.blocks import Block, Table, Text
from audit.report.markdown import render_blocks
from measure.agent_runs import COMMITS, LOGS, SETS, TAU_BENCH, TAU_BENCH_ABOUT, Chat, LogSet, RunSet

ENCODING = "o200k_base"
SUBJECT = Path(__file__).with_name("headroom_spans.py")
COMMAND = """\
python -m venv HEADROOM && HEADROOM/bin/pip install headroom-ai=={version}
scripts/report agent_runs CLONES tau-bench-gpt-4o-airline.json SETS
scripts/report span_savings SETS HEADROOM/bin/python > reports/spans.md"""
RULES = ("careful", "eager")
SIDES = (*RULES, "peer")
LOG_SETTINGS: dict[str, dict[str, Any]] = {
    "careful": {},
    "careful, --with-thinking": {"with_thinking": True},
    "eager, --with-thinking": {"careful": False, "with_thinking": True},
}

Units = dict[str, Callable[[str], int]]


def chats_in(lines: bytes) -> list[Chat]:
    return [json.loads(line)["messages"] for line in lines.splitlines()]


def measure(path: Path, peer: list[str], units: Units) -> Counter[Any]:
    lines = path.read_bytes()
    peers = chats_in(subprocess.run(peer, input=lines, stdout=subprocess.PIPE, check=True).stdout)
    counts: Counter[Any] = Counter()
    for chat, theirs in zip(chats_in(lines), peers, strict=True):
        forms = {"in": chat, "peer": theirs}
        counts["runs"] += 1
        for rules in RULES:
            shorten = partial(audit.dedup_messages, unit="span", careful=rules == "careful")
            forms[rules] = ours = json.loads(json.dumps(shorten(chat)))
            half = len(chat) // 2
            counts["restored", rules] += audit.restore_messages(ours) == chat
            counts["stable", rules] += shorten(chat[:half]) == ours[:half]
        for unit, size_of in units.items():
            sizes = {
                side: sum(size_of(slot.text) for slot in Slots(form).all()) for side, form in forms.items()
            }
            counts[unit, "in"] += sizes["in"]
            for side in SIDES:
                counts[unit, side] += sizes["in"] - sizes[side]
            counts[unit, "longer"] += any(sizes[rules] > sizes["in"] for rules in RULES)
    for side in SIDES:
        command = shlex.join(peer) if side == "peer" else None
        result = audit.check_context(path, command=command, careful=side != "eager").result
        counts.update({(key, side): result[key] for key in ("violations", "pointers")})
        counts["bill", side], counts["bill", "in"] = result["bill"]["saved"], result["bill"]["total"]
    return counts


def holds(counts: Counter[Any], units: Units) -> bool:
    return all(
        counts["runs"] == counts["restored", rules] == counts["stable", rules]
        and not counts["violations", rules]
        for rules in RULES
    ) and all(counts[unit, "eager"] >= counts[unit, "peer"] for unit in units)


def blocks(results: dict[str, Counter[Any]], units: Units) -> Iterator[Block]:
    sides = [*RULES, "Headroom"]
    totals = {
        **{unit: (unit, unit.capitalize()) for unit in units},
        "bill": ("input tokens' worth", "The bill"),
    }
    for unit, (header, title) in totals.items():
        rows = [
            [name, got[unit, "in"], *(f"{got[unit, side] / got[unit, 'in']:.1%}" for side in SIDES)]
            for name, got in results.items()
        ]
        yield Table(rows, ["set", header, *(f"{side} saves" for side in sides)], title)
    yield Text(
        "The bill is that of audit context, at its default prices: a cached token costs 0.1 of the input "
        "price, a new one 1.25, and one of output 5. It covers the request before each reply."
    )
    rows = [[name, *(got["pointers", side] for side in SIDES)] for name, got in results.items()]
    yield Table(rows, ["set", *sides], "Pointers")
    yield Table(
        [
            [
                name,
                got["runs"],
                *(min(got[key, rules] for rules in RULES) for key in ("restored", "stable")),
                got["tokens", "longer"],
                sum(got["violations", rules] for rules in RULES),
                got["violations", "peer"],
            ]
            for name, got in results.items()
        ],
        ["set", "runs", "restored", "stable", "grew in tokens", "violations", "Headroom's violations"],
        "Checks, under both sets of rules",
    )
    yield Text(
        "A run is restored from its shortened form alone, after a trip through JSON. It is stable if its "
        "first half, shortened alone, comes out the same. Violations are those that audit context finds."
    )


def logs_table(sets: Path) -> Table:
    """What `audit context` says of each agent's own files."""
    rows = []
    for name in LOGS:
        for label, options in LOG_SETTINGS.items():
            report = audit.check_context(sets / name, stable_prefix=True, **options)
            got, bill = report.result, report.result["bill"]
            shares = f"{got['bytes_saved'] / got['bytes_in']:.1%}", f"{bill['share']:.1%}"
            counted = f"{bill['recorded_requests']:,} of {bill['requests']:,}"
            rows.append(
                [name, label, report.verdict, got["conversations"], got["bytes_in"], *shares, counted]
            )
    headers = ["set", "rules", "verdict", "conversations", "bytes", "text saved", "bill saved"]
    return Table(rows, [*headers, "requests with the provider's counts"], "Agents' own logs")


def sources_table() -> Table:
    sets: dict[str, RunSet | LogSet] = {**SETS, **LOGS}
    rows = [
        [name, one.about, f"{one.repository} at {COMMITS[one.repository][:7]}"] for name, one in sets.items()
    ]
    return Table([*rows, [TAU_BENCH, *TAU_BENCH_ABOUT]], ["set", "what it is", "from"], "Sets")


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
    logs = logs_table(options.sets)
    missed += [str(name) for name, _, verdict, *_ in logs.rows if verdict != "pass"]
    print("# What span pointers save\n")
    print(
        f"These sets miss a target: {', '.join(missed)}.\n"
        if missed
        else "The careful rules are the proxy's default, and the eager ones are those of `dedup_messages`. "
        f"On each of {len(results)} sets of public agent runs, every run restores, and the eager rules save "
        "at least as much as Headroom's span function, in bytes and in tokens. The careful rules save less, "
        "with far fewer pointers.\n"
    )
    print(render_blocks([*blocks(results, units), logs, sources_table()]))
    print(METHOD.format(version=version, encoding=ENCODING))
    print(f"```sh\n{COMMAND.format(version=version)}\n```")
    return 1 if missed else 0


METHOD = """\
## Method and limits

- Each run is shortened once, as its last request. Sizes count the text of all messages, system and assistant
  turns too, but no tool calls, tool definitions or JSON. Tokens are those of tiktoken's `{encoding}`.
- The bill estimates a token at 4 bytes. The first two tables show how near that is on each set.
- Agents' own logs are checked with `--stable-prefix`. Only Claude Code's hold thinking.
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
