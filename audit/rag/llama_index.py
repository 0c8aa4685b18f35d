"""`audit.merge_chunks` for LlamaIndex."""

from typing import TYPE_CHECKING

from audit.context.chunks import OVERLAP_BYTES
from audit.errors import import_extra
from audit.rag.merging import CHUNKS_KEY, Chunk, Piece, merged

if not TYPE_CHECKING:
    import_extra("llama_index.core", "rag", "the LlamaIndex component")

from llama_index.core.postprocessor.types import BaseNodePostprocessor
from llama_index.core.schema import ImageNode, NodeWithScore, QueryBundle, TextNode

__all__ = ["ChunkMerger"]


class ChunkMerger(BaseNodePostprocessor):
    """Joins retrieved text nodes that overlap. Make it the last of the `node_postprocessors`.

    A node's source is its metadata's `source_key`, by default its `ref_doc_id` or else all of its metadata.
    """

    source_key: str | None = None
    min_bytes: int = OVERLAP_BYTES

    @classmethod
    def class_name(cls) -> str:
        return "ChunkMerger"

    def _postprocess_nodes(
        self, nodes: list[NodeWithScore], query_bundle: QueryBundle | None = None
    ) -> list[NodeWithScore]:
        chunks = [Chunk(_text_of(one), one.node_id, one.metadata, one.node.ref_doc_id) for one in nodes]
        return list(merged(nodes, chunks, _node, source_key=self.source_key, min_bytes=self.min_bytes))


def _text_of(scored: NodeWithScore) -> str | None:
    node = scored.node
    return node.text if isinstance(node, TextNode) and not isinstance(node, ImageNode) else None


def _node(piece: Piece[NodeWithScore]) -> NodeWithScore:
    best = piece.best.node
    changes = {
        "text": piece.text,
        "metadata": piece.metadata,
        "embedding": None,
        # These counted another text. In a sentence window they did not even count the node's own.
        "start_char_idx": None,
        "end_char_idx": None,
        # LlamaIndex would show the list of chunks to the model.
        "excluded_llm_metadata_keys": [*best.excluded_llm_metadata_keys, CHUNKS_KEY],
        "excluded_embed_metadata_keys": [*best.excluded_embed_metadata_keys, CHUNKS_KEY],
    }
    return NodeWithScore(node=best.model_copy(update=changes), score=piece.best.score)
