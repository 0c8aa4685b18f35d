"""Choices of key or unit that we made ourselves and that may surprise. A report's headline states them."""

from collections.abc import Sequence
from typing import Any

from audit.corpus.formats.detect import suffix_of
from audit.corpus.formats.json_lines import JSON_LINES
from audit.corpus.formats.json_rows import rows_option
from audit.corpus.formats.warc import Warc
from audit.corpus.model import Source
from audit.corpus.reading import Corpus, first_values
from audit.corpus.records import WHOLE_ROW
from audit.guards.one_object import only_row
from audit.oracle.keys import Key, key_of, row_key

_SMALL_FILE_BYTES = 64 << 10
_SAMPLED_FILES_MAX = 100


def assumptions(corpus: Corpus, duplicate_count: int) -> list[str]:
    sources = corpus.sources[:_SAMPLED_FILES_MAX]
    found = [_lines_of_documents(corpus, sources), _files_as_rows(corpus, sources)]
    return list(filter(None, [*found, _default_key(corpus) if duplicate_count else None]))


def _lines_of_documents(corpus: Corpus, sources: Sequence[Source]) -> str | None:
    if len(sources) < 2 or corpus.spec.split != "line" or not corpus.spec.guesses_format:
        return None
    if not all(source.format.is_text and suffix_of(source.name) in (".txt", "") for source in sources):
        return None
    if sorted(source.path.stat().st_size for source in sources)[len(sources) // 2] > _SMALL_FILE_BYTES:
        return None
    return "Lines were compared, and not whole files; --split file compares files."


def _files_as_rows(corpus: Corpus, sources: Sequence[Source]) -> str | None:
    """Says so if a JSON file was one record, and has a list inside that may be its rows."""
    for source in sources if corpus.spec.guesses_format else ():
        is_json = source.format == JSON_LINES and suffix_of(source.name) == ".json"
        if (is_json or (len(sources) == 1 and source.format == JSON_LINES)) and (
            advice := rows_option(only_row(source))
        ):
            return f"All of {source.name} was one record; {advice} compares the rows inside it."
    return None


def _default_key(corpus: Corpus) -> str | None:
    """Says so if we chose a column as the key, and its rows have other columns."""
    first = corpus.first_source
    if (
        corpus.spec.fields
        or list(corpus.fields) in ([], [WHOLE_ROW])
        or first.members
        or first.format == Warc()
    ):
        return None
    [key] = corpus.fields
    kept: dict[Key, dict[str, Any]] = {}
    has_others, differing = False, None
    for row in first_values(first):
        if isinstance(row, dict) and (own := row_key(row, [key])) is not None:
            has_others, earlier = has_others or len(row) > 1, kept.setdefault(own, row)
            names = (
                name for name in {**earlier, **row} if key_of(row.get(name)) != key_of(earlier.get(name))
            )
            if earlier is not row and (differing := next(names, None)):
                break
    if not has_others:
        return None
    found = f"differ in other columns, such as {differing!r}" if differing else "may differ in other columns"
    return f"We chose {key!r} as the key, and removed rows {found}; --field . compares whole rows."
