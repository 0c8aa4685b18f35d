"""Claims about models' answers, and the statistics behind them."""

from itertools import count

from audit.checks.quality.statistics import Sample, sign_test, wilson
from measure.claims.model import Claim, Evidence, Finding, claim, judged, not_run

_HOSTED = "It needs the paper's four hosted models."
# Passes of 100, with the interval that the paper prints.
_TABLE_7 = {
    70: "60.0, 78.5",
    68: "58.0, 76.7",
    99: "94.6, 99.8",
    94: "87.5, 97.2",
    98: "93.0, 99.4",
    86: "77.9, 91.5",
}
_CELL_PAIRS = 50
_FAMILY_CELLS = 40


@claim("4.1, Table 4", "Mean quality changes by +0.0 points over 40 cells")
def aggregate(evidence: Evidence) -> Finding:
    cells = [cell for cell in evidence.saved("quality", "result")["cells"] if cell["role"] == "test"]
    changes = [f"{100 * cell['delta']:+.1f} points at ρ {cell['multiplicity']:.1f}" for cell in cells]
    return not_run(_HOSTED, f"{cells[0]['model']} on generated tasks: {', '.join(changes)}")


@claim("4.1", "No cell is significant after Bonferroni, so quality is kept")
def power(_: Evidence) -> Finding:
    losses = next(number for number in count(1) if sign_test(0, number) < 0.05 / _FAMILY_CELLS)
    bound = Sample.of([0.0] * _CELL_PAIRS).lower_bound(0.05)
    return judged(
        (losses - 1) / _CELL_PAIRS <= 0.05,
        f"In a cell of {_CELL_PAIRS}, {losses - 1} losses and no win ({(losses - 1) / _CELL_PAIRS:.0%})"
        f" are not significant. Even {_CELL_PAIRS} ties leave room for a loss of {-bound:.1%}",
        "A test that misses a large loss cannot show that there is none. Ours needs a bound on the loss.",
    )


@claim("4.2, Table 5", "RULER's worst cell loses 4.0 points, with a sign test of p = 0.500")
def worst_cell(_: Evidence) -> Finding:
    p = sign_test(0, 2)
    return judged(f"{p:.3f}" == "0.500", f"0 wins and 2 losses give p = {p:.3f}", "The arithmetic alone.")


@claim("4.4, Table 7", "Wilson 95% intervals for " + ", ".join(map(str, _TABLE_7)) + " of 100")
def intervals(_: Evidence) -> Finding:
    ours = {passes: ", ".join(f"{100 * end:.1f}" for end in wilson(passes, 100)) for passes in _TABLE_7}
    wrong = [
        f"{n} gives [{ours[n]}], not [{printed}]" for n, printed in _TABLE_7.items() if ours[n] != printed
    ]
    return judged(
        not wrong, "; ".join([f"{len(_TABLE_7) - len(wrong)} of {len(_TABLE_7)} match SciPy's", *wrong])
    )


@claim("4.4, Table 7", "Sign tests of p = 0.219 for 4 more passes, and 0.789 for 2 fewer")
def sign_tests(_: Evidence) -> Finding:
    def nearest(net: int, printed: float) -> tuple[int, int, float]:
        splits = [(fewer + max(net, 0), fewer + max(-net, 0)) for fewer in range(_CELL_PAIRS - 2)]
        return min(((*split, sign_test(*split)) for split in splits), key=lambda one: abs(one[2] - printed))

    found = {printed: nearest(net, printed) for net, printed in ((4, 0.219), (-2, 0.789))}
    return judged(
        all(round(p, 3) == printed for printed, (_, _, p) in found.items()),
        "; ".join(f"{wins} wins and {losses} losses give {p:.3f}" for wins, losses, p in found.values()),
        "The paper gives no wins and losses. These are the splits whose exact p is nearest to its own.",
    )


@claim("4.6, Table 9", "4 of 80 repeated calls vary at temperature 0")
def noise(evidence: Evidence) -> Finding:
    cells = [cell for cell in evidence.saved("quality", "result")["cells"] if cell.get("noise")]
    varied, examples = (sum(cell["noise"][key] for cell in cells) for key in ("varied", "examples"))
    return not_run(_HOSTED, f"{cells[0]['model']}: {varied} of {examples} vary")


def _hosted(section: str, paper: str) -> Claim:
    return Claim(section, paper, lambda _: not_run(f"{_HOSTED} 'audit quality run' has these tasks."))


SCORES = [
    _hosted("4.2, Table 5", "RULER's scores in 24 cells"),
    _hosted("4.3, Table 6", "LongBench's scores in 12 cells"),
    _hosted("4.4, Table 7", "HumanEval-Snowball's pass rates in 4 cells"),
    _hosted("4.5, Table 8", "149 and 148 of 200 pass with the binary in the pipeline"),
    _hosted("4.8, Table 11", "Line-level deduplication changes scores on code by -0.195 to +0.114"),
]
