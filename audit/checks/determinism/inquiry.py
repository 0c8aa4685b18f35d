"""The method: control runs, then one variation at a time, and no blame without repeating the experiment."""

import time
from dataclasses import dataclass, field, replace

from audit.checks.determinism.outcomes import Outcome
from audit.checks.determinism.settings import CONTROL, Plan, Setting, Subject, Unavailable
from audit.checks.determinism.surroundings import stopped_clocks
from audit.progress import Progress

_CONTROL_COUNT = 3
# A program that tosses a coin gets through these, and the controls between, about once in a thousand audits.
_CONFIRMATION_COUNT = 4
_LATER = Setting("clock", "a second later")
# Coarse clocks, such as the one that dates files, lag by a few milliseconds.
_PAST_THE_SECOND_SECONDS = 0.02
_HANG_FACTOR, _HANG_SECONDS_MIN = 20, 10


@dataclass
class Findings:
    control: Outcome
    runs: list[tuple[Setting, Outcome]] = field(default_factory=list)
    controls_agree: bool = True
    culprits: list[str] = field(default_factory=list)
    # A run under each of these differed, but not every time.
    suspects: list[str] = field(default_factory=list)
    first_difference: tuple[Setting, Outcome] | None = None
    not_checked: list[str] = field(default_factory=list)
    has_timed_out: bool = False


class _Unsteady(Exception):
    """A control run differed from the first, so no variation can be blamed."""


def investigate(subject: Subject, plan: Plan, timeout_seconds: float, label: str) -> Findings:
    with Progress(label, unit="runs") as progress:
        return _Inquiry(subject, timeout_seconds, progress).conduct(plan)


class _Inquiry:
    def __init__(self, subject: Subject, timeout_seconds: float, progress: Progress) -> None:
        self._subject, self._timeout_seconds, self._progress = subject, timeout_seconds, progress
        started = time.monotonic()
        self._control = self._run(CONTROL)
        self._first_ended = time.monotonic()
        self._control_seconds = self._first_ended - started
        self._found = Findings(self._control, [(CONTROL, self._control)])

    def conduct(self, plan: Plan) -> Findings:
        found = self._found
        if self._control.failure:
            return found
        try:
            for _ in range(_CONTROL_COUNT - 1):
                self._repeat_control(is_listed=True)
            for entry in plan:
                if isinstance(entry, Unavailable):
                    found.not_checked.append(f"{entry.name}: {entry.reason}")
                else:
                    self._vary(entry)
            time.sleep(max(0, self._first_ended + 1 + _PAST_THE_SECOND_SECONDS - time.monotonic()))
            self._repeat_control(_LATER, is_listed=True)
        except _Unsteady:
            found.controls_agree = False
            found.suspects = []
            found.culprits = ["clock"] if self._follows_a_stopped_clock() or self._ticks() else []
            found.not_checked = ["the variations: none can be judged while the control runs differ"]
            found.runs = [run for run in found.runs if run[0] is CONTROL]
        found.suspects = [name for name in found.suspects if name not in found.culprits]
        return found

    def _run(self, setting: Setting) -> Outcome:
        limit = self._timeout_seconds
        if setting.may_hang:
            limit = min(limit, _HANG_SECONDS_MIN + _HANG_FACTOR * self._control_seconds)
        self._progress.advance()
        return self._subject.run(setting, limit)

    def _is_too_slow(self, setting: Setting, outcome: Outcome) -> bool:
        """A slow run says nothing about the output, for or against."""
        if outcome.status is None:
            self._found.not_checked.append(f"{setting.name}: it {outcome.failure}")
            self._found.has_timed_out = True
        return outcome.status is None

    def _repeat_control(self, setting: Setting = CONTROL, *, is_listed: bool = False) -> None:
        outcome = self._run(CONTROL)
        if self._is_too_slow(setting, outcome):
            return
        if outcome != self._control:
            self._found.runs.append((CONTROL, outcome))
            self._found.first_difference = (CONTROL, outcome)
            raise _Unsteady
        if is_listed:
            self._found.runs.append((setting, outcome))

    def _vary(self, setting: Setting) -> None:
        found = self._found
        outcome = self._run(setting)
        if self._is_too_slow(setting, outcome):
            return
        if outcome == self._control:
            if setting.missed_route and (reason := setting.missed_route(outcome.stats)):
                found.not_checked.append(f"{setting.name}: {reason}")
            else:
                found.runs.append((setting, outcome))
            return
        self._repeat_control()
        if setting.variation not in found.culprits:
            if setting.placebo and self._is_the_apparatus(setting.placebo, outcome):
                found.not_checked.append(f"{setting.name}: {_same_as(setting.placebo)}")
                return
            verdicts = found.culprits if self._is_confirmed(setting) else found.suspects
            verdicts += [setting.variation] * (setting.variation not in verdicts)
        found.runs.append((setting, outcome))
        found.first_difference = found.first_difference or (setting, outcome)

    def _is_the_apparatus(self, placebo: Setting, outcome: Outcome) -> bool:
        """It must hold every time, or a rare fault that struck twice would be excused."""
        return all(self._run(placebo) == outcome for _ in range(_CONFIRMATION_COUNT))

    def _is_confirmed(self, setting: Setting) -> bool:
        for _ in range(_CONFIRMATION_COUNT):
            outcome = self._run(setting)
            self._repeat_control()
            if outcome == self._control or outcome.status is None:
                return False
        return True

    def _follows_a_stopped_clock(self) -> bool:
        """The output is steady while the clock stands still, and another when it stands elsewhere."""
        seen: dict[int, Outcome] = {}
        clocks = stopped_clocks()
        # An uneven order, which a program that merely alternates does not follow.
        for which in (0, 0, 1, 0, 1, 1, 1, 0, 1, 0) if clocks else ():
            outcome = self._run(clocks[which])
            if outcome.status is None or seen.setdefault(which, outcome) != outcome:
                return False
        return bool(seen) and seen[0] != seen[1]

    def _ticks(self) -> bool:
        """For a clock that cannot be stopped: runs within one second agree, and each second has its own."""
        seen = [self._control]
        patient = replace(CONTROL, may_hang=True)
        for _ in range(_CONFIRMATION_COUNT - 1):
            time.sleep(1 + _PAST_THE_SECOND_SECONDS - time.time() % 1)
            outcome = self._run(patient)
            if outcome in seen or any(self._run(patient) != outcome for _ in range(_CONTROL_COUNT - 1)):
                return False
            seen.append(outcome)
        return True


def _same_as(placebo: Setting) -> str:
    return f"its output changed, but in the same way under {placebo.name}, so this is not the cause"
