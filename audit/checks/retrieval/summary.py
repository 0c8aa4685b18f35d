"""The report on the lists and the corpus."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

from audit.checks.retrieval.beir import Dataset
from audit.checks.retrieval.lists import CheckedLists, ListOptions, ListResult
from audit.checks.retrieval.queries import Query
from audit.checks.retrieval.ranking import tokenize
from audit.report import Report, Verdict

_CORPUS_COUNTS = ("unique_count", "duplicate_count", "duplicates_within", "duplicates_across")
# Fewer than a float has, so that the last bit of a logarithm does not make two machines' results differ.
_METRIC_DIGITS = 10
# Of what is left of a corpus in which every passage is empty.
_TEXTLESS_SHA256 = hashlib.sha256(b'""\n').hexdigest()


def summarise(
    datasets: Sequence[Dataset],
    missing: Sequence[Sequence[str]],
    queries: Sequence[Query],
    options: ListOptions,
    lists: CheckedLists,
    whole: Report,
) -> Report:
    """`missing` are each dataset's judged ids that no passage has, and `whole` is the corpus's audit."""
    corpus, results = whole.result, lists.results
    sources = [
        {
            "name": dataset.name,
            "path": dataset.path,
            "qrels_split": dataset.qrels_split,
            "passages": counts["records"],
            **{key: counts[key] for key in ("unique_count", "duplicates_within", "duplicates_across")},
            **_of_lists([one for one in results if one.source == source]),
            "missing_queries": len(dataset.judgements) - len(dataset.queries),
            "missing_passages": len(missing[source]),
        }
        for source, (dataset, counts) in enumerate(zip(datasets, corpus["sources"], strict=True))
    ]
    result = {
        "command": options.subject.command,
        "unordered": options.subject.unordered,
        "top_k": options.top_k,
        "redundancy": options.redundancy,
        "seed": options.seed,
        "passages": corpus["records"],
        **{key: corpus[key] for key in _CORPUS_COUNTS},
        **_of_lists(results),
        "list_records": sum(one.records for one in results),
        "list_duplicates": sum(one.duplicates for one in results),
        "violations": corpus["violations"] + sum(one.violations or 0 for one in results),
        "corpus_violations": corpus["violations"],
        "queries_with_violations": sum(bool(one.violations) for one in results),
        # A list is the shorter way to see a fault again.
        "first_violation": lists.first_violation or corpus["first_violation"],
        "output_sha256": corpus["output_sha256"],
        "lists_sha256": lists.lists_sha256,
        "sources": sources,
    }
    is_complete = bool(whole) and bool(results) and lists.unfinished is None and _has_text(result)
    verdict: Verdict = "fail" if result["violations"] else "pass" if is_complete else "inconclusive"
    notes = list(_on_strength(result)) if verdict == "pass" else []
    for dataset, absent in zip(datasets, missing, strict=True):
        notes += _on_dataset(dataset, absent)
    if wordless := sum(not tokenize(query.text) for query in queries):
        notes.append(f"Queries without a word, whose lists are the corpus's first passages: {wordless:,}.")
    if alike := sum(query.is_own_answer for query in queries):
        notes.append(
            f"Queries to which the passage with their own id is judged relevant: {alike:,}. It counts here, "
            "as it does in beir only with ignore_identical_ids=False."
        )
    if lists.led_by_unmatched:
        notes.append(
            f"Queries whose first passage matches none of their terms: {lists.led_by_unmatched:,}. rank-bm25 "
            "scores such a passage 0, and a term in over half of the passages can have a negative idf."
        )
    if lists.credited_unmatched:
        notes.append(
            "Queries that earn credit for a passage which matches none of their terms: "
            f"{lists.credited_unmatched:,}. rank-bm25 ranks every passage, so that credit is mere luck."
        )
    if results and 0 < result["passages"] < options.top_k:
        notes.append(f"There are fewer than {options.top_k:,} passages, so each list holds them all.")
    inputs = {(source["path"], source["sha256"]): source for dataset in datasets for source in dataset.inputs}
    return Report(
        audit="retrieval",
        verdict=verdict,
        inputs=list(inputs.values()),
        result=result,
        notes=list(dict.fromkeys(notes)),
        not_checked=list(_not_checked(result, lists, whole)),
    )


def _has_text(result: dict[str, Any]) -> bool:
    return bool(result["output_sha256"] != _TEXTLESS_SHA256 or result["unique_count"] > 1)


def _of_lists(results: Sequence[ListResult]) -> dict[str, Any]:
    def mean(values: list[float]) -> float | None:
        return round(math.fsum(values) / len(values), _METRIC_DIGITS) if values else None

    return {
        "queries": len(results),
        "queries_with_duplicates": sum(one.duplicates > 0 for one in results),
        "ndcg_at_10": mean([one.ndcg for one in results]),
        "recall_at_k": mean([one.recall for one in results]),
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


def _not_checked(result: dict[str, Any], lists: CheckedLists, whole: Report) -> Iterator[str]:
    if not result["passages"]:
        yield "Anything, because there is no passage."
    elif not _has_text(result):
        yield "Whether a text would be lost, because every passage's `title` and `text` are empty."
    if not lists.results:
        yield "The lists, because no query is judged."
    if lists.unfinished:
        left = sum(one.violations is None for one in lists.results)
        yield f"{left:,} of the {len(lists.results):,} lists, because {lists.unfinished}."
    for omission in whole.not_checked:
        yield omission.replace("The output,", "The whole corpus,")
    if result["command"] is not None:
        yield "How the command treats raw control bytes: it gets each passage as a JSON string."
