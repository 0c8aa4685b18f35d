"""The queries that are asked, and how well a list answers one."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from audit.checks.retrieval.beir import Dataset
from audit.checks.retrieval.store import Passage

NDCG_DEPTH = 10


class Query(NamedTuple):
    # The dataset's place among those given.
    source: int
    id: str
    text: str
    grades: Mapping[str, float]

    @property
    def is_own_answer(self) -> bool:
        """The passage with its id is judged relevant, so the two are only numbered alike."""
        return self.grades.get(self.id, 0) > 0


def seeded_order(count: int, *seed: object) -> list[int]:
    """A shuffle by SHA-256, since `random` promises no order from one Python to the next."""
    return sorted(range(count), key=lambda number: hashlib.sha256(ascii((*seed, number)).encode()).digest())


def choose_queries(datasets: Sequence[Dataset], count: int | None, seed: int) -> list[Query]:
    """The judged queries, or `count` of them, in the order of their files."""
    judged = [
        Query(source, name, text, dataset.judgements[name])
        for source, dataset in enumerate(datasets)
        for name, text in dataset.queries.items()
    ]
    if count is None:
        return judged
    return [judged[number] for number in sorted(seeded_order(len(judged), seed)[:count])]


def ndcg(query: Query, passages: Sequence[Passage]) -> float:
    """As trec_eval's ndcg_cut: the gain is the grade, and the ideal list has all that were judged."""
    ideal = _discounted(sorted(query.grades.values(), reverse=True)[:NDCG_DEPTH])
    return _discounted(_grades(query, passages[:NDCG_DEPTH])) / ideal if ideal else 0.0


def recall(query: Query, passages: Sequence[Passage]) -> float:
    relevant = sum(grade > 0 for grade in query.grades.values())
    return sum(grade > 0 for grade in _grades(query, passages)) / relevant if relevant else 0.0


def _grades(query: Query, passages: Sequence[Passage]) -> list[float]:
    """Another dataset's passage is not relevant, whatever its id. An id that comes twice counts once."""
    unclaimed = dict(query.grades)
    return [unclaimed.pop(passage.id, 0) if passage.source == query.source else 0 for passage in passages]


def _discounted(grades: Iterable[float]) -> float:
    return math.fsum(max(grade, 0) / math.log2(rank + 1) for rank, grade in enumerate(grades, 1))
