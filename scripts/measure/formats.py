"""Times `audit dedup --no-verify` on other formats, beside each library's read and `drop_duplicates`."""

import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from audit.errors import AuditError
from audit.report.blocks import Block, Items, Table
from audit.report.markdown import render_blocks
from measure import machine
from measure.command import run_command
from measure.corpora import MEMORY_DISK, timed

_TARGET = 2
_MEMORY = "256M"
_WORDS = [f"word{number:x}" for number in range(5000)]
_METHOD = (
    "Each time is the median wall time of a whole process, and the contenders take turns. "
    "Three rows in ten repeat an earlier text.",
    "The library's run reads the input and calls pandas' drop_duplicates on the text. It writes nothing. "
    "Ours also writes its output, and both keep as many rows.",
    f"Memory is the peak resident set of a verified run with --memory {_MEMORY}. "
    "A workbook and a JSON document are held whole.",
)


class Case(NamedTuple):
    name: str
    write: Callable[[Path, list[str]], None]
    # The rows, and the words in each.
    shape: tuple[int, int]
    options: list[str]
    output: str
    library: str
    # Python that makes the data frame `frame` from `path`.
    read: str


def _frame(texts: list[str]) -> Any:
    import pandas as pd

    return pd.DataFrame({"id": range(len(texts)), "text": texts})


def _delta(path: Path, texts: list[str]) -> None:
    import deltalake

    frame = _frame(texts)
    for part in range(8):
        deltalake.write_deltalake(path, frame.iloc[part::8], mode="append")
    deltalake.DeltaTable(path).delete("id = 0")


def _wet(path: Path, texts: list[str]) -> None:
    from audit.corpus.compression import gzip_member

    header = "WARC/1.0\r\nWARC-Type: conversion\r\nWARC-Target-URI: http://example.org/{}\r\n"
    header += "Content-Length: {}\r\n\r\n"
    records = (f"{header.format(at, len(text))}{text}\r\n\r\n".encode() for at, text in enumerate(texts))
    path.write_bytes(b"".join(map(gzip_member, records)))


def _files(path: Path, texts: list[str]) -> None:
    for at, text in enumerate(texts):
        (path / str(at // 500)).mkdir(parents=True, exist_ok=True)
        (path / str(at // 500) / f"{at}.md").write_text(text)


def _document(path: Path, texts: list[str]) -> None:
    path.write_text(
        json.dumps({"examples": [{"id": at, "text": text} for at, text in enumerate(texts)]}, indent=1)
    )


def _escaped(path: Path, texts: list[str]) -> None:
    path.write_text("id,text\n" + "".join(f'{at},"\\"{text}\\""\n' for at, text in enumerate(texts)))


def _ragged(path: Path, texts: list[str]) -> None:
    path.write_text(
        "id\ttext\n"
        + "".join(f"{at}\t{text}\n" if at % 7 else f"{at}\t{text}\tnote\n" for at, text in enumerate(texts))
    )


def _workbook(path: Path, texts: list[str]) -> None:
    _frame(texts).to_excel(path, index=False)


_READ_WET = (
    "import warcio; records = warcio.ArchiveIterator(open(path, 'rb')); "
    "frame = pd.DataFrame({'text': [record.content_stream().read() for record in records]})"
)
_READ_FILES = "frame = pd.DataFrame({'text': [p.read_bytes() for p in sorted(Path(path).rglob('*.md'))]})"
_READ_DELTA = (
    "import deltalake, pyarrow as pa; frame = pa.table(deltalake.DeltaTable(path).scan()).to_pandas()"
)
_READ_DOCUMENT = "frame = pd.DataFrame(json.load(open(path))['examples'])"
_READ_RAGGED = "frame = pd.read_csv(path, sep='\\t', usecols=[0, 1])"
_MANY = (1_000_000, 12)
CASES = [
    Case("delta", _delta, (2_000_000, 12), [], "o.parquet", "deltalake", _READ_DELTA),
    Case(
        "in.xlsx",
        _workbook,
        (100_000, 12),
        [],
        "o.parquet",
        "calamine",
        "frame = pd.read_excel(path, engine='calamine')",
    ),
    Case("in.wet.gz", _wet, (30_000, 600), [], "o.wet.gz", "warcio", _READ_WET),
    Case("files", _files, (20_000, 400), ["--split=file"], "o.parquet", "pathlib", _READ_FILES),
    Case("files", _files, (20_000, 400), ["--split=file"], "o/", "pathlib", _READ_FILES),
    Case("in.json", _document, (500_000, 12), ["--rows=examples"], "o.json", "json", _READ_DOCUMENT),
    Case(
        "escaped.csv",
        _escaped,
        _MANY,
        ["--escape=\\"],
        "o.csv",
        "pandas",
        "frame = pd.read_csv(path, escapechar='\\\\')",
    ),
    Case("ragged.tsv", _ragged, _MANY, ["--ragged"], "o.tsv", "pandas", _READ_RAGGED),
]


def _texts(row_count: int, word_count: int) -> list[str]:
    rng, texts = random.Random(42), list[str]()
    for _ in range(row_count):
        texts.append(
            rng.choice(texts) if texts and rng.random() < 0.3 else " ".join(rng.choices(_WORDS, k=word_count))
        )
    return texts


def _ours(case: Case, path: Path, folder: str, *options: str) -> list[str]:
    return [
        sys.executable,
        "-m",
        "audit",
        "dedup",
        str(path),
        "-o",
        f"{folder}/{case.output}",
        *case.options,
        *options,
    ]


def _measured(case: Case, path: Path, rounds: int) -> list[object]:
    program = f"import json, sys, pandas as pd; from pathlib import Path; path = sys.argv[1]; {case.read}\n"
    peer = [
        sys.executable,
        "-c",
        program + "print(f\"Wrote {len(frame.drop_duplicates('text')):,} of\")",
        str(path),
    ]
    times: tuple[list[float], list[float]] = [], []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory(dir=MEMORY_DISK) as folder:
            said = []
            for command, own in zip((_ours(case, path, folder, "--no-verify"), peer), times, strict=True):
                started = time.perf_counter()
                said.append(subprocess.check_output(command, text=True).strip())
                own.append(time.perf_counter() - started)
        if said[1] not in said[0]:
            raise AuditError(f"{case.library} keeps another number of rows of {case.name}")
    with tempfile.TemporaryDirectory() as folder:
        _, peak_bytes = timed(_ours(case, path, folder, f"--memory={_MEMORY}"), Path(folder, "peak"))
    ours, library = map(statistics.median, times)
    ratio = f"{ours / library:.2f}× (≤ {_TARGET}: {'met' if ours <= _TARGET * library else 'missed'})"
    size_bytes = sum(
        one.stat().st_size for one in (path.rglob("*") if path.is_dir() else [path]) if one.is_file()
    )
    return [
        " ".join([case.name, *case.options, "-o", case.output]),
        case.shape[0],
        round(size_bytes / 1e6),
        f"{ours:.2f} s",
        f"{case.library}, {library:.2f} s",
        ratio,
        round(peak_bytes / 1e6),
    ]


def formats(
    rounds: Annotated[int, typer.Option(min=1, help="Timed runs of each contender.")] = 5,
    inputs: Annotated[Path, typer.Option(help="Where the generated inputs are kept.")] = machine.ROOT
    / "build"
    / "formats",
) -> None:
    """Prints the page reports/formats.md. Run it on an idle machine."""
    inputs.mkdir(parents=True, exist_ok=True)
    for case in CASES:
        if not (inputs / case.name).exists():
            case.write(inputs / case.name, _texts(*case.shape))
    rows = [_measured(case, inputs / case.name, rounds) for case in CASES]
    described = machine.describe("pandas", "deltalake", "python-calamine", "warcio") | {"rounds": rounds}
    head = ["input", "rows", "MB", "--no-verify", "the library", "our time over its", "verified peak, MB"]
    blocks: list[Block] = [
        Table(list(described.items())),
        Table(rows, head, "Results"),
        Items("Method", _METHOD),
    ]
    print("# Benchmark: Delta, workbooks, crawls, documents and CSV\n\nMade by `scripts/report formats`.\n")
    print(render_blocks(blocks), end="")


if __name__ == "__main__":
    run_command(formats, "report formats")
