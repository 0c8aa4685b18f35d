"""A saved run's scores, as cells."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from audit.checks.quality.cells import Cell, Role
from audit.checks.quality.copies import repeated
from audit.checks.quality.reasoning import ends_reasoning, is_opened_in_prompt
from audit.checks.quality.saved import Call, SavedRun

Entry = dict[str, Any]


def cells_of_run(run: SavedRun, source: str) -> Iterator[Cell]:
    run = replace(run, scores=run.scores | dict.fromkeys(_cut_while_reasoning(run), 0.0))
    groups: dict[str, list[Entry]] = {}
    for entry in run.entries.values():
        groups.setdefault(entry["cell"], []).append(entry)
    for name, entries in groups.items():
        role: Role = "ablation" if entries[0]["ablation"] else "test"
        cell = _cell(run, source, name, role, entries, "deduped")
        cell.changes = [entry["changed"] for entry in entries]
        cell.copies = repeated([entry["sha256"] for entry in entries])
        cell.facts |= {
            "multiplicity": _total(entries, "units") / max(1, _total(entries, "unique_units")),
            "raw_bytes": _total(entries, "raw_bytes"),
            "deduped_bytes": _total(entries, "deduped_bytes"),
            "noise": _noise(run, entries),
        }
        yield cell
        if controlled := [entry for entry in entries if "control" in entry["arms"]]:
            yield _cell(run, source, f"{name} (control)", "control", controlled, "control")


def _cut_while_reasoning(run: SavedRun) -> list[Call]:
    """Where the prompt opens the reasoning, such a reply has no mark. Only the others show what it is."""
    if not any(is_opened_in_prompt(reply["text"]) for reply in run.replies.values()):
        return []
    return [
        call for call in run.scores if _is_cut(run, call) and not ends_reasoning(run.replies[call]["text"])
    ]


def _cell(run: SavedRun, source: str, name: str, role: Role, entries: list[Entry], arm: str) -> Cell:
    raw, other = [_call(entry, "raw") for entry in entries], [_call(entry, arm) for entry in entries]
    # The paper holds its pass through the binary to be a family of its own.
    family = role if role != "test" else "binary" if run.settings.get("via_binary") else "primary"
    return Cell(
        name,
        source,
        family,
        role,
        model=run.settings.get("model"),
        pairs=[(run.scores.get(left), run.scores.get(right)) for left, right in zip(raw, other, strict=True)],
        cut_pairs=frozenset(
            at
            for at, pair in enumerate(zip(raw, other, strict=True))
            if all(_is_cut(run, one) for one in pair)
        ),
        facts={
            "failed_calls": sum(call in run.failures for call in raw + other),
            "raw_truncated": _truncated(run, raw),
            "deduped_truncated": _truncated(run, other),
            "cut_short": sum(_is_cut(run, call) for call in raw + other),
        },
    )


def _is_cut(run: SavedRun, call: Call) -> bool:
    return bool(run.replies.get(call, {}).get("cut_short"))


def _call(entry: Entry, arm: str) -> Call:
    return entry["cell"], entry["id"], arm


def _total(entries: list[Entry], name: str) -> int:
    return sum(entry[name] for entry in entries)


def _truncated(run: SavedRun, calls: list[Call]) -> int | None:
    flags = [run.replies[call].get("truncated") for call in calls if call in run.replies]
    return None if None in flags or not flags else sum(map(bool, flags))


def _noise(run: SavedRun, entries: list[Entry]) -> dict[str, Any] | None:
    """The paper's Table 9: how far the score moves when the same prompt is asked again."""
    ranges = []
    for entry in entries:
        calls = [_call(entry, arm) for arm in entry["arms"] if arm.startswith("raw")]
        if len(scores := [run.scores[call] for call in calls if call in run.scores]) > 1:
            ranges.append(max(scores) - min(scores))
    if not ranges:
        return None
    return {
        "examples": len(ranges),
        "varied": sum(map(bool, ranges)),
        "mean_range": sum(ranges) / len(ranges),
    }
