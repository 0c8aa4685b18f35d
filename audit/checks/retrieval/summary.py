"""The report on a replay."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from audit.checks.retrieval.queries import Query
from audit.checks.retrieval.ranking import tokenize
from audit.checks.retrieval.replay import Outcome, Plan, Replay
from audit.corpus.beir import Dataset
from audit.report import Report, Verdict

_CORPUS_COUNTS = ("unique_count", "duplicate_count", "duplicates_within", "duplicates_across")
# Fewer than a float has, so that the last bit of a logarithm does not make two machines' results differ.
_METRIC_DIGITS = 10


def summarise(
    datasets: Sequence[Dataset],
    missing: Sequence[Sequence[str]],
    queries: Sequence[Query],
    plan: Plan,
    lists: Replay,
    whole: Report,
) -> Report:
    """`missing` are each dataset's judged ids that no passage has, and `whole` is the corpus's audit."""
    corpus, outcomes = whole.result, lists.outcomes
    sources = [
        {
            "name": dataset.name,
            "path": dataset.path,
            "qrels_split": dataset.qrels_split,
            "passages": counts["records"],
            **{key: counts[key] for key in ("unique_count", "duplicates_within", "duplicates_across")},
            **_of_lists([outcome for outcome in outcomes if outcome.source == source]),
            "missing_queries": len(dataset.judgements) - len(dataset.queries),
            "missing_passages": len(missing[source]),
        }
        for source, (dataset, counts) in enumerate(zip(datasets, corpus["sources"], strict=True))
    ]
    result = {
        "command": plan.subject.command,
        "unordered": plan.subject.unordered,
        "top_k": plan.top_k,
        "redundancy": plan.redundancy,
        "seed": plan.seed,
        "passages": corpus["records"],
        **{key: corpus[key] for key in _CORPUS_COUNTS},
        **_of_lists(outcomes),
        "list_records": sum(outcome.records for outcome in outcomes),
        "list_duplicates": sum(outcome.duplicates for outcome in outcomes),
        "violations": corpus["violations"] + sum(outcome.violations or 0 for outcome in outcomes),
        "corpus_violations": corpus["violations"],
        "queries_with_violations": sum(bool(outcome.violations) for outcome in outcomes),
        # A list is the shorter way to see a fault again.
        "first_violation": lists.first_violation or corpus["first_violation"],
        "output_sha256": corpus["output_sha256"],
        "lists_sha256": lists.lists_sha256,
        "sources": sources,
    }
    is_complete = bool(whole) and bool(outcomes) and lists.unfinished is None
    verdict: Verdict = "fail" if result["violations"] else "pass" if is_complete else "inconclusive"
    notes = list(_on_strength(result)) if verdict == "pass" else []
    for dataset, absent in zip(datasets, missing, strict=True):
        notes += _on_dataset(dataset, absent)
    if wordless := sum(not tokenize(query.text) for query in queries):
        notes.append(f"Queries without a word, whose lists are the corpus's first passages: {wordless:,}.")
    if outcomes and 0 < result["passages"] < plan.top_k:
        notes.append(f"There are fewer than {plan.top_k:,} passages, so each list holds them all.")
    inputs = {(source["path"], source["sha256"]): source for dataset in datasets for source in dataset.inputs}
    return Report(
        audit="retrieval",
        verdict=verdict,
        inputs=list(inputs.values()),
        result=result,
        notes=list(dict.fromkeys(notes)),
        not_checked=list(_not_checked(result, lists, whole)),
    )


def _of_lists(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    def mean(values: list[float]) -> float | None:
        return round(math.fsum(values) / len(values), _METRIC_DIGITS) if values else None

    return {
        "queries": len(outcomes),
        "queries_with_duplicates": sum(outcome.duplicates > 0 for outcome in outcomes),
        "ndcg_at_10": mean([outcome.ndcg for outcome in outcomes]),
        "recall_at_k": mean([outcome.recall for outcome in outcomes]),
    }


def _on_strength(result: dict[str, Any]) -> Iterator[str]:
    if not result["queries_with_duplicates"]:
        where = "on the lists" if result["duplicate_count"] else "here"
        yield (
            f"No list holds a duplicate, so a program that removes nothing would pass {where} too. "
            "--redundancy 2 puts duplicates in every list."
        )


def _on_dataset(dataset: Dataset, missing: Sequence[str]) -> Iterator[str]:
    yield from dataset.notes
    if not dataset.judgements:
        yield f"{dataset.path} has no judgements (qrels/test.tsv), so it adds passages and no queries."
    if unknown := [query for query in dataset.judgements if query not in dataset.queries]:
        yield (
            f"{dataset.path}: judged queries that are not among its queries, and were left out: "
            f"{len(unknown):,}, such as {unknown[0]!r}."
        )
    if missing:
        yield (
            f"{dataset.path}: judged passages that are not in its corpus, and count as not found: "
            f"{len(missing):,}, such as {missing[0]!r}."
        )


def _not_checked(result: dict[str, Any], lists: Replay, whole: Report) -> Iterator[str]:
    if not result["passages"]:
        yield "Anything, because there is no passage."
    if not lists.outcomes:
        yield "The lists, because no query is judged."
    if lists.unfinished:
        left = sum(outcome.violations is None for outcome in lists.outcomes)
        yield f"{left:,} of the {len(lists.outcomes):,} lists, because {lists.unfinished}."
    for omission in whole.not_checked:
        yield omission.replace("The output,", "The whole corpus,")
    if result["command"] is not None:
        yield "How the command treats raw control bytes: it gets each passage as a JSON string."
