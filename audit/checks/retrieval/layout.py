from collections.abc import Iterator
from typing import Any

from audit.report.blocks import Block, Items, Table, Text, counted
from audit.report.model import Report
from audit.report.scope import Faults, kept_repeat
from audit.report.violation_blocks import advice, author, violation_blocks


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    top_k, sources = result["top_k"], result["sources"]
    if violation := result["first_violation"]:
        yield Text(
            f"{author(result)} gave a wrong output, with {counted(result['violations'], 'violation')}."
        )
        yield from violation_blocks(violation)
        yield Items("What to try", list(advice(result, [violation["kind"]])))
    elif report.verdict == "pass":
        order = ", in some order," if result["unordered"] else ""
        yield Text(
            f"{author(result)} kept the right passages. The output equals Python's set(){order} on the whole "
            "corpus and on each query's list."
        )
    else:
        yield Text('No violation was found, but not everything could be checked. "Not checked" says why.')
    rows: list[list[object]] = [["command", result["command"]]] if result["command"] else []
    rows += [["passages", result["passages"]], ["distinct passages", result["unique_count"]]]
    rows += [["repeats", result["duplicate_count"]]]
    if len(sources) > 1:
        rows += [["repeats across datasets", result["duplicates_across"]]]
    retrievers = f", from each of {result['redundancy']:,} retrievers" * (result["redundancy"] > 1)
    rows += [
        ["queries", result["queries"]],
        ["lists", f"BM25 top {top_k:,}{retrievers}"],
        ["lists with repeats", result["queries_with_duplicates"]],
        ["nDCG@10", _metric(result["ndcg_at_10"])],
        [f"recall@{top_k}", _metric(result["recall_at_k"])],
        ["violations", _violations(result)],
        ["lists SHA-256", result["lists_sha256"]],
    ]
    yield Table(rows)
    if len(sources) > 1:
        keys = ("name", "passages", "duplicates_within", "duplicates_across", "queries")
        yield Table(
            [[*(source[key] for key in keys), _metric(source["ndcg_at_10"])] for source in sources],
            ["dataset", "passages", "repeats within", "of earlier datasets", "queries", "nDCG@10"],
            "Datasets",
        )


def _metric(value: float | None) -> str | None:
    return None if value is None else f"{value:.4f}"


def _violations(result: dict[str, Any]) -> object:
    total, in_corpus = result["violations"], result["corpus_violations"]
    lists = f"{result['queries_with_violations']:,} of the lists"
    return total and f"{total:,} ({in_corpus:,} in the whole corpus, {total - in_corpus:,} in {lists})"


def faults(report: Report) -> Faults:
    if report.verdict == "inconclusive":
        return {"a wrong output where none was compared": False}
    result = report.result
    lists = counted(result["queries"], "list")
    return {
        f"a lost or altered passage in the corpus or its {lists}": result["passages"] > 0,
        **kept_repeat(result["duplicate_count"], " from the corpus"),
        **kept_repeat(result["list_duplicates"], " from the lists"),
        "a wrong order": result["unique_count"] > 1 and not result["unordered"],
        "poor retrieval (the scores decide nothing)": False,
    }
