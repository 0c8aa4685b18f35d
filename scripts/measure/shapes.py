"""Two workloads unlike the four that the targets are stated on, to keep tuning honest."""

import json
import random
from collections.abc import Callable, Iterator
from pathlib import Path

from audit.files import replacing


def urls(rng: random.Random, scale: float) -> Iterator[str]:
    """A crawl's link list: long shared prefixes, uneven lengths, a few links very often and most once."""
    count = int(5_000_000 * scale)
    for _ in range(count):
        page = int((count * 40) ** rng.random())
        mixed = page * 0x9E3779B1 % 2**32
        path = "/".join(f"section-{mixed >> shift & 63}" for shift in range(mixed % 9))
        query = f"?ref=feed&session={mixed * mixed:x}" * (mixed % 5 == 0)
        yield f"https://www.site{mixed % 300}.example/{path}/{page}.html{query}"


def escaped(rng: random.Random, scale: float) -> Iterator[str]:
    """Russian and Chinese text as `json.dumps` writes it, all escapes, after nested metadata."""
    alphabets = ([chr(0x430 + n) for n in range(32)], [chr(0x4E00 + 7 * n) for n in range(2000)])
    sentences = [
        [" ".join("".join(rng.choices(letters, k=rng.randint(2, 8))) for _ in range(9)) for _ in range(3000)]
        for letters in alphabets
    ]
    count = int(200_000 * scale)
    for number in range(count):
        own = random.Random(rng.randrange(count * 2))
        text = ".\n".join(own.choices(own.choice(sentences), k=own.randint(1, 9)))
        meta = {
            "id": number,
            "score": rng.random(),
            "tags": ["web", "crawl"],
            "origin": {"shard": number % 64},
        }
        yield json.dumps({"meta": meta, "text": text})


SHAPES: dict[str, Callable[[random.Random, float], Iterator[str]]] = {
    "urls.txt": urls,
    "escaped.jsonl": escaped,
}


def write_missing(folder: Path, scale: float) -> None:
    for name, shape in SHAPES.items():
        if not (folder / name).exists():
            with replacing(folder / name) as stream:
                stream.writelines(f"{line}\n".encode() for line in shape(random.Random(1), scale))
