"""Refuses a test set whose keys could not be the corpus's. To find no match then would prove nothing."""

import re
from dataclasses import replace

from audit.corpus.formats.text import TEXT
from audit.corpus.reading import Corpus
from audit.corpus.records import WHOLE_ROW, delimiter_of
from audit.corpus.spec import CorpusSpec
from audit.errors import AuditError
from audit.guards.columns import check_compared
from audit.guards.headers import check_shared_first_line, check_shared_header
from audit.guards.lines_of_cells import only_these_have_cells
from audit.guards.precision import precision_mismatch
from audit.guards.samples import Sample, sample_of
from audit.guards.shapes import JSON_TEXT, in_words, may_be_equal

_SAMPLED_SOURCES_MAX = 100
_JSON_VALUE = re.compile(rb'(".*"|\[".*"\])\r?')


def check_comparable(corpus: Corpus) -> None:
    spec, step = corpus.spec, len(corpus.sources) // _SAMPLED_SOURCES_MAX + 1
    one_of_each = {source.format: source for source in corpus.sources}.values()
    chosen = {source.index: source for source in (*corpus.sources[::step], *one_of_each)}.values()
    own, seen = (
        [one for source in side if (one := sample_of(corpus, source))] for side in (chosen, corpus.seen)
    )
    for sample in (*own, *seen):
        if (("", JSON_TEXT),) in sample.shapes and corpus.spec_of(sample.source).guesses_format:
            raise AuditError(
                f"{sample.source.name} looks like JSON Lines, but its name does not say so; give --field, or "
                "--format text to compare whole lines"
            )
    if spec.guesses_format and "format" not in corpus.twins:
        check_shared_first_line(own, seen)
    if spec.header is None and "header" not in corpus.twins and list(corpus.seen_fields) == [WHOLE_ROW]:
        check_shared_header(corpus)
    for test in seen:
        if not test.shapes:
            error = replace(corpus, sources=[test.source]).no_such_field(", ".join(corpus.seen_fields))
            raise AuditError(f"--seen {test.source.name}: {error}; name one with --seen-field")
        if not test.is_utf8 and not spec.raw and all(one.is_utf8 for one in own):
            raise AuditError(f"--seen {test.source.name} is not UTF-8, as the corpus is; save it as UTF-8")
        for sample in own:
            if sample.shapes and (cause := _mismatch(sample, test, corpus.spec_of(test.source))):
                raise AuditError(
                    f"keys of {test.source.name} could not match those of {sample.source.name}: {cause}"
                )
    check_compared(corpus.all_sources, [field for field in corpus.fields if field in corpus.seen_fields])


def _mismatch(own: Sample, test: Sample, spec: CorpusSpec) -> str | None:
    # A stray CR in a corpus is ordinary. In a test set it hides that item.
    if (test.cr_share and not own.cr_share) or (own.cr_share > 1 / 2 and test.cr_share < 1):
        return "lines end in CRLF in one and in LF in the other; use --strip-cr"
    for table, other in ((own, test), (test, own)):
        if table.has_null_members and table.source.format.is_table and not other.source.format.is_table:
            return "a table has null members where JSON may have none; convert one to the other's format"
    if own.texts and test.texts and not spec.raw and (cause := _text_mismatch(own, test, spec)):
        return cause
    if not any(may_be_equal(left, right) for left in own.shapes for right in test.shapes):
        said = [in_words(min(side.shapes, key=str)) for side in (test, own)]
        return (
            f"they are {said[0]}, and the corpus's are {said[1]}; check --field and --seen-field, or save "
            "both with one type"
        )
    return precision_mismatch(own.precisions or {}, test.precisions or {})


def _text_mismatch(own: Sample, test: Sample, spec: CorpusSpec) -> str | None:
    for cut, other in ((own, test), (test, own)):
        if not cut.source.format.is_text:
            continue
        name, delimiter = cut.source.name, delimiter_of(cut.source.split)
        if all(delimiter in text for text in other.texts):
            option = "--seen-split" if cut is test else "--split"
            return (
                f"they hold {delimiter!r}, at which {name} is cut; save that as JSON Lines, or give "
                f"{option} file if each file is one item"
            )
        if spec.format != TEXT.name and only_these_have_cells(cut.texts, other.texts):
            return f"each line of {name} has several cells; save it as .csv or .tsv, and name the column"
        if all(map(_JSON_VALUE.fullmatch, cut.texts)) and not any(map(_JSON_VALUE.fullmatch, other.texts)):
            return f"{name} has JSON's quotes around its texts; save them bare, as `jq -r` does"
    if not own.is_utf8 and test.is_utf8 and not all(map(bytes.isascii, test.texts)):
        # A corpus in UTF-8 may have stray bytes, but one in a code page has next to nothing else.
        decoded = b"\n".join(own.texts).decode(errors="replace")
        if 2 * decoded.count("\ufffd") > len(decoded) - len(decoded.encode("ascii", "ignore")):
            return "the corpus is not UTF-8; give its --encoding"
    return None
