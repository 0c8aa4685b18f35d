"""Each query's list: scored, saved, and given to the subject."""

import hashlib
import json
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import IO, Any
from urllib.parse import quote

from audit.checks.retrieval.queries import NDCG_DEPTH, Query, ndcg, recall, seeded_order
from audit.checks.retrieval.ranking import Ranking, tokenize
from audit.checks.retrieval.store import Passage, PassageStore
from audit.judge.findings import Findings
from audit.progress import Progress
from audit.verify.subject import Subject, judge_bytes

_ENGINE_RUNS_MAX = 4
_RUN_TAG = "bm25okapi"
# What would break a run file's columns, or could not be written.
_UNWRITABLE = re.compile("[\\s\0-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True)
class ListOptions:
    top_k: int
    redundancy: int
    seed: int
    subject: Subject


@dataclass(frozen=True)
class _List:
    query: Query
    # As deep as the metrics need.
    ranked: list[Passage]
    # As the subject gets them.
    sent: list[Passage]


@dataclass(frozen=True)
class ListResult:
    source: int
    ndcg: float
    recall: float
    # In the list as the subject gets it.
    records: int
    duplicates: int
    # None if the subject gave no output to judge.
    violations: int | None


@dataclass
class CheckedLists:
    results: list[ListResult] = field(default_factory=list)
    first_violation: dict[str, Any] | None = None
    # Why the lists from one on were not judged.
    unfinished: str | None = None
    lists_sha256: str = ""
    # Lists in which a passage without a word of the query earns credit, and those that one leads.
    credited_unmatched: int = 0
    led_by_unmatched: int = 0


def check_lists(
    queries: Sequence[Query],
    rankings: Sequence[Ranking],
    store: PassageStore,
    names: Sequence[str],
    options: ListOptions,
) -> CheckedLists:
    done = CheckedLists()
    digest = hashlib.sha256()
    for ranking in rankings:
        digest.update(b"%a\n" % ranking.positions[: options.top_k].tolist())
    done.lists_sha256 = digest.hexdigest()
    lists = (
        _fetched(query, ranking, store, options) for query, ranking in zip(queries, rankings, strict=True)
    )
    judge = _judge_engine if options.subject.command is None else _judge_command
    with Progress("checking lists", len(queries)) as progress:
        for one, findings in judge(lists, options.subject):
            query, violations = one.query, None if findings.unfinished else findings.total
            done.unfinished = findings.unfinished
            if findings.violations and done.first_violation is None:
                first = findings.violations[0]
                passage = one.sent[first.record - 1] if first.record else None
                done.first_violation = located(first.to_dict(), query, passage, names)
            scores = ndcg(query, one.ranked), recall(query, one.ranked[: options.top_k])
            duplicates = len(one.sent) - len({passage.line for passage in one.sent})
            done.results.append(ListResult(query.source, *scores, len(one.sent), duplicates, violations))
            is_credited, is_led = _unmatched(one, options.top_k)
            done.credited_unmatched += is_credited
            done.led_by_unmatched += is_led
            progress.advance()
    return done


def without_own_passage(query: Query, ranking: Ranking, store: PassageStore) -> Ranking:
    """As beir does. In ArguAna and Quora each query is also a passage, which would always rank first."""
    if query.is_own_answer:
        return ranking
    passages = map(store.fetch, ranking.positions.tolist())
    kept = [at for at, one in enumerate(passages) if (one.source, one.id) != (query.source, query.id)]
    return Ranking(ranking.positions[kept], ranking.scores[kept])


def _unmatched(one: _List, top_k: int) -> tuple[bool, bool]:
    """Whether a passage without a word of the query earns credit, and whether one ranks first."""
    words = set(tokenize(one.query.text))

    def has_no_word(passage: Passage) -> bool:
        return words.isdisjoint(tokenize(json.loads(passage.line.decode(errors="surrogatepass"))))

    scored = one.ranked[: max(top_k, NDCG_DEPTH)]
    relevant = [
        each for each in scored if each.source == one.query.source and one.query.grades.get(each.id, 0) > 0
    ]
    return any(map(has_no_word, relevant)), bool(words) and any(map(has_no_word, scored[:1]))


def _fetched(query: Query, ranking: Ranking, store: PassageStore, options: ListOptions) -> _List:
    ranked = list(map(store.fetch, ranking.positions.tolist()))
    return _List(
        query, ranked, _overlapping(ranked[: options.top_k], options.redundancy, options.seed, query.id)
    )


def _judge(one: _List, subject: Subject) -> tuple[_List, Findings]:
    return one, judge_bytes(b"".join(passage.line for passage in one.sent), subject)


def _judge_engine(lists: Iterable[_List], subject: Subject) -> Iterator[tuple[_List, Findings]]:
    """Several at once, since most of a list's time is spent waiting for its process."""
    running: deque[Future[tuple[_List, Findings]]] = deque()
    with ThreadPoolExecutor(_ENGINE_RUNS_MAX) as pool:
        for one in lists:
            running.append(pool.submit(_judge, one, subject))
            if len(running) > 2 * _ENGINE_RUNS_MAX:
                yield running.popleft().result()
        yield from (future.result() for future in running)


def _judge_command(lists: Iterable[_List], subject: Subject) -> Iterator[tuple[_List, Findings]]:
    """One at a time, since two runs may share a file. After a time-out, the others could take hours."""
    findings = Findings()
    for one in lists:
        if not findings.unfinished:
            _, findings = _judge(one, subject)
        yield one, findings


def _overlapping(top: Sequence[Passage], retrievers: int, seed: int, query: str) -> list[Passage]:
    """Retrievers that find the same passages, each in its own order, merged rank by rank."""
    orders = [seeded_order(len(top), seed, query, retriever) for retriever in range(1, retrievers)]
    return [top[index] for rank in zip(range(len(top)), *orders, strict=True) for index in rank]


def located(
    violation: dict[str, Any], query: Query | None, passage: Passage | None, names: Sequence[str]
) -> dict[str, Any]:
    """A violation in the user's terms: ids, in place of the lines of a file that is gone."""
    query_id = query and _qualified(query, names)
    passage_id = passage and _qualified(passage, names)
    message = violation["message"]
    if passage:
        # The remark in brackets names the scratch file. What follows it never has a bracket.
        record = f"record {violation['record']:,}"
        what = message.rpartition(")")[2] if ")" in message else message.removeprefix(record)
        message = f"{record} (passage {passage_id}){what}"
    return {
        **{key: violation[key] for key in ("kind", "expected", "got", "record", "context")},
        "message": f"in {f'the list of query {query_id}' if query else 'the whole corpus'}, {message}",
        "query": query_id,
        "passage": passage_id,
    }


def write_run(
    stream: IO[bytes],
    queries: Sequence[Query],
    rankings: Sequence[Ranking],
    store: PassageStore,
    names: Sequence[str],
    top_k: int,
) -> None:
    """In TREC's format, which lets an id stand only once in a list."""
    for query, ranking in zip(queries, rankings, strict=True):
        scores: dict[str, float] = {}
        for position, score in zip(ranking.positions[:top_k].tolist(), ranking.scores.tolist(), strict=False):
            scores.setdefault(_column(_qualified(store.fetch(position), names)), score)
        name = _column(_qualified(query, names))
        for rank, (passage, score) in enumerate(scores.items(), 1):
            stream.write(f"{name} Q0 {passage} {rank} {score!r} {_RUN_TAG}\n".encode())


def _qualified(item: Query | Passage, names: Sequence[str]) -> str:
    return item.id if len(names) == 1 else f"{names[item.source]}/{item.id}"


def _column(name: str) -> str:
    return _UNWRITABLE.sub(lambda match: quote(match[0], errors="surrogatepass"), name)
