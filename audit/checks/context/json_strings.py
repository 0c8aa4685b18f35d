"""Takes a JSON tool result apart into its string values, as they are written, and what lies between them."""

import json
import re
from typing import NamedTuple

_STRING = re.compile(r'"((?:[^"\\]++|\\.)*+)"([ \t\r\n]*:)?')
_ESCAPE = re.compile(r"\\.")


class JsonText(NamedTuple):
    # Everything but the values' contents. Two texts that differ only inside values have the same frame.
    frame: list[str]
    # Each `\n` escape has become a line end. All other escapes stay.
    values: list[str]


def json_text(text: str) -> JsonText | None:
    """None unless the text is one JSON object, array or string, in whole Unicode characters."""
    if not text.lstrip(" \t\r\n").startswith(("{", "[", '"')):
        return None
    try:
        parsed = json.loads(text, parse_int=str, parse_constant=int, object_pairs_hook=list)
        json.dumps(parsed, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        return None
    frame, values, at = [], [], 0
    for found in _STRING.finditer(text):
        if not found[2]:
            frame.append(text[at : found.start(1)])
            values.append(_ESCAPE.sub(lambda escape: "\n" if escape[0] == "\\n" else escape[0], found[1]))
            at = found.end(1)
    return JsonText([*frame, text[at:]], values)
