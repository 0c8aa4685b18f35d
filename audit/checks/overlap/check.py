"""The `overlap` audit: finds the test sets' keys in the corpus, and explains a doubtful pass."""

import re
import time
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, Unpack

from audit.checks import audited
from audit.corpus.reading import Corpus, first_values
from audit.corpus.records import DELIMITERS, POSITION_BITS, WHOLE_ROW
from audit.corpus.spec import OptionsWithTwins, split_twins, takes_reading_options
from audit.errors import AuditError
from audit.files import StrPath, as_names, scratch_folder
from audit.guards.assumptions import assumptions
from audit.guards.headers import header_limits
from audit.guards.hidden_copies import hidden_copy
from audit.judge.excerpts import readable
from audit.judge.findings import Findings, Violation, misreported, seen_totals
from audit.opening.corpus import open_corpus
from audit.opening.seen import with_seen
from audit.oracle.keys import Key, json_of, keys_of
from audit.oracle.overlap import Overlap, find_overlap
from audit.pipeline.run import Pipeline
from audit.pipeline.summary import Summary
from audit.report import Report, Verdict, environment
from audit.spill.budget import Budget, naming_full_disk
from audit.verify.runner import refuse_disagreement, run_beside
from audit.verify.shared import add_shared_code

_SOURCE_COUNTS = ("records", "keyless_count", "seen_count")
# A key of text may still have its delimiter.
_EMPTY_KEYS = {"", b"", b"\r\n", *DELIMITERS.values()}
_EXACT_ONLY = (
    "Anything but exact matches of the whole key. A test item that is reworded, spaced or cased otherwise, "
    "or quoted inside a longer record, is not found."
)
# With the names that pandas' index gets in CSV.
_ID = re.compile(r"(?i:(.*[_ -])?(u?u?id|guid|idx|index)|split|source|#1|unnamed: 0)|.*[a-z](Id|ID)")


@audited(reads=("corpus", "seen"))
@takes_reading_options
def overlap(
    corpus: StrPath | Sequence[StrPath],
    seen: StrPath | Sequence[StrPath],
    *,
    seen_fields: Sequence[str] = (),
    memory: str | int | None = None,
    **reading: Unpack[OptionsWithTwins],
) -> Report:
    """Passes if no key of `seen`, which is one or more test sets, is in `corpus`. It writes nothing.

    The options are those of `audit overlap`.
    """
    started = time.monotonic()
    (spec, twins), budget = split_twins(reading), Budget.of(memory)
    if not as_names(seen):
        raise AuditError("name a test set with --seen")
    with naming_full_disk(), scratch_folder() as scratch:
        opened = with_seen(open_corpus(corpus, scratch, spec), seen, seen_fields, scratch, twins)
        return _search(opened, not (spec.fields or seen_fields), budget, started)


def _search(corpus: Corpus, is_key_ours: bool, budget: Budget, started: float) -> Report:
    """`is_key_ours` says that the user named no field on either side."""
    ids = list(_ids_in_whole_rows(corpus)) if is_key_ours else []
    pipeline, found = Pipeline(corpus, budget.engine_bytes, finds_repeats=False), Overlap()

    def check(_: object) -> Findings:
        nonlocal found
        found = find_overlap(corpus, budget.oracle_bytes)
        return Findings()

    with corpus.unchanged():
        run = run_beside(pipeline, None, check, budget)
        empty, hidden = list(_empty_sides(corpus)), hidden_copy(corpus)
    refuse_disagreement(_miscounts(corpus, found, run.summary))
    result = _result(corpus, found)
    if assumed := assumptions(corpus, 0):
        result["assumed"] = assumed
    doubts = [
        *_doubts(result),
        *empty,
        *([f"{hidden}."] if hidden else ()),
        *(ids if not result["leaked_count"] else ()),
    ]
    verdict: Verdict = "fail" if result["leaked_count"] else "inconclusive" if doubts else "pass"
    report = Report(
        audit="overlap",
        verdict=verdict,
        inputs=run.inputs,
        result=result,
        notes=[*doubts, *corpus.notes],
        not_checked=[_EXACT_ONLY, *_keyless(result), *header_limits(corpus)],
        environment=environment(started, **pipeline.facts(), **run.facts),
    )
    add_shared_code(report, corpus, run)
    return report


def _miscounts(corpus: Corpus, found: Overlap, engine: Summary) -> Iterator[Violation]:
    yield from misreported({"leaked_count": found.leaked_count}, seen_totals(engine.sources))
    for source in corpus.sources:
        sides = found.sources[source.index], engine.sources[source.index]
        yield from misreported(*({name: side[name] for name in _SOURCE_COUNTS} for side in sides))


def _result(corpus: Corpus, found: Overlap) -> dict[str, Any]:
    def where(place: int) -> dict[str, Any]:
        source = corpus.all_sources[place >> POSITION_BITS]
        position = place % (1 << POSITION_BITS)
        return (
            {"path": source.at(position), "row": 1}
            if source.members
            else {"path": source.name, source.unit: position}
        )

    def test_set(path: str | None) -> dict[str, Any]:
        files = [found.sources[source.index] for source in corpus.seen if source.seen_in == path]
        unique, leaked = found.paths[path]["unique_count"], found.paths[path]["leaked_count"]
        return {
            "path": path,
            **{name: sum(file[name] for file in files) for name in ("records", "keyless_count")},
            "unique_count": unique,
            "leaked_count": leaked,
            "leaked_share": leaked / unique if unique else None,
        }

    sources = [
        {"path": source.name, "format": source.format.name}
        | {name: found.sources[source.index][name] for name in _SOURCE_COUNTS}
        for source in corpus.sources
    ]
    return {
        "fields": list(corpus.fields),
        **{name: sum(source[name] for source in sources) for name in _SOURCE_COUNTS},
        "leaked_count": found.leaked_count,
        "seen": list(map(test_set, dict.fromkeys(source.seen_in for source in corpus.seen))),
        "examples": [
            {"record": _shown(one.key, corpus), "corpus": where(one.place), "seen": where(one.seen_place)}
            for one in found.examples
        ],
        "sources": sources,
    }


def _shown(key: Any, corpus: Corpus) -> str:
    if isinstance(key, str):
        return readable(key.encode(errors="surrogatepass"))
    if not isinstance(key, bytes):
        return readable(json_of(key))
    return readable(key if corpus.fields or corpus.seen_fields else key.removesuffix(corpus.delimiter))


def _doubts(result: dict[str, Any]) -> Iterator[str]:
    """Each reason why finding no leak would prove nothing."""
    yield from (f"{one['path']} has no row with a key." for one in result["seen"] if not one["unique_count"])
    if not result["records"]:
        yield "The corpus has no rows."
    for source in result["sources"]:
        if 0 < source["records"] == source["keyless_count"]:
            yield f"No row of {source['path']} has a key, so it was not searched. Check --field."
            return


def _empty_sides(corpus: Corpus) -> Iterator[str]:
    """A doubt for each side whose keys are all empty, as after an export that lost the column."""
    for path, sources in groupby(corpus.all_sources, attrgetter("seen_in")):
        found: set[Key] = set()
        for batch in corpus.batches_of(sources):
            found |= set(keys_of(batch, corpus)[0]) - {None}
            if not found <= _EMPTY_KEYS:
                break
        if found and found <= _EMPTY_KEYS:
            yield f"Every key of {path or 'the corpus'} is empty text."


def _ids_in_whole_rows(corpus: Corpus) -> Iterator[str]:
    """A doubt if whole rows with an id were compared, since a copy would have another id."""
    for source in corpus.seen if list(corpus.seen_fields) == [WHOLE_ROW] else ():
        row = next(first_values(source), None)
        for name in filter(_ID.fullmatch, map(str, row) if isinstance(row, dict) else ()):
            yield (
                f"Whole rows were compared, so a copy with another {name!r} was not found. "
                "Name the text's column with --field, or give --field . if whole rows are meant."
            )
            return


def _keyless(result: dict[str, Any]) -> Iterator[str]:
    for one in [result | {"path": "the corpus"}, *result["seen"]]:
        if one["keyless_count"]:
            yield f"The rows of {one['path']} whose key is null or absent: {one['keyless_count']:,}."
