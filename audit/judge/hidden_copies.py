"""Copies of a test row that differ from it only by what joining or ending a file left in a record."""

from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress, islice
from typing import NamedTuple

from audit.corpus.formats import format_of
from audit.corpus.formats.base import Batch
from audit.corpus.model import Source
from audit.corpus.reading import Corpus
from audit.corpus.streams import open_content
from audit.oracle.keys import Key, keys_of, row_key

_SCAN_BYTES = 1 << 20
_HELD_MAX = 100_000
_MARK = "a byte-order mark, as `cat` leaves; remove the marks, or name the files one by one"
_LF = "an LF at the paragraph's edge; put just one empty line after each paragraph, the last one too"


class _Stray(NamedTuple):
    key: Key
    # The key that the record would have without what strayed into it.
    bare: Key
    cause: str


def hidden_copy(corpus: Corpus, sources: Sequence[Source], raw: bool) -> str | None:
    """Says where the first one in `sources` is, and what settles it."""
    if not corpus.seen:
        return None
    causes = {one.bare: one.cause for one in _strays(corpus, corpus.seen, raw)}
    suspects = _strays(corpus, sources, raw)
    if causes:
        keys = chain.from_iterable(keys_of(batch, corpus)[0] for batch in _batches(corpus, sources))
        suspects = chain(
            suspects, (_Stray(key, key, causes[key]) for key in filter(causes.__contains__, keys))
        )
    while held := list(islice(suspects, _HELD_MAX)):
        wanted = {key for one in held for key in (one.key, one.bare)}
        seen: set[Key] = set()
        for batch in corpus.seen_batches():
            seen |= wanted.intersection(keys_of(batch, corpus)[0])
        for one in held:
            if one.key not in seen and (one.bare in seen or one.bare in causes):
                return one.cause
    return None


def _batches(corpus: Corpus, sources: Sequence[Source]) -> Iterator[Batch]:
    for source in sources:
        yield from format_of(source.format).batches(source, corpus.fields_of(source))


def _strays(corpus: Corpus, sources: Sequence[Source], raw: bool) -> Iterator[_Stray]:
    for source in sources:
        # JSON Lines skips a mark before any row.
        is_marked = not raw and bool(source.format == "text" or source.dialect) and _has_mark(source)
        if is_marked or source.split == "paragraph":
            for batch in _batches(corpus, [source]):
                found = _in_cells(batch, corpus) if source.dialect else _in_text(batch, corpus, is_marked)
                for position, key, bare, cause in found:
                    where = source.at(position)
                    yield _Stray(key, bare, f"{where}: a test row is in the corpus, but for {cause}")


def _has_mark(source: Source) -> bool:
    with open_content(source, reads_ahead=True) as stream:
        end = b""
        while block := stream.read(_SCAN_BYTES):
            block, end = end + block, block[-2:]
            # One byte is found many times faster than three.
            if BOM_UTF8[:1] in block and BOM_UTF8 in block:
                return True
    return False


def _in_text(batch: Batch, corpus: Corpus, is_marked: bool) -> Iterator[tuple[int, Key, Key, str]]:
    edge = b"\n" * (batch.source.split == "paragraph")
    # An LF before the first row makes three with the delimiter that ended the last batch.
    block = b"".join([batch.delimiter, *batch.rows])
    if not ((is_marked and BOM_UTF8 in block) or (edge and b"\n\n\n" in block)):
        return
    for position, text in zip(batch.positions, batch.values(), strict=True):
        # A file with no last LF runs on into the next one's mark.
        pieces = text.split(BOM_UTF8) if is_marked else [text]
        if (bare := [piece.strip(edge) for piece in pieces]) != [text]:
            rows = [one + batch.delimiter for one in (text, *filter(None, bare))]
            key, *others = keys_of(replace(batch, rows=rows, block=None), corpus)[0]
            yield from ((position, key, other, _MARK if len(pieces) > 1 else _LF) for other in others)


def _in_cells(batch: Batch, corpus: Corpus) -> Iterator[tuple[int, Key, Key, str]]:
    fields = corpus.fields_of(batch.source)
    if not any(is_marked := [row.startswith(BOM_UTF8) for row in batch.rows]):
        return
    for position, row in compress(zip(batch.positions, batch.values(), strict=True), is_marked):
        name, cell = next(iter(row.items()))
        # After a mark, a cell's quotes were taken as its text.
        if (cell := cell[1:]).startswith('"') and cell.endswith('"'):
            cell = cell[1:-1].replace('""', '"')
        if (key := row_key(row, fields)) != (bare := row_key(row | {name: cell}, fields)):
            yield position, key, bare, _MARK
