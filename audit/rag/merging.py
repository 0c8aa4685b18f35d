"""What the components share: finding each document's source, and recording where each chunk went."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from audit.context.chunks import merge_chunks

Document = TypeVar("Document")

# The key in a piece's metadata that lists its chunks.
CHUNKS_KEY = "merged_chunks"


class Chunk(NamedTuple):
    # None for a document that is not text, such as an image.
    text: str | None
    id: str | None
    metadata: Mapping[str, Any]
    # What the framework itself knows of the source.
    parent: str | None = None


class Piece(NamedTuple, Generic[Document]):
    text: str
    # The best-ranked of its documents, and the one that it begins with.
    best: Document
    leading: Document
    # The best-ranked document's metadata, with all the chunks under CHUNKS_KEY.
    metadata: dict[str, Any]


def merged(
    documents: Sequence[Document],
    chunks: Sequence[Chunk],
    rebuild: Callable[[Piece[Document]], Document],
    *,
    source_key: str | None,
    min_bytes: int,
) -> Iterator[Document]:
    """A document for each piece. One that met no other is given back as it is."""
    sources = [_source_of(chunk, position, source_key) for position, chunk in enumerate(chunks)]
    if source_key is not None and chunks and not any(source_key in chunk.metadata for chunk in chunks):
        keys = ", ".join(map(str, chunks[0].metadata)) or "nothing"
        raise ValueError(f"no document's metadata has the source_key {source_key!r}; the first has: {keys}")
    pieces = merge_chunks([chunk.text or "" for chunk in chunks], sources, min_bytes=min_bytes)
    members: list[list[int]] = [[] for _ in pieces]
    for position, place in enumerate(pieces.places):
        members[place.piece].append(position)
    for text, positions in zip(pieces, members, strict=True):
        best = positions[0]
        if len(positions) == 1:
            yield documents[best]
            continue
        listed = [
            {
                "id": chunks[at].id,
                "start": pieces.places[at].start,
                "end": pieces.places[at].end,
                "metadata": dict(chunks[at].metadata),
            }
            for at in positions
        ]
        leading = min(positions, key=lambda at: pieces.places[at].start)
        metadata = {**chunks[best].metadata, CHUNKS_KEY: listed}
        yield rebuild(Piece(text, documents[best], documents[leading], metadata))


def _source_of(chunk: Chunk, position: int, source_key: str | None) -> Hashable:
    """A value that is equal only for chunks of one source. A chunk's position is equal to no other's."""
    if not chunk.text:
        return position
    named = chunk.parent if source_key is None else chunk.metadata.get(source_key)
    if named is not None:
        return "named", repr(named)
    if source_key is not None:
        return position
    # A splitter gives each chunk a copy of its document's metadata, and may add where the chunk starts.
    return "metadata", repr(sorted(repr(item) for item in chunk.metadata.items() if item[0] != "start_index"))
