"""Measures `audit.merge_chunks` on LongBench's documents, and prints reports/chunks.md.

It cuts them with LangChain's and LlamaIndex's own splitters. It exits with 1 if a target is missed.
"""

import argparse
import json
import random
import re
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import audit
from audit.context.chunks import OVERLAP_BYTES
from audit.context.text import byte_count
from audit.report.blocks import Block, Table, Text
from audit.report.markdown import render_blocks
from measure.machine import describe

REMOVED_SHARE_MIN = 0.9
# The most microseconds for so many chunks of 1 kB.
MICROSECONDS_MAX = {15: 200, 1000: 50_000}
TOP_K = 15
OVERLAPS_TRIED = (16, 24, 32, 48, 64, 96)


class Cut(NamedTuple):
    """A document's chunks in order, and the bytes that each shares with the one before it."""

    chunks: list[str]
    overlaps: list[int]
    # The text by which each chunk is retrieved.
    keys: list[str]


def located(document: str, chunks: list[str]) -> Cut:
    """Finds each chunk in its document, as late as it can begin without leaving out any of the text."""
    end, overlaps = 0, []
    for chunk in chunks:
        gap = re.compile(r"\s*").match(document, end)
        assert gap is not None
        start = document.rfind(chunk, 0, gap.end() + len(chunk))
        assert start >= 0
        overlaps.append(byte_count(document[start : min(end, start + len(chunk))]))
        end = max(end, start + len(chunk))
    return Cut(chunks, overlaps, chunks)


def by_langchain(document: str) -> Cut:
    from langchain_text_splitters import RecursiveCharacterTextSplitter

    splitter = RecursiveCharacterTextSplitter(chunk_size=1000, chunk_overlap=200)
    return located(document, splitter.split_text(document))


def by_llama_index(document: str) -> Cut:
    from llama_index.core.node_parser import SentenceSplitter

    return located(document, SentenceSplitter(chunk_size=1024, chunk_overlap=200).split_text(document))


def by_sentence_windows(document: str) -> Cut:
    from llama_index.core import Document
    from llama_index.core.node_parser import SentenceWindowNodeParser

    parser = SentenceWindowNodeParser.from_defaults(window_size=3)
    nodes = parser.get_nodes_from_documents([Document(text=document)])
    # A window is its sentences with a space between them, so it is not a part of the document.
    sentences = [node.get_content() for node in nodes]
    shared = (" ".join(sentences[max(0, at - 3) : at + 3]) for at in range(1, len(nodes)))
    return Cut([node.metadata["window"] for node in nodes], [0, *map(byte_count, shared)], sentences)


SPLITTERS: dict[str, Callable[[str], Cut]] = {
    "LangChain, 1000/200 characters": by_langchain,
    "LlamaIndex, 1024/200 tokens": by_llama_index,
    "LlamaIndex, sentence windows of 3": by_sentence_windows,
}


def documents_in(folder: Path) -> dict[str, str]:
    """Each distinct document, with its first question, or else its last words."""
    documents: dict[str, str] = {}
    for path in sorted(folder.glob("*.jsonl")):
        for row in map(json.loads, path.read_bytes().splitlines()):
            documents.setdefault(row["context"], row["input"] or row["context"][-300:])
    return documents


def removed_overlap(cut: Cut, chance: random.Random, min_bytes: int = OVERLAP_BYTES) -> int:
    """The bytes of overlap between neighbours that the pieces hold only once. The chunks go in shuffled."""
    order = chance.sample(range(len(cut.chunks)), len(cut.chunks))
    pieces = audit.merge_chunks([cut.chunks[at] for at in order], min_bytes=min_bytes)
    places = [place for _, place in sorted(zip(order, pieces.places, strict=True))]
    removed = 0
    for (before, place), overlap in zip(pairwise(places), cut.overlaps[1:], strict=True):
        if before.piece == place.piece:
            shared = pieces[place.piece][max(before.start, place.start) : min(before.end, place.end)]
            removed += min(overlap, byte_count(shared))
    return removed


def retrieved(cut: Cut, query: str) -> list[str]:
    from rank_bm25 import BM25Okapi

    words = [re.findall(r"\w+", text.lower()) or [""] for text in (query, *cut.keys)]
    return list(BM25Okapi(words[1:]).get_top_n(words[0], cut.chunks, TOP_K))


def false_pieces(document: str, chunks: list[str], min_bytes: int) -> tuple[int, int]:
    """The pieces that were joined from several chunks, and those of them that the document does not hold."""
    joined = [piece for piece in audit.merge_chunks(chunks, min_bytes=min_bytes) if piece not in chunks]
    text = "".join(document.split())
    return len(joined), sum("".join(piece.split()) not in text for piece in joined)


def microseconds(chunks: list[str], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        # Fresh strings have no cached hash or UTF-8.
        fresh = [chunk.encode().decode() for chunk in chunks]
        started = time.perf_counter()
        audit.merge_chunks(fresh)
        times.append((time.perf_counter() - started) * 1e6)
    return statistics.median(times)


def savings(documents: dict[str, str]) -> tuple[list[list[object]], list[Block]]:
    chance, targets, rows = random.Random(42), [], []
    by_floor: Counter[tuple[int, str]] = Counter()
    for name, split in SPLITTERS.items():
        sums: Counter[str] = Counter()
        exact_shares, merged_shares = [], []
        for document, query in documents.items():
            cut = split(document)
            top = retrieved(cut, query)
            sums.update(
                chunks=len(cut.chunks), overlap=sum(cut.overlaps), removed=removed_overlap(cut, chance)
            )
            top_bytes = sum(map(byte_count, top))
            exact_shares.append(1 - sum(map(byte_count, set(top))) / top_bytes)
            merged_shares.append(audit.merge_chunks(top).bytes_saved / top_bytes)
            for floor in OVERLAPS_TRIED:
                joined, false = false_pieces(document, top, floor)
                by_floor.update({(floor, "joined"): joined, (floor, "false"): false})
                if split is by_langchain:
                    by_floor[floor, "removed"] += removed_overlap(cut, chance, floor)
                    by_floor[floor, "overlap"] += sum(cut.overlaps)
        share = sums["removed"] / sums["overlap"]
        target = f"{name}: at least {REMOVED_SHARE_MIN:.0%} of the overlap is removed"
        targets.append([target, f"{share:.1%}", share >= REMOVED_SHARE_MIN])
        shares = (f"{statistics.median(each):.1%}" for each in (exact_shares, merged_shares))
        rows.append([name, sums["chunks"], sums["overlap"], sums["removed"], *shares])
    headers = ["splitter", "chunks", "overlap, bytes", "removed", "top 15: dedup saves", "merge_chunks saves"]
    floors = [
        [floor, f"{by_floor[floor, 'removed'] / by_floor[floor, 'overlap']:.1%}"]
        + [by_floor[floor, key] for key in ("joined", "false")]
        for floor in OVERLAPS_TRIED
    ]
    return targets, [
        Table(rows, headers, "What is removed"),
        Text(SAVINGS_METHOD.format(count=len(documents))),
        Table(floors, ["min_bytes", "LangChain's overlap removed", "joined pieces", "false ones"], "Chance"),
        Text(CHANCE_METHOD),
    ]


def speed(documents: dict[str, str]) -> Iterator[list[object]]:
    text, chance = " ".join(documents), random.Random(42)
    for count, most in MICROSECONDS_MAX.items():
        chunks = chance.sample([text[800 * at : 800 * at + 1000] for at in range(count)], count)
        taken = microseconds(chunks, 30_000 // count)
        yield [f"{count:,} chunks of 1 kB in under {most:,} µs", f"{taken:,.0f} µs", taken < most]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("longbench", type=Path, help="a folder of LongBench's tasks, as JSON Lines")
    documents = documents_in(parser.parse_args().longbench)
    timed = list(speed(documents))
    targets, blocks = savings(documents)
    machine = describe("langchain-text-splitters", "llama-index-core")
    table = Table([*targets, *timed], ["target", "measured", "met"])
    print("# Joining overlapping chunks\n")
    print(render_blocks([table, Text(SPEED_METHOD), *blocks, Table(list(machine.items()), title="Machine")]))
    print("```sh\nscripts/report chunks LONGBENCH > reports/chunks.md\n```")
    return 0 if all(is_met for *_, is_met in table.rows) else 1


SPEED_METHOD = (
    "Times are medians for shuffled chunks of 1,000 characters that overlap by 200. They have one source, so "
    "each is compared with all, and all are joined."
)
SAVINGS_METHOD = (
    "The {count} documents are the distinct contexts of a sample of seven LongBench tasks: reports, news, "
    "stories, papers, questions and code. Overlap is what a chunk shares with the one before it, by their "
    "places in the document. It counts as removed if one piece holds both chunks, and that text once. A "
    "document's chunks are merged in a random order. The last two columns are median shares of the 15 "
    "chunks of a document that BM25 ranks highest for its question, or for its last words if it has none. "
    "A window is ranked by its middle sentence. "
    "Retrieval from many documents finds fewer neighbours, and saves less."
)
CHANCE_METHOD = (
    "The last two columns cover the top 15 chunks of each document, from all three splitters. A piece is "
    "false if its document does not hold it, white space aside: a passage that stands twice joined chunks "
    "that were not neighbours. It still holds each of its chunks. "
    f"The default of min_bytes is {OVERLAP_BYTES}."
)

if __name__ == "__main__":
    sys.exit(main())
