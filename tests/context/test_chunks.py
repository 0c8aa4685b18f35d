"""`merge_chunks`."""

import json
import random
from itertools import permutations

import pytest

import audit
from tests.context.conversations import CASES

TEXT = " ".join(f"Depot {number} ships é😀 on day {number * 7 % 31}." for number in range(40))


def merged(texts, sources=None, **options):
    """The pieces, of which the guarantee must hold."""
    pieces = audit.merge_chunks(texts, sources, **options)
    assert [pieces[piece][start:end] for piece, start, end in pieces.places] == list(texts)
    return pieces


def test_pieces_come_in_the_order_of_their_best_chunks_and_say_where_each_went():
    pieces = merged([TEXT[600:700], TEXT[100:300], TEXT[:200], TEXT[110:120], TEXT[600:700], TEXT[200:400]])
    assert pieces == [TEXT[600:700], TEXT[:400]]
    assert pieces.places == [
        (0, 0, 100),
        (1, 100, 300),
        (1, 0, 200),
        (1, 110, 120),
        (0, 0, 100),
        (1, 200, 400),
    ]
    assert pieces.bytes_saved == len((TEXT[100:300] + TEXT[110:120] + TEXT[600:700]).encode())


def test_only_chunks_of_one_source_meet():
    chunks = [TEXT[:200], TEXT[100:300], TEXT[:200], TEXT[10:90]]
    assert merged(chunks, ["a", "a", "b", None]) == [TEXT[:300], TEXT[:200], TEXT[10:90]]


def test_an_overlap_that_could_be_chance_joins_nothing():
    plain = TEXT.encode("ascii", "ignore").decode()
    assert len(merged([plain[:148], plain[100:300]])) == 1
    assert len(merged([plain[:147], plain[100:300]])) == 2
    assert len(merged([plain[:116], plain[100:300]], min_bytes=16)) == 1
    rule = "|---" * 40
    assert len(merged([f"Table 1\n{rule}", f"{rule}\nTable 9"])) == 2


def test_the_longest_overlap_wins_and_a_ring_is_left_open():
    for chunks in permutations([TEXT[:200], TEXT[50:250], TEXT[120:200] + "Another end."]):
        assert set(merged(chunks)) == {TEXT[:250], TEXT[120:200] + "Another end."}
    assert merged([TEXT[:200], TEXT[100:200] + TEXT[:60]]) == [TEXT[:200] + TEXT[:60]]


def test_the_overlap_that_spans_cannot_take():
    [message] = json.loads((CASES / "rag-overlap.jsonl").read_bytes())["messages"]
    [piece] = merged(message["content"].split("\n\n")[:2])
    assert [piece.count(f"Depot {number} ") for number in range(12)] == [1] * 12


def random_chunks(chance):
    letters = chance.choice(["ab", "abcdefg \n", "aé→😀\ud800 \0b", ["the depot ", "ships ", "today. "]])
    texts = [
        "".join(chance.choices(letters, k=chance.randint(1, 200))) * chance.choice([1, 1, 3]) for _ in "ab"
    ]
    sources = chance.choices([0, 1], k=chance.randrange(14))
    starts = [chance.randrange(len(texts[0])) for _ in sources]
    return [chance.choice(texts)[at : at + chance.choice([0, 5, 16, 40, 90])] for at in starts], sources


def test_every_chunk_is_in_a_piece_of_its_own_source_and_nothing_is_made_up():
    joins = 0
    for seed in range(3000):
        chunks, sources = random_chunks(random.Random(seed))
        pieces = merged(chunks, sources, min_bytes=16)
        numbers = [place.piece for place in pieces.places]
        assert list(dict.fromkeys(numbers)) == list(range(len(pieces))), seed
        assert len(set(zip(numbers, sources, strict=True))) == len(pieces), seed
        for number, piece in enumerate(pieces):
            covered = {at for own, start, end in pieces.places if own == number for at in range(start, end)}
            assert len(covered) == len(piece), seed
            own = sources[numbers.index(number)]
            others = [c for c, s, n in zip(chunks, sources, numbers, strict=True) if s == own and n != number]
            assert not any(piece in other for other in others), seed
            joins += piece not in chunks
    assert joins > 400


def test_windows_of_a_text_without_repeats_give_the_text_back():
    for seed in range(100):
        chance = random.Random(seed)
        text = "".join(chance.choices("abcdefghijklmnopqrstuvwxyzé→😀 ", k=2000))
        starts = range(0, len(text), chance.randint(10, 150))
        windows = [text[start : start + chance.randint(200, 400)] for start in starts]
        assert merged(chance.sample(windows, len(windows))) == [text], seed


@pytest.mark.parametrize(
    ("arguments", "options", "error", "said"),
    [
        (["one text"], {}, TypeError, "must be a list"),
        ([["a", b"b"]], {}, TypeError, "chunk 2 is a bytes"),
        ([["a", "b"], "ab"], {}, TypeError, "sources must be a list"),
        ([["a", "b"], [1]], {}, ValueError, "2 texts and 1 sources"),
        ([["a"]], {"min_bytes": 15}, ValueError, "at least 16"),
    ],
)
def test_wrong_arguments(arguments, options, error, said):
    with pytest.raises(error, match=said):
        audit.merge_chunks(*arguments, **options)


def test_real_splitters_on_real_documents(public_data):
    from measure import chunks

    documents = list(chunks.documents_in(public_data / "longbench"))[::12]
    for split in chunks.SPLITTERS.values():
        cuts = list(map(split, documents))
        removed = sum(chunks.removed_overlap(cut, random.Random(0)) for cut in cuts)
        assert removed >= 0.9 * sum(sum(cut.overlaps) for cut in cuts) > 0
