"""The inputs of an audit, and the oracle's answer for each way of reading them."""

import dataclasses
import os
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from audit.checks import synthetic
from audit.checks.determinism import hard_cases
from audit.checks.determinism.outcomes import Store
from audit.checks.oracle import Oracle
from audit.corpus.reading import Batch, Corpus, Source


@dataclasses.dataclass(frozen=True)
class Case:
    # Empty where it is the only one.
    name: str
    paths: Sequence[Path]
    options: Sequence[str]
    oracle_sha256: str
    unique_count: int
    # The records and their keys, pickled for the library's process.
    batches: Path


def default_corpora(scratch: Path) -> dict[str, Corpus]:
    dataset = _dataset(scratch)
    raw = _written(scratch, "hard_cases.bin", hard_cases.raw_records())
    rows = _written(scratch, "hard_cases.jsonl", hard_cases.json_rows())
    return {
        "dataset by field": Corpus([dataset], fields=["text"]),
        "hard cases by line": Corpus([raw]),
        "hard cases by line, CR stripped": Corpus([raw], strip_cr=True),
        "hard cases by NUL": Corpus([raw], split="nul"),
        "hard cases by paragraph": Corpus([raw], split="paragraph"),
        "hard cases by field": Corpus([rows], fields=["text"]),
    }


def default_text(scratch: Path) -> list[Source]:
    """For any program. The hard rows come first, where a pipe is fed a byte at a time."""
    return [_written(scratch, "hard_text.jsonl", hard_cases.text_rows()), _dataset(scratch)]


def _dataset(scratch: Path) -> Source:
    return _written(scratch, synthetic.FILE_NAME, b"".join(synthetic.lines()))


def _written(scratch: Path, name: str, content: bytes) -> Source:
    (scratch / name).write_bytes(content)
    return Source(name, scratch / name)


def prepare(name: str, corpus: Corpus, store: Store, scratch: Path) -> Case:
    folder = Path(tempfile.mkdtemp(dir=scratch))
    oracle = Oracle()
    with (folder / "batches").open("wb") as pickles, tempfile.TemporaryFile() as expected:
        pickle.dump(corpus.delimiter, pickles)
        expected.writelines(oracle.output(corpus, _pickling(corpus, pickles)))
        digest = store.keep(expected)
    options = [f"--split={corpus.split}", *(f"--field={field}" for field in corpus.fields)]
    options += ["--strip-cr"] * corpus.strip_cr
    paths = [_plainly_named(one.path, folder / str(number)) for number, one in enumerate(corpus.sources)]
    return Case(name, paths, options, digest, len(oracle.seen), folder / "batches")


def keys_of(corpus: Corpus) -> list[bytes]:
    return [key for batch in corpus.batches() for key in batch.keys if key is not None]


def _pickling(corpus: Corpus, pickles: IO[bytes]) -> Iterator[Batch]:
    for batch in corpus.batches():
        pickle.dump((batch.rows, batch.keys, batch.ends_open), pickles)
        yield batch


def _plainly_named(path: Path, link: Path) -> Path:
    """Wine reads names by the locale and by Windows' rules, and the engine is not to blame for that."""
    if os.name == "nt":
        return path
    link.symlink_to(path)
    return link
