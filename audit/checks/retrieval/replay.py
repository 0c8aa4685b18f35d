"""Each query's list: scored, saved, and given to the subject."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, Any
from urllib.parse import quote

from audit.checks.retrieval.queries import Query, ndcg, recall, seeded_order
from audit.checks.retrieval.ranking import Ranking
from audit.checks.retrieval.store import Passage, PassageStore
from audit.checks.subject import Subject, judge_bytes
from audit.progress import Progress

_RUN_TAG = "bm25okapi"
# What would break a run file's columns, or could not be written.
_UNWRITABLE = re.compile("[\\s\0-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True)
class Plan:
    top_k: int
    redundancy: int
    seed: int
    subject: Subject


@dataclass(frozen=True)
class Outcome:
    source: int
    ndcg: float
    recall: float
    # In the list as the subject gets it.
    records: int
    duplicates: int
    # None if the subject gave no output to judge.
    violations: int | None


@dataclass
class Replay:
    outcomes: list[Outcome] = field(default_factory=list)
    first_violation: dict[str, Any] | None = None
    # Why the lists from one on were not judged.
    unfinished: str | None = None
    lists_sha256: str = ""


def replay(
    queries: Sequence[Query],
    rankings: Sequence[Ranking],
    store: PassageStore,
    names: Sequence[str],
    plan: Plan,
) -> Replay:
    done = Replay()
    digest = hashlib.sha256()
    with Progress("checking lists", len(queries)) as progress:
        for query, ranking in zip(queries, rankings, strict=True):
            passages = list(map(store.fetch, ranking.positions.tolist()))
            top = passages[: plan.top_k]
            digest.update(b"%a\n" % ranking.positions[: plan.top_k].tolist())
            sent = overlapping(top, plan.redundancy, plan.seed, query.id)
            lines = [passage.line for passage in sent]
            violations = None
            # After one time-out, waiting for each of the other lists would take hours.
            if done.unfinished is None:
                findings = judge_bytes(b"".join(lines), plan.subject)
                done.unfinished = findings.unfinished
                violations = None if findings.unfinished else findings.total
                if findings.violations and done.first_violation is None:
                    first = findings.violations[0]
                    passage = sent[first.record - 1] if first.record else None
                    done.first_violation = located(first.to_dict(), query, passage, names)
            scores = ndcg(query, passages), recall(query, top)
            done.outcomes.append(
                Outcome(query.source, *scores, len(lines), len(lines) - len(set(lines)), violations)
            )
            progress.advance()
    done.lists_sha256 = digest.hexdigest()
    return done


def overlapping(top: Sequence[Passage], retrievers: int, seed: int, query: str) -> list[Passage]:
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
        **{key: violation[key] for key in ("kind", "expected", "got", "record")},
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
