"""Many calls of the library in one process: does the output change, or the memory grow?"""

import json
import pickle
import subprocess
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

from audit.checks.determinism import hard_cases, worker
from audit.checks.synthetic.check import lines
from audit.errors import AuditError
from audit.oracle.definition import first_occurrences
from audit.progress import Progress
from audit.report import Verdict

# The paper's figure, after 28,800 iterations.
_DRIFT_BYTES_MAX = 400_000
# A leak comes with each call, so many short calls find it sooner than a few long ones.
_DEFAULT_RECORDS = 2_000


@dataclass(frozen=True)
class Soak:
    verdict: Verdict
    result: dict[str, Any]
    memory: dict[str, int]
    notes: list[str]


def default_records() -> list[bytes]:
    dataset = [line[:-1] for line in lines(records=_DEFAULT_RECORDS, unique_count=_DEFAULT_RECORDS // 2)]
    return dataset + hard_cases.small_records()


def run_soak(records: list[bytes], iterations: int, scratch: Path) -> Soak:
    path = scratch / "soak.pickle"
    path.write_bytes(pickle.dumps(records))
    command = worker.command("soak", path, iterations)
    with (
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as done,
        Progress("soaking", iterations) as progress,
    ):
        assert done.stdout is not None
        try:
            while (line := done.stdout.readline()) == b"\n":
                progress.advance(worker.ITERATIONS_PER_LINE)
        except BaseException:
            done.kill()
            raise
    if done.returncode != 0:
        raise AuditError(f"the soak's process ended with status {done.returncode}")
    measured = json.loads(line)
    expected = worker.digest_of(list(compress(records, first_occurrences(records, set()))))
    start, middle, end = measured["resident_bytes"]

    verdict: Verdict = "pass"
    notes = []
    if end - start >= _DRIFT_BYTES_MAX:
        # An allocator takes a step now and then. A leak keeps going.
        is_steady = min(middle - start, end - middle) >= (end - start) / 4
        verdict = "fail" if is_steady else "inconclusive"
        how = "steadily" if is_steady else "but not steadily, so a longer soak must decide"
        notes.append(
            f"In the soak, memory grew by {end - start:,} bytes, more than the paper's 0.4 MB, {how}."
        )
    if list(measured["digests"]) != [expected]:
        verdict = "fail"
        notes.append("In the soak, the library's output was not always the oracle's.")
    return Soak(
        verdict,
        {
            "iterations": iterations,
            "records": len(records),
            "digests": measured["digests"],
            "oracle_sha256": expected,
        },
        {"soak_start_bytes": start, "soak_end_bytes": end, "soak_drift_bytes": end - start},
        notes,
    )
