"""One cell's figures and verdict."""

import math
from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from audit.checks.quality.copies import is_one_column_twice
from audit.checks.quality.statistics import Sample, sign_test, t_test, wilson
from audit.errors import AuditError
from audit.report import Verdict

# The raw and the deduplicated score. None is a score that could not be had.
Pair = tuple[float | None, float | None]
Role = Literal["test", "ablation", "control"]

_MARGIN_SHARE = 0.05
_ALPHA_MIN = 0.0001
_PAIRS_MAX = 10_000_000
# Scores that differ by less than this share of the range differ by rounding.
_TIE_SHARE = 1e-12
# Libraries' last digits vary with the machine, and `result` must not.
_DIGITS = 7


@dataclass
class Cell:
    name: str
    source: str
    family: str
    role: Role = "test"
    model: str | None = None
    pairs: list[Pair] = field(default_factory=list)
    # Whether deduplication changed each pair's prompt, where that is known.
    changes: list[bool] | None = None
    # The pairs, by position, in which both replies ended at the token limit.
    cut_pairs: frozenset[int] = frozenset()
    has_ids: bool = True
    # The pairs, by position, that repeat an earlier example, or seem to.
    copies: Collection[int] = ()
    # What else a saved run knows, under its keys in the report.
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def whole(self) -> list[tuple[float, float]]:
        return [(raw, deduped) for raw, deduped in self.pairs if raw is not None and deduped is not None]

    def without_copies(self) -> "Cell":
        kept = [at for at in range(len(self.pairs)) if at not in self.copies]
        return replace(
            self,
            pairs=[self.pairs[at] for at in kept],
            changes=self.changes and [self.changes[at] for at in kept],
            cut_pairs=frozenset(new for new, at in enumerate(kept) if at in self.cut_pairs),
            copies=(),
        )


@dataclass(frozen=True)
class Criteria:
    margin: float
    alpha: float
    low: float
    high: float

    @classmethod
    def of(cls, margin: float | None, alpha: float, score_range: tuple[float, float] = (0, 1)) -> "Criteria":
        low, high = score_range
        if not (low < high and math.isfinite(high - low)):
            raise AuditError("--score-range takes the lowest possible score, then the highest")
        margin = _MARGIN_SHARE * (high - low) if margin is None else margin
        if not 0 < margin < high - low:
            raise AuditError(f"--margin is a loss of score, above 0 and below {high - low:g}, not {margin:g}")
        if not _ALPHA_MIN <= alpha < 0.5:
            raise AuditError(f"--alpha must be at least {_ALPHA_MIN:g} and below 0.5, not {alpha:g}")
        return cls(margin, alpha, low, high)

    @property
    def span(self) -> float:
        return self.high - self.low

    def share(self, raw: float, deduped: float) -> float:
        """The difference, as a share of the range."""
        share = (deduped - raw) / self.span
        return share if abs(share) > _TIE_SHARE else 0.0

    def worst_shares(self, pairs: Sequence[Pair]) -> list[float]:
        """A missing score may be missing because of deduplication, so a bound assumes the worst of it."""
        return [
            self.share(self.high if raw is None else raw, self.low if deduped is None else deduped)
            for raw, deduped in pairs
        ]

    def is_within_margin(self, sample: Sample) -> bool:
        return sample.p_at_most(-self.margin / self.span) <= self.alpha


def judge(cell: Cell, criteria: Criteria, family_size: int) -> dict[str, Any]:
    whole = cell.whole
    scores = [score for pair in cell.pairs for score in pair if score is not None]
    is_bounded = all(criteria.low <= score <= criteria.high for score in scores)
    shares = [criteria.share(*pair) for pair in whole]
    level = criteria.alpha / family_size
    verdict, reason = _verdict(cell, criteria, shares, level, is_bounded)
    figures = {
        "cell": cell.name,
        "model": cell.model,
        "source": cell.source,
        "family": cell.family,
        "role": cell.role,
        "verdict": verdict,
        "reason": reason,
        "n": len(whole),
        "missing": len(cell.pairs) - len(whole),
        **_description(whole, shares, criteria),
        "threshold": level,
        "delta_ci": _interval(cell.pairs, criteria) if whole and is_bounded else None,
        "n_needed": _pairs_needed(cell, shares, criteria, level) if reason == "too_few_pairs" else None,
        **_changed_alone(cell, criteria, is_bounded),
        **cell.facts,
    }
    return {name: _rounded(value) for name, value in figures.items()}


def _verdict(
    cell: Cell, criteria: Criteria, shares: list[float], level: float, is_bounded: bool
) -> tuple[Verdict, str]:
    if not shares:
        return "inconclusive", "no_pairs"
    if cell.changes is not None and not any(cell.changes):
        return "inconclusive", "nothing_changed"
    if _is_significant_loss(shares, len(shares), level, is_bounded):
        return "fail", "significant_loss"
    if not is_bounded:
        return "inconclusive", "out_of_range"
    is_within_margin = criteria.is_within_margin(Sample.of(criteria.worst_shares(cell.pairs)))
    for reason, falls in _largest_falls(cell, criteria).items():
        if -math.fsum(falls) / len(falls) <= criteria.margin / criteria.span + _TIE_SHARE:
            return "inconclusive", reason
        if is_within_margin and not _is_significant_loss(falls, len(falls), level, True):
            return "inconclusive", reason
    if is_within_margin:
        doubt = _doubt(cell, criteria, level)
        return ("inconclusive", doubt) if doubt else ("pass", "within_margin")
    would_pass = criteria.is_within_margin(Sample.of(shares))
    return "inconclusive", "missing_scores" if would_pass else "too_few_pairs"


def _doubt(cell: Cell, criteria: Criteria, level: float) -> str | None:
    """Why scores that pass may be no evidence."""
    if cell.changes is None and is_one_column_twice(cell.whole, criteria.span):
        return "same_scores"
    if cell.copies:
        rest = cell.without_copies()
        if _verdict(rest, criteria, [criteria.share(*pair) for pair in rest.whole], level, True)[0] != "pass":
            return "copied_rows"
    return None


def _largest_falls(cell: Cell, criteria: Criteria) -> dict[str, list[float]]:
    """The differences if deduplication had ruined every answer that it could. A pass means something only
    if that would have gone past the margin, and failed. Each reason rules out more pairs than the last."""
    falls = [criteria.share(criteria.high if raw is None else raw, criteria.low) for raw, _ in cell.pairs]
    can_fall = {
        "nothing_to_lose": [True] * len(falls),
        "too_few_changed": cell.changes or [True] * len(falls),
        "cut_short": [at not in cell.cut_pairs for at in range(len(falls))],
        "missing_scores": [None not in pair for pair in cell.pairs],
    }
    by_reason = {}
    for reason, flags in can_fall.items():
        by_reason[reason] = falls = [fall * flag for fall, flag in zip(falls, flags, strict=True)]
    return by_reason


def _is_significant_loss(shares: list[float], n: int, level: float, is_bounded: bool) -> bool:
    """In n pairs of these proportions. The sign test is blind to a few large losses among many small
    gains, so the bound is asked too. Each is held to one side of `level`, so both together keep to it."""
    if math.fsum(shares) >= 0:
        return False
    wins, losses = (round(count * n / len(shares)) for count in _wins_and_losses(shares))
    if losses > wins and sign_test(wins, losses) < level:
        return True
    return is_bounded and Sample.of([-share for share in shares]).resized(n).p_at_most(0) < level / 2


def _pairs_needed(cell: Cell, shares: list[float], criteria: Criteria, level: float) -> int | None:
    """How many pairs of the same proportions would give a pass or a fail."""
    sample = Sample.of(shares)
    *_, falls = _largest_falls(cell, criteria).values()

    def settles(n: int) -> bool:
        passes = criteria.is_within_margin(sample.resized(n)) and _is_significant_loss(falls, n, level, True)
        return passes or _is_significant_loss(shares, n, level, True)

    enough = 2 * len(shares)
    while not settles(enough):
        enough *= 2
        if enough > _PAIRS_MAX:
            return None
    return bisect_left(range(enough), True, lo=enough // 2 + 1, key=settles)


def _wins_and_losses(shares: Sequence[float]) -> tuple[int, int]:
    return sum(share > 0 for share in shares), sum(share < 0 for share in shares)


def _description(whole: list[tuple[float, float]], shares: list[float], criteria: Criteria) -> dict[str, Any]:
    n = len(whole)
    wins, losses = _wins_and_losses(shares)
    raw, deduped = [pair[0] for pair in whole], [pair[1] for pair in whole]
    is_binary = {*raw, *deduped} <= {0, 1} and n > 0
    return {
        "raw_mean": math.fsum(raw) / n if n else None,
        "deduped_mean": math.fsum(deduped) / n if n else None,
        "delta": round(math.fsum(shares) / n, 12) * criteria.span if n else None,
        "wins": wins,
        "losses": losses,
        "ties": n - wins - losses,
        "sign_p": sign_test(wins, losses) if n else None,
        "t_p": t_test(shares),
        "raw_ci": list(wilson(raw.count(1), n)) if is_binary else None,
        "deduped_ci": list(wilson(deduped.count(1), n)) if is_binary else None,
    }


def _interval(pairs: Sequence[Pair], criteria: Criteria) -> list[float]:
    """Each end is a one-sided bound at alpha."""
    swapped = [(deduped, raw) for raw, deduped in pairs]
    return [_lower_bound(pairs, criteria), -_lower_bound(swapped, criteria)]


def _lower_bound(pairs: Sequence[Pair], criteria: Criteria) -> float:
    return Sample.of(criteria.worst_shares(pairs)).lower_bound(criteria.alpha) * criteria.span


def _changed_alone(cell: Cell, criteria: Criteria, is_bounded: bool) -> dict[str, Any]:
    """Prompts that did not change pull a cell towards a pass, so the others get an interval of their own."""
    changed = [pair for pair, is_changed in zip(cell.pairs, cell.changes or (), strict=False) if is_changed]
    return {
        "changed": None if cell.changes is None else len(changed),
        "changed_delta_ci": _interval(changed, criteria) if changed and is_bounded else None,
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(member) for member in value]
    if isinstance(value, dict):
        return {name: _rounded(member) for name, member in value.items()}
    return float(f"{value:.{_DIGITS}g}") + 0.0 if isinstance(value, float) else value
