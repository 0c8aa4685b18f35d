"""Joins retrieved chunks that overlap. A model reads the result as plain text, with no pointer to follow."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple, TypeVar

from audit.context.text import byte_count
from audit.native.chunks import OVERLAP_BYTES_MIN, lay_out

# reports/chunks.md shows how often shorter overlaps are chance.
OVERLAP_BYTES = 48

Item = TypeVar("Item")


class Place(NamedTuple):
    """Where a chunk went: it is `pieces[piece][start:end]`."""

    piece: int
    start: int
    end: int


class Pieces(list[str]):
    """A list of texts that also says where each chunk went, and what was saved."""

    # One for each chunk, in the order in which the chunks were given.
    places: list[Place]
    bytes_saved: int


def merge_chunks(
    texts: Iterable[str], sources: Iterable[Hashable] | None = None, *, min_bytes: int = OVERLAP_BYTES
) -> Pieces:
    """Joins chunks where one ends as another begins, and drops each chunk that lies inside another.

    Every chunk is in some piece, and `places` says where. Give the best-ranked chunk first: the pieces come
    in the order of their first chunks. Only chunks with equal `sources` meet, and without them all do. An
    overlap counts from `min_bytes` on.
    """
    chunks = _as_list(texts, "texts")
    for number, chunk in enumerate(chunks, 1):
        if not isinstance(chunk, str):
            raise TypeError(f"chunk {number} is a {type(chunk).__name__}, not a str")
    names = [None] * len(chunks) if sources is None else _as_list(sources, "sources")
    if len(names) != len(chunks):
        raise ValueError(f"there are {len(chunks)} texts and {len(names)} sources; give one source for each")
    if not isinstance(min_bytes, int) or min_bytes < OVERLAP_BYTES_MIN:
        raise ValueError(f"min_bytes must be an int of at least {OVERLAP_BYTES_MIN}, not {min_bytes!r}")
    source_numbers: dict[Hashable, int] = {}
    encoded = [chunk.encode("utf-8", "surrogatepass") for chunk in chunks]
    numbered = [source_numbers.setdefault(name, len(source_numbers)) for name in names]
    firsts, starts = lay_out(encoded, numbered, min_bytes)

    piece_of = {first: piece for piece, first in enumerate(dict.fromkeys(firsts))}
    places = [
        Place(piece_of[first], start, start + len(chunk))
        for first, start, chunk in zip(firsts, starts, chunks, strict=True)
    ]
    parts: list[list[str]] = [[] for _ in piece_of]
    lengths = [0] * len(parts)
    for at in sorted(range(len(chunks)), key=starts.__getitem__):
        piece, start, end = places[at]
        if end > lengths[piece]:
            parts[piece].append(chunks[at][lengths[piece] - start :])
            lengths[piece] = end
    pieces = Pieces(map("".join, parts))
    pieces.places = places
    pieces.bytes_saved = sum(map(len, encoded)) - sum(map(byte_count, pieces))
    return pieces


def _as_list(values: Iterable[Item], name: str) -> list[Item]:
    if isinstance(values, str | bytes):
        raise TypeError(f"{name} must be a list, with one item for each chunk, not a {type(values).__name__}")
    return list(values)
