"""Doubts about the headers of a corpus's CSV files. The same bytes can be a header or a row."""

import re
from collections.abc import Sequence

from audit.corpus.formats.csv.dialects import FIGURES, PROSE
from audit.corpus.reading import Corpus, first_values
from audit.errors import AuditError
from audit.guards.samples import Sample

_NAME = rb'"?(?:[A-Za-z_#\x80-\xff][\w\x80-\xff.#()/-]*(?: [\w\x80-\xff#()/-]+){0,2})?"?'
_NAMES = re.compile(rb"%b([\t,;|])%b(?:\1%b)*\r?" % (_NAME, _NAME, _NAME))


def header_limits(corpus: Corpus) -> list[str]:
    """What a report's `not_checked` says about the headers of CSV files."""
    if corpus.spec.header == 0 or not any(source.dialect for source in corpus.all_sources):
        return []
    if corpus.spec.header:
        return ["That a CSV file is one table. A line that repeats its header, or has other names, is a row."]
    return [
        "That a CSV file is one table with a header. Its header is never compared, and a later one with "
        "other names is a row. --header 0 says that there is none."
    ]


def check_shared_header(corpus: Corpus) -> None:
    """Refuses a first line that a test set and the corpus share, if it could be a leaked row."""
    headers = {source.dialect.columns: source for source in corpus.sources if source.dialect}
    for test in corpus.seen:
        if test.dialect and (own := headers.get(names := test.dialect.columns)):
            rows = [[row[name] for name in names] for one in (test, own) for row in first_values(one)]
            # Files that were joined repeat their header.
            rows = [row for row in rows if tuple(cell.strip('\ufeff" ') for cell in row) != names]
            if _is_like_a_row(list(zip(names, zip(*rows, strict=True), strict=False))):
                raise AuditError(
                    f"{test.name} and {own.name} begin with the same line, which could be the header or a "
                    "row; use --header 1 for a header, or --header 0 for none"
                )


def _is_like_a_row(columns: Sequence[tuple[str, Sequence[str]]]) -> bool:
    """True if a name is like the cells below it. A word above figures shows a header."""
    if any(name.isidentifier() and all(map(FIGURES.fullmatch, cells)) for name, cells in columns):
        return False
    return any(name in cells for name, cells in columns) or any(
        kind.fullmatch(name) and 2 * len(list(filter(kind.fullmatch, cells))) >= len(cells)
        for name, cells in columns
        for kind in (FIGURES, PROSE)
    )


def check_shared_first_line(own: Sequence[Sample], seen: Sequence[Sample]) -> None:
    """Refuses tables that are read as lines and begin alike. Their header would be a leak, and be removed."""
    headers = {one.texts[0]: one.source for one in own if _looks_like_table(one)}
    for test in filter(_looks_like_table, seen):
        if source := headers.get(test.texts[0]):
            kind = "tsv" if b"\t" in test.texts[0] else "csv"
            raise AuditError(
                f"{source.name} and {test.source.name} begin with the same line, which looks like a table's "
                f"header; use --format {kind} and name the --field, or --format text to compare whole lines"
            )


def _looks_like_table(sample: Sample) -> bool:
    """True for lines of text whose first is a few short names, with as many cells in most of the others."""
    if not (
        sample.source.format.is_text
        and len(sample.texts) > 1
        and (names := _NAMES.fullmatch(sample.texts[0]))
    ):
        return False
    delimiter, (header, *rows) = names[1], sample.texts
    return 2 * sum(row.count(delimiter) >= header.count(delimiter) for row in rows) > len(rows)
