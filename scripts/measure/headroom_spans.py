"""Headroom's span function as a subject for `audit context --command`. Run it where `headroom-ai` is.

It gets every user turn and tool result, with its own defaults, and none of Headroom's other compressors run.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

from headroom.transforms.cross_turn_dedup import DedupBlock, dedup_blocks


def places(messages: list[dict[str, Any]]) -> Iterator[tuple[int, dict[str, Any], str]]:
    """Each text's message number, its holder and its key there."""
    for number, message in enumerate(messages):
        if message["role"] in ("user", "tool"):
            if isinstance(message["content"], str):
                yield number, message, "content"
            else:
                yield from ((number, part, "text") for part in message["content"] if "text" in part)


def main() -> None:
    for request in map(json.loads, sys.stdin.buffer):
        found = list(places(request["messages"]))
        blocks, counts = dedup_blocks([DedupBlock(holder[key], number) for number, holder, key in found])
        if counts.get("error"):
            sys.exit("Headroom gave up on a request, so the comparison would not be fair")
        for (_, holder, key), block in zip(found, blocks, strict=True):
            holder[key] = block.text
        print(json.dumps(request))


if __name__ == "__main__":
    main()
