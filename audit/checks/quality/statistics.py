"""The paper's tests (§3.10), and a confidence bound on the mean of paired differences.

The bound is Gaffke's. The normal, t and bootstrap bounds are as narrow as the sample's spread, so a few
ties "prove" that nothing is lost. This one adds the worst possible difference to the sample, weights
all n + 1 values by a flat Dirichlet draw, and takes a quantile of the weighted mean. It needs only
independent, bounded scores, and on two-valued data it is the Clopper-Pearson bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

# More distinct differences than this are rounded outwards to as many levels, which only widens a bound.
_LEVELS_MAX = 1000
# The integral below is over log t, where the trapezoid rule is exact to about 1e-10 on this grid.
_LOG_STEP = 0.025
_FREQUENCIES = np.exp(np.arange(-26, 24, _LOG_STEP))
# Beyond this many standard deviations a tail is below 1e-9, and the grid would be too coarse.
_DEVIATIONS_MAX = 25
_SPREAD_MIN = 1e-12


def wilson(successes: int, n: int, confidence: float = 0.95) -> tuple[float, float]:
    interval = stats.binomtest(successes, n).proportion_ci(confidence, method="wilson")
    return float(interval.low), float(interval.high)


def sign_test(wins: int, losses: int) -> float:
    """Two-sided and exact. Ties are left out, and no difference at all gives 1."""
    return float(stats.binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0


def t_test(differences: Sequence[float]) -> float | None:
    """Two-sided. All ties give 1. None where it is undefined: one pair, or one difference throughout."""
    if len(differences) < 2:
        return None
    if max(differences) - min(differences) < _SPREAD_MIN:
        return None if any(differences) else 1.0
    return float(stats.ttest_1samp(differences, 0).pvalue)


@dataclass(frozen=True)
class Sample:
    """Differences from -1 to 1, as distinct values and how often each occurs."""

    values: NDArray[np.float64]
    counts: NDArray[np.float64]

    @classmethod
    def of(cls, differences: Sequence[float]) -> Self:
        values, counts = np.unique(np.asarray(differences, dtype=float), return_counts=True)
        if len(values) > _LEVELS_MAX:
            levels = np.linspace(values[0], values[-1], _LEVELS_MAX)
            values, counts = levels, np.bincount(np.searchsorted(levels, values, side="right") - 1, counts)
        return cls(values, counts.astype(float))

    def resized(self, n: int) -> Self:
        """The same proportions in n pairs."""
        return type(self)(self.values, self.counts * (n / self.counts.sum()))

    def p_at_most(self, mean: float) -> float:
        """The p-value of the hypothesis that the true mean is `mean` or less."""
        # The weighted mean is at most `mean` when a sum of gamma variables with these scales is at most 0.
        scales, shapes = np.append(self.values, -1) - mean, np.append(self.counts, 1)
        if scales.max() <= 0 or scales.min() >= 0:
            return float(scales.max() <= 0)
        scales /= math.sqrt(shapes @ scales**2)
        if abs(centre := shapes @ scales) > _DEVIATIONS_MAX:
            return float(centre < 0)
        # Gil-Pelaez inversion of that sum's characteristic function.
        products = np.outer(_FREQUENCIES, scales)
        integrand = np.sin(np.arctan(products) @ shapes) * np.exp(-0.5 * np.log1p(products**2) @ shapes)
        return float(np.clip(0.5 - integrand.sum() * _LOG_STEP / math.pi, 0, 1))

    def lower_bound(self, alpha: float) -> float:
        """The true mean is below this with probability at most alpha."""
        top = float(self.values.max(initial=-1))
        if top == -1:
            return top
        return float(optimize.brentq(lambda mean: self.p_at_most(mean) - alpha, -1, top, xtol=1e-10))
