"""Finds the lists at a path in a JSON document, and where each of their rows lies in its bytes."""

import json
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

# Only finds where a value ends, so it makes no object of a number.
SKIMMING = json.JSONDecoder(parse_int=bool, parse_float=bool)
_SPACE = re.compile(r"[ \t\r\n]*")
_COMMA = re.compile(r"[ \t\r\n]*,[ \t\r\n]*")
_BETWEEN = re.compile(r"[ \t\r\n]*([,:\]}]?)[ \t\r\n]*")


@dataclass(frozen=True)
class Wrapper:
    """A JSON document around its rows."""

    # A copy of the document, in UTF-8.
    path: Path
    # For each list that has rows: where each row starts, and where it ends, in turn.
    lists: Sequence[Sequence[int]]
    # The place of each of those among all the lists at the path, empty ones included.
    places: Sequence[int]

    def around_rows(self, content: bytes) -> Iterator[bytes]:
        """What lies before the first list's rows, between those of two lists, and after the last one's."""
        edges = [0, *(edge for spans in self.lists for edge in (spans[0], spans[-1])), len(content)]
        return (content[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))


def rows_in(content: bytes, spans: Sequence[int]) -> list[bytes]:
    return list(map(content.__getitem__, map(slice, spans[::2], spans[1::2])))


def lists_at(content: bytes, path: str) -> list[Sequence[int]]:
    """The rows' spans for each list at the path. Raises JSONDecodeError if this is not one JSON document."""
    # As Latin-1, a character's index is its byte's.
    text = content.decode("latin-1")
    lists: list[Sequence[int]] = []

    def after(at: int, marks: str) -> tuple[str, int]:
        """The one of these marks that comes next, and where the text goes on."""
        between = _BETWEEN.match(text, at)
        if not (between and between[1] and between[1] in marks):
            raise json.JSONDecodeError(f"expected one of {' '.join(marks)}", text, at)
        return between[1], between.end(1) if between[1] in "]}" else between.end()

    def walk(at: int, steps: Sequence[str]) -> int:
        """Returns the end of the value at `at`."""
        closing = {"[": "]", "{": "}" if steps else None}.get(text[at : at + 1])
        if closing is None:
            return SKIMMING.raw_decode(text, at)[1]
        spans, at, number = array("q"), _skip(text, at + 1), 0
        mark, at = (closing, at + 1) if text.startswith(closing, at) else (",", at)
        # Rows are many, so all but a list's last take this short way.
        while (
            not steps
            and mark == ","
            and (comma := _COMMA.match(text, end := SKIMMING.raw_decode(text, at)[1]))
        ):
            spans.extend((at, end))
            at = comma.end()
        while mark == ",":
            name = str(number)
            if closing == "}":
                end = SKIMMING.raw_decode(text, at)[1]
                name, at = json.loads(content[at:end].decode(errors="replace")), after(end, ":")[1]
            end = (
                walk(at, steps[1:]) if steps and steps[0] in ("*", name) else SKIMMING.raw_decode(text, at)[1]
            )
            spans.extend((at, end))
            (mark, at), number = after(end, f",{closing}"), number + 1
        if not steps:
            lists.append(spans)
        return at

    if (end := _skip(text, walk(_skip(text, 0), path.split(".")))) < len(text):
        raise json.JSONDecodeError("text follows the document", text, end)
    return lists


def _skip(text: str, at: int) -> int:
    return space.end() if (space := _SPACE.match(text, at)) else at
