"""Measures the time and peak memory of runs that outgrow `--memory`."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from tabulate import tabulate

from audit.errors import AuditError
from audit.native.binary import BINARY
from measure import machine, watch
from measure.command import publish, run_command

_LIMIT = "128M"
_RESIDENT_BYTES_MAX = 200_000_000
_GROWTH_MAX = 12
_LARGE_BYTES = 2_000_000_000
_RECORD_BYTES = 200
_COPY_COUNT = 50_000_000
_BLOCK_RECORDS = 50_000
# A child's peak begins at its parent's size, so the parent must be a small one.
_TIMER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - started, peak_bytes, file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def memory(
    out: Annotated[
        Path | None, typer.Option(file_okay=False, help="Also save memory.md and .json in this folder.")
    ] = None,
    scale: Annotated[float, typer.Option(min=0.0001, help="Of the generated files; 1 is 2.5 GB.")] = 1.0,
    rounds: Annotated[int, typer.Option(min=1, help="Timed runs of the binary on each input.")] = 3,
) -> None:
    """Runs merlin-dedup and audit equivalence under --memory 128M, and prints a Markdown page."""
    with tempfile.TemporaryDirectory(prefix="merlin-audit-") as name:
        folder = Path(name)
        count = int(_LARGE_BYTES * scale) // _RECORD_BYTES
        tenth, large = _records(folder / "tenth.txt", count // 10), _records(folder / "large.txt", count)
        copies = _copies(folder / "copies.txt", int(_COPY_COUNT * scale))
        inputs = {
            "tenth": [tenth],
            "large": [large],
            "copies": [copies],
            "tenth, then copies": [tenth, copies],
        }
        runs = [_binary_run(name, paths, rounds) for name, paths in inputs.items()]
        digests = {run["input"]: run["sha256"] for run in runs}
        runs += [_audit_run(name, inputs[name], digests[name]) for name in ("large", "tenth, then copies")]
    results = {"environment": machine.describe(), "scale": scale, "rounds": rounds, "runs": runs}
    publish("memory", results, _page(results), out)
    if not all(run["same_digest"] for run in runs):
        raise AuditError("a digest differs")


def _records(path: Path, count: int) -> Path:
    """Drawn from a pool twice their number, so that about a fifth are repeats, most of them far apart."""
    rng, filler = np.random.default_rng(6), b"." * (_RECORD_BYTES - 13) + b"\n"
    with path.open("wb") as file:
        for start in range(0, count, _BLOCK_RECORDS):
            numbers = rng.integers(2 * count, size=min(_BLOCK_RECORDS, count - start)).tolist()
            file.write(b"".join([b"%012d%s" % (number, filler) for number in numbers]))
        os.fsync(file.fileno())
    return path


def _copies(path: Path, count: int) -> Path:
    with path.open("wb") as file:
        file.writelines(
            b"again\n" * min(_BLOCK_RECORDS, count - at) for at in range(0, count, _BLOCK_RECORDS)
        )
        os.fsync(file.fileno())
    return path


def _timed(paths: Sequence[Path], limit: str) -> dict[str, Any]:
    command = [
        sys.executable,
        "-S",
        "-c",
        _TIMER,
        str(BINARY),
        "--stats",
        f"--memory={limit}",
        *map(str, paths),
    ]
    with tempfile.TemporaryFile() as output:
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
        if done.returncode:
            raise AuditError(done.stderr.partition("\n")[0])
        output.seek(0)
        digest = hashlib.file_digest(output, "sha256").hexdigest()
    line, timing = done.stderr.splitlines()
    seconds, peak_bytes = timing.split()
    return {**json.loads(line), "seconds": float(seconds), "peak_bytes": int(peak_bytes), "sha256": digest}


def _binary_run(name: str, paths: Sequence[Path], rounds: int) -> dict[str, Any]:
    print(f"merlin-dedup: {name}", file=sys.stderr)
    unlimited = _timed(paths, "1T")
    runs = sorted((_timed(paths, _LIMIT) for _ in range(rounds)), key=lambda run: run["seconds"])
    return {
        "program": "merlin-dedup",
        "input": name,
        **{key: runs[0][key] for key in ("bytes_in", "records", "unique_count")},
        "spilled": bool(runs[0]["spilled_bytes"]),
        "seconds": round(runs[len(runs) // 2]["seconds"], 3),
        "peak_bytes": max(run["peak_bytes"] for run in runs),
        "sha256": unlimited["sha256"],
        "same_digest": all(run["sha256"] == unlimited["sha256"] for run in runs),
    }


def _audit_run(name: str, paths: Sequence[Path], digest: str) -> dict[str, Any]:
    print(f"audit equivalence: {name}", file=sys.stderr)
    folder = paths[0].parent
    measured = watch.run_audit(["equivalence", *map(str, paths), "--memory", _LIMIT], folder, folder)
    report, result = measured.report, measured.report["result"]
    return {
        "program": "audit equivalence",
        "input": name,
        **{key: result[key] for key in ("bytes_in", "records", "unique_count")},
        "spilled": report["environment"]["spilled"],
        "seconds": round(measured.seconds, 3),
        "peak_bytes": measured.peak_memory_bytes,
        "peak_disk_bytes": measured.peak_disk_bytes,
        "sha256": result["output_sha256"],
        "same_digest": report["verdict"] == "pass" and result["output_sha256"] == digest,
    }


def _page(results: dict[str, Any]) -> str:
    runs = results["runs"]
    tenth, large = runs[:2]
    growth = large["seconds"] / tenth["seconds"]
    peak_bytes = max(run["peak_bytes"] for run in runs if run["program"] == "merlin-dedup")
    rows = [
        [
            f"`{run['program']}`",
            run["input"],
            f"{run['bytes_in'] / 1e6:,.0f}",
            *(f"{run[key]:,}" for key in ("records", "unique_count")),
            "yes" if run["spilled"] else "no",
            f"{run['seconds']:.2f}",
            f"{run['peak_bytes'] / 1e6:.0f}",
            "same" if run["same_digest"] else "DIFFERS",
        ]
        for run in runs
    ]
    header = ["program", "input", "MB", "records", "unique", "spilled", "seconds", "peak MB", "digest"]
    targets = [
        ["The binary's peak, under 200 MB", f"{peak_bytes / 1e6:.0f} MB", peak_bytes < _RESIDENT_BYTES_MAX],
        ["Its time at ten times the input, 12× at most", f"{growth:.1f}×", growth <= _GROWTH_MAX],
    ]
    judged = [[name, figure, "met" if is_met else "missed"] for name, figure, is_met in targets]
    scaled = "" if results["scale"] == 1 else f" --scale {results['scale']:g}"
    sections = [
        f"# Under `--memory {_LIMIT}`",
        f"Made by `scripts/memory{scaled} --out reports`, on generated inputs. `tenth` and `large` are "
        f"lines of {_RECORD_BYTES} bytes, about a fifth of them repeats. `copies` is one line, repeated.",
        tabulate(rows, header, "github", disable_numparse=True),
        tabulate(judged, ["target", "measured", ""], "github"),
        f"The binary's time is the median of {results['rounds']} runs, with the output going to a file, "
        "and its peak is the most that the system saw resident. An audit is one run, and its peak is the "
        "sum of Python and the engine, sampled. Digests are compared with the binary's when it has no limit.",
        tabulate(results["environment"].items(), ["machine", ""], "github"),
    ]
    return "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    run_command(memory, "memory")
