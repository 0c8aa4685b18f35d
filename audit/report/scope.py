"""What a run could have caught and what it could not, in one line, worked out from its result."""

from audit.report.blocks import listed
from audit.report.layout import layout_of
from audit.report.model import Report

# Each kind of fault, and whether this run would have shown it.
Faults = dict[str, bool]


def scope_of(report: Report) -> str | None:
    if (layout := layout_of(report)) is None:
        return None
    faults: Faults = layout.faults(report)
    caught, missed = ([name for name, shows in faults.items() if shows is side] for side in (True, False))
    if not caught:
        return f"This run could not catch {listed(missed, 'or')}."
    return f"This run could have caught {listed(caught, 'or')}. It could not catch {listed(missed, 'or')}."


def kept_repeat(repeats: int, where: str = "") -> Faults:
    if repeats:
        return {f"a kept repeat ({repeats:,} to remove{where})": True}
    return {f"a kept repeat (there is none to remove{where})": False}
