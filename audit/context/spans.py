"""Replaces runs of lines that the model has already seen with pointers, and puts them back."""

from collections.abc import Iterator
from typing import NamedTuple

from audit.context.slots import Route, Slot, Slots
from audit.context.text import utf8
from audit.native import spans as engine
from audit.native.spans import IS_DOCUMENT, IS_FROM_TOOL, IS_TARGET, TAKES_POINTERS, PointerError

_USE_OF_VOICE = {"system": 0, "assistant": 0, "user": IS_TARGET, "tool": IS_TARGET | IS_FROM_TOOL}
# A document is not the user's own words, whichever turn it is in.
_USE_OF_DOCUMENT = IS_TARGET | IS_FROM_TOOL | IS_DOCUMENT
_REMEDY = "restore the messages as they were shortened, with none removed or changed"
_PROBLEMS = {
    "OtherVersion": "a pointer has another version than this release reads there, so upgrade it",
    "Damaged": "a pointer is damaged",
    "NoLine": f"a pointer's quote fits no line above it; {_REMEDY}",
    "SeveralLines": f"a pointer's quote fits several lines above it; {_REMEDY}",
    "PastItsLines": f"a pointer runs past the lines that it quotes; {_REMEDY}",
}


class Shortened(NamedTuple):
    route: Route
    text: str
    bytes_saved: int
    pointer_count: int


def shorten(slots: Slots, *, careful: bool, min_bytes: int = 0, preamble: str = "") -> Iterator[Shortened]:
    """The texts that change. `preamble` is what the model sees before the messages."""
    for window in slots.windows:
        shown = [Slot((), preamble, "system", "system", "the preamble", False), *window]
        texts, uses = _encoded(shown)
        for at, text, pointer_count in engine.shorten(texts, uses, min_bytes, careful):
            yield Shortened(shown[at].route, _decoded(text), len(texts[at]) - len(text), pointer_count)


def restore(slots: Slots) -> Iterator[tuple[Route, str]]:
    """The texts that change. Raises ValueError for a pointer that does not lead to exactly one place."""
    for window in slots.windows:
        texts, uses = _encoded(window)
        changed: set[int] = set()
        try:
            for version in (1, 2) if any(map(_may_hold_version_2, window)) else (1,):
                for position, text, _ in engine.restore(texts, uses, version):
                    texts[position] = text
                    changed.add(position)
        except PointerError as error:
            name, at = error.args
            raise ValueError(f"{window[at].address}: {_PROBLEMS[name]}") from None
        yield from ((window[position].route, _decoded(texts[position])) for position in changed)


def _may_hold_version_2(slot: Slot) -> bool:
    """False for most texts without a search, which would take longer than restoring them."""
    may_be_json = slot.voice == "tool" and slot.text.lstrip().startswith(("{", "[", '"'))
    return (slot.is_document or may_be_json) and "[v2: " in slot.text


def _encoded(window: list[Slot]) -> tuple[list[bytes], bytes]:
    return [utf8(slot.text) for slot in window], bytes(map(_use, window))


def _use(slot: Slot) -> int:
    use = _USE_OF_DOCUMENT if slot.is_document else _USE_OF_VOICE[slot.voice]
    return use | TAKES_POINTERS if slot.takes_spans else use


def _decoded(text: bytes) -> str:
    return text.decode(errors="surrogatepass")
