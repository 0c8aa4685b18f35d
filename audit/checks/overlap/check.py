"""The `overlap` audit: finds the test sets' keys in the corpus, and explains a doubtful pass."""

import re
import time
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from audit.checks import audited
from audit.checks.equivalence.summary import shared_parts
from audit.corpus.headers import header_limits
from audit.corpus.model import DELIMITERS, POSITION_BITS, WHOLE_ROW, ReadOptions
from audit.corpus.reading import Corpus, first_values, open_corpus
from audit.corpus.seen import with_seen
from audit.corpus.sources import as_names
from audit.errors import AuditError
from audit.files import StrPath, scratch_folder
from audit.judge.excerpts import readable
from audit.judge.hidden_copies import hidden_copy
from audit.oracle.keys import Key, json_of, keys_of
from audit.oracle.overlap import Overlap, find_overlap
from audit.pipeline.digests import describe_sources
from audit.pipeline.run import Pipeline
from audit.pipeline.summary import Summary
from audit.report import Report, Verdict, environment
from audit.spill.budget import Budget, naming_full_disk
from audit.threads import awaited, background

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
def overlap(
    corpus: StrPath | Sequence[StrPath],
    seen: StrPath | Sequence[StrPath],
    *,
    fields: Sequence[str] = (),
    seen_fields: Sequence[str] = (),
    split: str = "line",
    strip_cr: bool = False,
    format: str | None = None,
    encoding: str | None = None,
    raw: bool = False,
    delimiter: str | None = None,
    header: int | None = None,
    quotes: bool = True,
    hf_config: str | None = None,
    hf_split: str | None = None,
    hf_revision: str | None = None,
    memory: str | int | None = None,
) -> Report:
    """Passes if no key of `seen`, which is one or more test sets, is in `corpus`. It writes nothing.

    The options are those of `audit overlap`.
    """
    started = time.monotonic()
    options, budget = ReadOptions.among(locals()), Budget.of(memory)
    if not as_names(seen):
        raise AuditError("name a test set with --seen")
    with naming_full_disk(), scratch_folder() as scratch:
        opened = open_corpus(corpus, scratch, options, fields, split, strip_cr)
        opened = with_seen(opened, seen, seen_fields, scratch, options)
        ids = [] if fields or seen_fields else list(_ids_in_whole_rows(opened))
        pipeline = Pipeline(opened, budget.engine_bytes, finds_repeats=False)
        with (
            opened.unchanged(),
            background(pipeline.count) as counted,
            background(lambda: describe_sources(opened.input_files)) as inputs,
        ):
            if budget.engine_goes_first:
                awaited(counted, "counting")
            found = find_overlap(opened, budget.oracle_bytes)
            empty = list(_empty_sides(opened))
            hidden = hidden_copy(opened, options)
            awaited(counted, "counting")
            described = awaited(inputs, "taking the digests of the inputs")
    _refuse_disagreement(opened, found, pipeline.summary)
    result = _result(opened, found)
    doubts = [
        *_doubts(result),
        *empty,
        *([f"{hidden}."] if hidden else ()),
        *(ids if not result["leaked_count"] else ()),
    ]
    verdict: Verdict = "fail" if result["leaked_count"] else "inconclusive" if doubts else "pass"
    return Report(
        audit="overlap",
        verdict=verdict,
        inputs=described,
        result=result,
        notes=[*doubts, *opened.notes],
        not_checked=[
            _EXACT_ONLY,
            *_keyless(result),
            *shared_parts(opened),
            *header_limits(opened, options),
        ],
        environment=environment(started, **pipeline.facts(), memory_limit_bytes=budget.limit_bytes),
    )


def _refuse_disagreement(corpus: Corpus, found: Overlap, engine: Summary) -> None:
    pairs = [
        ("leaked_count", found.leaked_count, sum(one["leaked_count"] for one in engine.sources.values()))
    ]
    pairs += [
        (name, found.sources[source.index][name], engine.sources[source.index][name])
        for source in corpus.sources
        for name in _SOURCE_COUNTS
    ]
    for name, own, other in pairs:
        if own != other:
            raise AuditError(
                f"this is a fault in merlin-audit, and nothing was checked: its oracle counts {own} and its "
                f"engine {other}, as {name}"
            )


def _result(corpus: Corpus, found: Overlap) -> dict[str, Any]:
    def where(place: int) -> dict[str, Any]:
        source = corpus.all_sources[place >> POSITION_BITS]
        return {"path": source.name, source.unit: place % (1 << POSITION_BITS)}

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
        {"path": source.name, "format": source.format}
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
    """Why to find nothing would prove nothing."""
    yield from (f"{one['path']} has no row with a key." for one in result["seen"] if not one["unique_count"])
    if not result["records"]:
        yield "The corpus has no rows."
    for source in result["sources"]:
        if 0 < source["records"] == source["keyless_count"]:
            yield f"No row of {source['path']} has a key, so it was not searched. Check --field."
            return


def _empty_sides(corpus: Corpus) -> Iterator[str]:
    """As after an export that lost the column."""
    for path, sources in groupby(corpus.all_sources, attrgetter("seen_in")):
        found: set[Key] = set()
        for batch in corpus.batches_of(sources):
            found |= set(keys_of(batch, corpus)[0]) - {None}
            if not found <= _EMPTY_KEYS:
                break
        if found and found <= _EMPTY_KEYS:
            yield f"Every key of {path or 'the corpus'} is empty text."


def _ids_in_whole_rows(corpus: Corpus) -> Iterator[str]:
    """A copy has an id of its own, and so would not match."""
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
