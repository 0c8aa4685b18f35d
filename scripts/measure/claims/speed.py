"""Claims about time. Our machine is not the paper's, so a time is reproduced if ours is no longer."""

from typing import Any

from measure import latency, targets
from measure.claims.model import Claim, Evidence, Finding, claim, judged, not_run
from measure.contenders import OURS

_TABLE_1_MEDIANS = (1.29, 2.25, 1.61, 0.66, 3.69)
# What another processor and Python could explain.
_MACHINE_FACTOR_MAX = 3


def _route(name: str, paper: str, microseconds: float, reason: str = "") -> Claim:
    def check(evidence: Evidence) -> Finding:
        timing = evidence.saved("benchmark", "modes")[name]
        measured = f"median {timing['median']:,.2f} µs, p95 {timing['p95']:,.2f} µs"
        return judged(timing["median"] <= microseconds, measured, reason)

    return Claim("3.4, Table 2", paper, check)


ROUTES = [
    _route(latency.IN_PROCESS, "1.10 µs in process for 15 chunks", 1.1, "From Python, on fresh strings."),
    _route(
        latency.COUNTER,
        "5 to 30 µs by the binary's counter",
        30,
        "Ours includes set-up, reading and writing.",
    ),
    _route(latency.PIPES, "About 13 ms as a subprocess with pipes", 13_000, "The paper's is on Windows."),
    _route(latency.TEMPORARY_FILE, "About 21 ms with a temporary file", 21_000, "The paper's is on Windows."),
]


@claim("3.3, Table 1", f"set() takes {', '.join(map(str, _TABLE_1_MEDIANS))} µs on five workloads")
def set_latency(evidence: Evidence) -> Finding:
    medians = {
        (case["prompt"], case["strings"]): case["microseconds"][latency.SET]["median"]
        for case in evidence.saved("benchmark", "in_process")
        if case["alphabet"] == "ASCII"
    }
    fresh, cached = ([medians[one.name, kind] for one in latency.TABLE_1] for kind in ("fresh", "cached"))
    shown = [", ".join(f"{value:.2f}" for value in values) for values in (fresh, cached)]
    return judged(
        all(
            ours <= _MACHINE_FACTOR_MAX * theirs for ours, theirs in zip(fresh, _TABLE_1_MEDIANS, strict=True)
        ),
        f"{shown[0]} µs on fresh strings; {shown[1]} µs with cached hashes",
        "A string keeps its hash, so timing one list again skips reading it. A server's strings are fresh.",
    )


def _gigabytes_per_second(workload: dict[str, Any]) -> float:
    return float(workload["bytes"] / targets.contender(workload, OURS)["null"]["median"] / 1e9)


@claim("4.12, Table 12", "160 GB/s on 460 GB, and 6.7 to 190 GB/s on other corpora")
def throughput(evidence: Evidence) -> Finding:
    rates = [
        f"{one['workload']} {_gigabytes_per_second(one):.1f}"
        for one in evidence.saved("benchmark", "throughput")
    ]
    slow, fast = (460 / (minutes * 60) for minutes in (7, 5))
    return not_run(
        "It needs 16 or 192 cores and those corpora. The same section gives 5 to 7 minutes for the 460 GB,"
        f" which is {slow:.1f} to {fast:.1f} GB/s.",
        f"Whole process, in GB/s: {', '.join(rates)}",
    )


METHODS = Claim(
    "3.5, Table 3",
    "Lower overhead than prompt compression, embedding substitution and prompt caching",
    lambda _: not_run("The table compares in words, and has no measurement to repeat."),
)
