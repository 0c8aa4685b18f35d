"""A seeded corpus of the shape of the paper's §4.11, as six BeIR folders. Its words mean nothing."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from audit.progress import Progress

# The published sizes of HotpotQA, NQ, FEVER, MS MARCO and SciFact. The fifth is the rest of the paper's sum.
_SOURCE_PASSAGES = (5_233_329, 2_681_468, 5_416_568, 8_841_823, 42_653, 5_183)
_REPEATS = 35_522
QUERIES = 327
# Below this, there is no room for a passage for each query.
FRACTION_MIN = 0.0001

_WORDS = 8_000_000
_PASSAGE_BYTES = 350
_TITLE_WORDS = 2
_QUERY_WORDS = 10
# Every so many queries ask for a passage that is repeated.
_REPEATED_ONE_IN = 3
# About one passage in seven has such a word, and takes the tokenizer's slower route.
_ACCENTED_ONE_IN = 300
_BLOCK_PASSAGES = 20_000
_SCHEMA = pa.schema([(name, pa.string()) for name in ("_id", "title", "text")])

Array = NDArray[Any]


@dataclass(frozen=True)
class Shape:
    sizes: tuple[int, ...]
    repeats: int
    words: int

    @classmethod
    def at(cls, fraction: float) -> "Shape":
        sizes = tuple(math.ceil(size * fraction) for size in _SOURCE_PASSAGES)
        # A vocabulary grows more slowly than its corpus.
        return cls(sizes, math.ceil(_REPEATS * fraction), round(_WORDS * fraction**0.6))

    @property
    def names(self) -> list[str]:
        return [f"generated-{number}" for number in range(1, len(self.sizes) + 1)]


class _Language:
    """Words whose frequency falls as 1 / rank, and whose length grows with it. Each ends in a space."""

    def __init__(self, count: int, random: np.random.Generator) -> None:
        self._count = count
        lengths = (2.8 + 0.8 * np.log10(np.arange(1, count + 1)) + 2 * random.random(count)).astype(np.int32)
        ends = np.cumsum(lengths + 1, dtype=np.int32)
        letters = random.integers(ord("a"), ord("z") + 1, ends[-1], np.uint8)
        letters[ends - 1] = ord(" ")
        accented = ends[_ACCENTED_ONE_IN::_ACCENTED_ONE_IN]
        letters[accented - 3], letters[accented - 2] = "é".encode()
        self._words = _strings(np.append(np.int32(0), ends), pa.py_buffer(letters))
        shares = np.log1p(1 / np.arange(1, count + 1)) / math.log(count + 1)
        self._text_words = round(_PASSAGE_BYTES / float(shares @ (lengths + 1))) - _TITLE_WORDS

    def passages(self, count: int, random: np.random.Generator) -> Any:
        """A table of titles and texts. With over 20 words each, no two come out equal by chance."""
        spread = self._text_words // 2
        lengths = random.integers(self._text_words - spread, self._text_words + spread + 1, count)
        titles = self._phrases(np.full(count, _TITLE_WORDS), random)
        return pa.table({"title": titles, "text": self._phrases(lengths, random)})

    def _phrases(self, lengths: Array, random: np.random.Generator) -> Any:
        ranks = np.exp(random.random(lengths.sum()) * math.log(self._count + 1)).astype(np.int32)
        _, offsets, letters = self._words.take(np.minimum(ranks, self._count) - 1).buffers()
        return _strings(np.frombuffer(offsets, np.int32)[np.append(0, np.cumsum(lengths))], letters)


def _strings(offsets: Array, letters: Any) -> Any:
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), letters])


def generate(folder: Path, shape: Shape, seed: int) -> None:
    """Some passages are made first and then planted: twice if they are repeats, and once for a query."""
    random = np.random.default_rng(seed)
    language = _Language(shape.words, random)
    starts = np.append(0, np.cumsum(shape.sizes))
    repeated_targets = min(shape.repeats, QUERIES // _REPEATED_ONE_IN)
    singles = QUERIES - repeated_targets
    spots = random.choice(starts[-1], singles + 2 * (2 * shape.repeats + 100), replace=False)
    pairs = np.sort(spots[singles:].reshape(-1, 2))
    sources = np.searchsorted(starts, pairs, side="right")
    pairs = pairs[sources[:, 0] != sources[:, 1]][: shape.repeats]
    assert len(pairs) == shape.repeats
    planted = language.passages(singles + shape.repeats, random)
    # Where each planted row goes: the queries' targets first, and the second copies last.
    positions = np.concatenate([spots[:singles], pairs[:, 0], pairs[:, 1]])
    rows = np.append(np.arange(len(planted)), np.arange(singles, len(planted)))

    def block(start: int, stop: int) -> Any:
        table = language.passages(stop - start, np.random.default_rng([seed, start]))
        is_here = (start <= positions) & (positions < stop)
        order = np.arange(len(table))
        order[positions[is_here] - start] = len(table) + np.arange(is_here.sum())
        table = pa.concat_tables([table, planted.take(rows[is_here])]).take(order)
        return table.add_column(0, "_id", pa.array(np.arange(start, stop)).cast(pa.string()))

    def write_source(number: int) -> None:
        start, stop = starts[number : number + 2].tolist()
        source = folder / shape.names[number]
        (source / "qrels").mkdir(parents=True, exist_ok=True)
        options = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}
        with pq.ParquetWriter(source / "corpus.parquet", _SCHEMA, **options) as writer:
            firsts = range(start, stop, _BLOCK_PASSAGES)
            for at in range(0, len(firsts), 8):
                some = firsts[at : at + 8]
                for table in pool.map(block, some, [min(first + _BLOCK_PASSAGES, stop) for first in some]):
                    writer.write_table(table)
                    progress.advance(len(table))
        targets = {query: int(spot) for query, spot in enumerate(positions[:QUERIES]) if start <= spot < stop}
        _write_queries(source, targets, planted["text"], random)

    with ThreadPoolExecutor(2) as pool, Progress("generating", int(starts[-1])) as progress:
        for number in range(len(shape.sizes)):
            write_source(number)


def _write_queries(source: Path, targets: dict[int, int], texts: Any, random: np.random.Generator) -> None:
    """A query is some words of its passage, so it has stop words as often as the corpus does."""
    queries, judgements = [], ["query-id\tcorpus-id\tscore\n"]
    for query, passage in targets.items():
        words = random.choice(texts[query].as_py().split(), _QUERY_WORDS, replace=False)
        queries.append(json.dumps({"_id": f"q{query}", "text": " ".join(words)}) + "\n")
        judgements.append(f"q{query}\t{passage}\t1\n")
    (source / "queries.jsonl").write_bytes("".join(queries).encode())
    (source / "qrels" / "test.tsv").write_bytes("".join(judgements).encode())
