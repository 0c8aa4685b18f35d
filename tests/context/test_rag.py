"""The components, in each framework's own pipeline and with its own splitter."""

import json
from importlib.util import find_spec

import pytest

from tests.support import require

TEXT = " ".join(f"Depot {number} ships its parcels on day {number * 7 % 31}." for number in range(40))

pytestmark = pytest.mark.slow


def assert_cited(text, listed, originals):
    assert [text[one["start"] : one["end"]] for one in listed] == originals
    json.dumps(listed)


def test_langchain():
    require(find_spec("langchain_text_splitters"), "langchain-text-splitters is not installed")
    from langchain_core.documents import Document
    from langchain_core.runnables import RunnableLambda
    from langchain_text_splitters import RecursiveCharacterTextSplitter

    from audit.rag.langchain import ChunkMerger

    splitter = RecursiveCharacterTextSplitter(chunk_size=300, chunk_overlap=100, add_start_index=True)
    for key in ("source", "url"):
        one, other = (splitter.split_documents([Document(TEXT, metadata={key: name})]) for name in "ab")
        found = [one[-1], other[1], *one[:-1]]
        whole, alone = (RunnableLambda(lambda _, found=found: found) | ChunkMerger()).invoke("Which day?")
        assert (whole.page_content, whole.metadata[key], whole.metadata["start_index"]) == (TEXT, "a", 0)
        assert alone is other[1]
        assert_cited(TEXT, whole.metadata["merged_chunks"], [d.page_content for d in [one[-1], *one[:-1]]])
        assert "merged_chunks" not in one[-1].metadata
    for number, document in enumerate(found):
        document.metadata["pk"] = number
    assert ChunkMerger().compress_documents(found, "Which day?") == found
    assert len(ChunkMerger(source_key="url").compress_documents(found, "Which day?")) == 2
    with pytest.raises(ValueError, match="'path'; the first has: url"):
        ChunkMerger(source_key="path")(found)


def test_llama_index():
    require(find_spec("llama_index"), "llama-index-core is not installed")
    from llama_index.core import Document
    from llama_index.core.node_parser import SentenceWindowNodeParser
    from llama_index.core.postprocessor import MetadataReplacementPostProcessor
    from llama_index.core.schema import ImageNode, MetadataMode, NodeWithScore

    from audit.rag.llama_index import ChunkMerger

    parser = SentenceWindowNodeParser.from_defaults(window_size=3)
    one, other = (parser.get_nodes_from_documents([Document(text=TEXT)]) for _ in range(2))
    ranked = [one[12], ImageNode(), other[12], ImageNode(), one[10]]
    found = [NodeWithScore(node=node, score=1 / rank) for rank, node in enumerate(ranked, 1)]
    windows = MetadataReplacementPostProcessor("window").postprocess_nodes(found)
    piece, *rest = ChunkMerger().postprocess_nodes(windows, query_str="Which day?")
    assert rest == found[1:4]
    assert (piece.score, piece.node_id, piece.node.ref_doc_id) == (1, one[12].node_id, one[12].ref_doc_id)
    shown = piece.get_content(MetadataMode.LLM)
    assert [number for number in range(40) for _ in range(shown.count(f"Depot {number} "))] == [*range(7, 16)]
    assert_cited(piece.text, piece.metadata["merged_chunks"], [one[12].text, one[10].text])


def test_haystack(monkeypatch):
    monkeypatch.setenv("HAYSTACK_TELEMETRY_ENABLED", "False")
    require(find_spec("haystack"), "haystack-ai is not installed")
    from haystack import Document, Pipeline
    from haystack.components.preprocessors import DocumentSplitter

    from audit.rag.haystack import ChunkMerger

    pipeline = Pipeline()
    pipeline.add_component("split", DocumentSplitter(split_length=40, split_overlap=15))
    pipeline.add_component("merge", ChunkMerger(min_bytes=40))
    pipeline.connect("split", "merge")
    pipeline = Pipeline.loads(pipeline.dumps(), allowed_modules=["audit.rag.haystack"])
    assert pipeline.get_component("merge").min_bytes == 40
    documents = [Document(content=TEXT, meta={"name": name}) for name in "ab"]
    pieces = pipeline.run({"documents": documents})["merge"]["documents"]
    assert [(piece.content, piece.meta["name"]) for piece in pieces] == [(TEXT, "a"), (TEXT, "b")]
    assert ChunkMerger().run([Document(), Document()]) == {"documents": [Document(), Document()]}
