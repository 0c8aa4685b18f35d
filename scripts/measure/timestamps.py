"""Times stamps of folders beside sha256sum, and tries --public-roots on real authorities' stamps."""

import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer
from tabulate import tabulate

from audit import create_timestamp, verify_timestamp
from measure import machine
from measure.command import run_command

_AUDIT = str(Path(sys.executable).with_name("audit"))
# How many files each folder has, and their size in bytes.
_FOLDERS = [(4, 64 << 20), (1_000, 256 << 10), (100_000, 4 << 10), (100_000, 100), (10, 4 << 10)]
_FILES_PER_SUBFOLDER = 1_000
_STAMP_COUNT = 50

_PAGE = """\
# Timestamps

`TMPDIR=/dev/shm scripts/report timestamps --stamps DATA/stamps --out reports` makes this page. Each time is
of a whole command, with its files in memory, and is the median of {rounds} runs in turn with its peer's.
The authority is the tests' own, on loopback.

{machine}

## Folders

`timestamp create FOLDER` stands beside `find . -type f -exec sha256sum {{}} +`, and `timestamp verify FOLDER`
beside `sha256sum --quiet -c` on the same manifest. Times are in seconds.
The target is a ratio of at most 1.2.

{folders}

A small folder, or one of tiny files, misses the target. The last row shows what starting Python and checking
the stamp cost, whatever the folder holds. Beyond that, a tiny file's time goes on listing, opening and
reading it from Python, and hardly on hashing.

Large files are hashed on all cores by OpenSSL, which uses the processor's SHA instructions where it has them.
This `sha256sum` is {peer}; a build that uses OpenSSL too would be faster.

## Many stamps

One `timestamp verify` of {count} stamped documents takes {many:.2f} seconds. The target is under 5.
"""
_PUBLIC_PAGE = """
## Real authorities

With `--public-roots` and nothing else, {passed} of the {valid} valid stamps pass. The next column adds the
intermediates that came with a stamp, as `--untrusted`. The last trusts the stamp's own roots.

{table}

Sigstore's staging authority is for tests, so it is not among the public roots.
"""


def timestamps(
    out: Annotated[Path | None, typer.Option(file_okay=False, help="Also save timestamps.md here.")] = None,
    stamps: Annotated[
        Path | None, typer.Option(file_okay=False, help="A folder of public stamps, with cases.json.")
    ] = None,
    rounds: Annotated[int, typer.Option(min=1, help="Timed runs of each command.")] = 3,
    scale: Annotated[float, typer.Option(min=0.0001, help="Of the number of files and of large ones.")] = 1.0,
) -> None:
    """Prints a Markdown page."""
    authority, loopback = (
        import_module(f"tests.checks.timestamp.{name}") for name in ("authority", "loopback")
    )
    with tempfile.TemporaryDirectory(prefix="merlin-audit-") as name:
        home = Path(name)
        (root := home / "root.pem").write_bytes(authority.ROOT.pem)
        with loopback.serving(loopback.openssl_authority(home)) as server:
            rows = [_folder_row(count, size, scale, server.url, root, rounds) for count, size in _FOLDERS]
            many = _many(home, server.url, root, rounds)
    headers = ["files", "bytes in each", "create", "sha256sum", "ratio", "verify", "sha256sum -c", "ratio"]
    page = _PAGE.format(
        rounds=rounds,
        machine=tabulate(machine.describe("certifi").items(), ["machine", ""], "github"),
        folders=tabulate(rows, headers, "github", floatfmt=".2f", intfmt=","),
        peer=subprocess.check_output(["sha256sum", "--version"], text=True)
        .partition("\n")[0]
        .partition(" ")[2],
        count=_STAMP_COUNT,
        many=many,
    ) + (_public_roots(stamps) if stamps else "")
    print(page, end="")
    if out:
        (out / "timestamps.md").write_text(page, "utf-8")


def _seconds(command: Sequence[str | Path], folder: Path) -> float:
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def _folder_row(count: int, size: int, scale: float, url: str, root: Path, rounds: int) -> list[float]:
    if count < _FILES_PER_SUBFOLDER:
        size = max(1, int(size * scale))
    else:
        count = max(1, int(count * scale))
    with tempfile.TemporaryDirectory(prefix="merlin-audit-") as name:
        home = Path(name)
        body = random.Random(count).randbytes(size)
        for number in range(count):
            path = home / "study" / f"part-{number // _FILES_PER_SUBFOLDER}" / f"{number}.dat"
            if not number % _FILES_PER_SUBFOLDER:
                path.parent.mkdir(parents=True)
            path.write_bytes((b"%d" % number + body)[:size])
        times = []
        for _ in range(rounds):
            for old in home.glob("study.sha256*"):
                old.unlink()
            times.append(
                [
                    _seconds([_AUDIT, "timestamp", "create", "study", "--tsa", url, "--roots", root], home),
                    _seconds(["find", ".", "-type", "f", "-exec", "sha256sum", "{}", "+"], home / "study"),
                    _seconds([_AUDIT, "timestamp", "verify", "study", "--roots", root], home),
                    _seconds(["sha256sum", "--quiet", "-c", "../study.sha256"], home / "study"),
                ]
            )
    create, summed, verify, checked = map(statistics.median, zip(*times, strict=True))
    return [count, size, create, summed, create / summed, verify, checked, verify / checked]


def _many(home: Path, url: str, root: Path, rounds: int) -> float:
    documents = [home / f"protocol-{number}.md" for number in range(_STAMP_COUNT)]
    for document in documents:
        document.write_text(f"The plan of {document.name}.\n")
        create_timestamp(document, tsa=url, roots=root)
    command: list[str | Path] = [_AUDIT, "timestamp", "verify", *documents, "--roots", root]
    return statistics.median(_seconds(command, home) for _ in range(rounds))


def _public_roots(stamps: Path) -> str:
    rows = []
    for case in json.loads((stamps / "cases.json").read_bytes()):
        folder = stamps / case["name"]
        document = folder / "document" if (folder / "document").exists() else None
        untrusted = list(folder.glob("untrusted.pem"))
        verdicts = [
            verify_timestamp(
                document,
                digest=None if document else (folder / "digest.txt").read_text(),
                stamp=folder / f"stamp.{case['container']}",
                roots=roots,
                untrusted=links,
                public_roots=roots is None,
            ).verdict
            for roots, links in [(None, []), (None, untrusted), (folder / "roots.pem", untrusted)]
        ]
        rows.append([case["name"], "yes" if case["verdict"].startswith("valid") else "no", *verdicts])
    valid = [row for row in rows if row[1] == "yes"]
    headers = ["stamp", "valid", "public roots", "and its intermediates", "its own roots"]
    return _PUBLIC_PAGE.format(
        passed=sum(row[2] == "pass" for row in valid),
        valid=len(valid),
        table=tabulate(rows, headers, "github"),
    )


if __name__ == "__main__":
    run_command(timestamps, "report timestamps")
