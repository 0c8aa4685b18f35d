"""`audit.merge_chunks` for Haystack."""

from dataclasses import replace
from typing import TYPE_CHECKING

from audit.context.chunks import OVERLAP_BYTES
from audit.errors import import_extra
from audit.rag.merging import Chunk, Piece, merged

if not TYPE_CHECKING:
    import_extra("haystack", "rag", "the Haystack component")

from haystack import Document, component

__all__ = ["ChunkMerger"]

# Haystack's splitters say by these where a chunk starts.
_START_KEYS = ("split_id", "split_idx_start", "page_number")


@component
class ChunkMerger:
    """Joins retrieved documents that overlap. Put it between the retriever, or the ranker, and the prompt.

    A document's source is its meta's `source_key`, by default "source_id" or else all of its meta.
    """

    def __init__(self, source_key: str | None = None, min_bytes: int = OVERLAP_BYTES) -> None:
        self.source_key = source_key
        self.min_bytes = min_bytes

    @component.output_types(documents=list[Document])
    def run(self, documents: list[Document]) -> dict[str, list[Document]]:
        chunks = [
            Chunk(None if one.blob else one.content, one.id, one.meta, one.meta.get("source_id"))
            for one in documents
        ]
        pieces = merged(documents, chunks, _document, source_key=self.source_key, min_bytes=self.min_bytes)
        return {"documents": list(pieces)}


def _document(piece: Piece[Document]) -> Document:
    meta = piece.metadata | {key: piece.leading.meta[key] for key in _START_KEYS if key in piece.leading.meta}
    # Its ranges counted the best-ranked chunk's text.
    meta.pop("_split_overlap", None)
    return replace(piece.best, content=piece.text, meta=meta, embedding=None, sparse_embedding=None)
