"""`audit.merge_chunks` for LangChain."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from audit.context.chunks import OVERLAP_BYTES
from audit.errors import import_extra
from audit.rag.merging import Chunk, Piece, merged

if not TYPE_CHECKING:
    import_extra("langchain_core", "rag", "the LangChain component")

from langchain_core.callbacks import Callbacks
from langchain_core.documents import BaseDocumentCompressor, Document

__all__ = ["ChunkMerger"]


class ChunkMerger(BaseDocumentCompressor):
    """Joins retrieved documents that overlap. Use it as a compressor, or as `retriever | ChunkMerger()`.

    A document's source is its metadata's `source_key`, by default "source" or else all of its metadata.
    """

    source_key: str | None = None
    min_bytes: int = OVERLAP_BYTES

    def compress_documents(
        self, documents: Sequence[Document], query: str = "", callbacks: Callbacks | None = None
    ) -> list[Document]:
        chunks = [
            Chunk(one.page_content, one.id, one.metadata, one.metadata.get("source")) for one in documents
        ]
        return list(
            merged(documents, chunks, _document, source_key=self.source_key, min_bytes=self.min_bytes)
        )

    def __call__(self, documents: Iterable[Document]) -> list[Document]:
        return self.compress_documents(list(documents))


def _document(piece: Piece[Document]) -> Document:
    metadata = piece.metadata
    if "start_index" in piece.leading.metadata:
        metadata["start_index"] = piece.leading.metadata["start_index"]
    return Document(piece.text, id=piece.best.id, metadata=metadata)
