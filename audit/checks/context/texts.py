"""Accounts for each line of an original text: it stands in its place, or a pointer does, to lines above.

This reads pointers from their description in docs/spans.md, and uses none of the code that writes them.
"""

import re
from collections import defaultdict

from audit.checks.context.foreign import ForeignPointer, read_foreign
from audit.checks.context.violations import ViolationError, neighbours

_COUNT = "[1-9][0-9]{0,8}"
# By version, a pointer, and the start of any line that must be one or be escaped.
_SPANS = {
    1: re.compile(
        rf"\[v1: (?P<length>{_COUNT}) lines? as above(?:, renumbered (?P<shift>[-+]{_COUNT}),)?"
        rf' from (?:(?P<lead>{_COUNT}) before )?"(?P<quote>.+)"\]'
    ),
    2: re.compile(rf"\[v2: (?P<length>{_COUNT}) lines? as above from '(?P<quote>.+)'\]"),
}
_SPAN_STARTS = {
    1: re.compile(r"\\*\[v[0-9]+: [0-9]+ line"),
    2: re.compile(rf"\\*\[v2: {_COUNT} lines? as above from '"),
}
_WHOLE = re.compile(r'\[same as message (\d{1,9})[ a-z0-9]* above: "(.*)"\]')
# A quote that is cut to a number of bytes leaves these out.
_SURROGATE = re.compile("[\ud800-\udfff]")
_NUMBERED = re.compile(r"( *)([1-9][0-9]{0,8})([-:|\t →].*)")
_HEAD_CHARS = 8


class Seen:
    """What the model has seen since the last compaction, in the texts that take one version of pointer."""

    def __init__(self, version: int = 1) -> None:
        self._span, self._span_start = _SPANS[version], _SPAN_STARTS[version]
        # None parts two texts, or stands for a pointer.
        self._lines: list[str | None] = [None]
        self._places: defaultdict[str, list[int]] = defaultdict(list)
        self._by_head: defaultdict[str, list[tuple[str, int]]] = defaultdict(list)
        self._whole_texts: set[tuple[int, str]] = set()

    def begin_messages(self) -> None:
        """Our pointers quote only messages. Another program's may also stand for a system prompt's lines."""
        self._by_head.clear()

    def add(self, old: str, new: str, message: int, backslash: str = "\\") -> tuple[int, int, int]:
        """The numbers of pointers that were followed, of others' pointers, and of added lines.

        `backslash` is how the text spells one.
        """
        if (whole := _WHOLE.fullmatch(new)) and new != old:
            if (int(whole[1]), old) not in self._whole_texts:
                raise ViolationError(
                    "wrong_pointer", "a pointer names a message that lacks its text", got=new
                )
            flat = _SURROGATE.sub("", " ".join(old.split()))
            if not all(piece in flat for piece in re.split(r"\.{3,}", _SURROGATE.sub("", whole[2]))):
                raise ViolationError("wrong_pointer", "a pointer quotes words that its text lacks", got=new)
            return 1, 0, 0
        counts = 0, 0, 0
        if new == old:
            for line in new.split("\n"):
                self._show(line)
        else:
            counts = self._account(old.split("\n"), new.split("\n"), backslash)
        self._lines.append(None)
        self._whole_texts.add((message, new))
        return counts

    def _show(self, line: str, is_pointer: bool = False) -> None:
        self._places[line].append(len(self._lines))
        self._by_head[line.lstrip()[:_HEAD_CHARS]].append((line.lstrip(), len(self._lines)))
        self._lines.append(None if is_pointer else line)

    def _account(self, old: list[str], new: list[str], backslash: str) -> tuple[int, int, int]:
        # How many old lines the new ones so far can stand for. Another program's pointer leaves a choice.
        reached = {0}
        own, followed, foreign, added = set(old), 0, 0, 0
        # The new line after the last that fitted, and where an old line was first passed over.
        stray = 0
        first_gap: tuple[int, int] | None = None
        for number, line in enumerate(new):
            spellings = (line, line.removeprefix(backslash)) if self._span_start.match(line) else (line,)
            further = {at + 1 for at in reached if at < len(old) and old[at] in spellings}
            is_pointer = not further and first_gap is None
            if is_pointer and (pointer := self._span.fullmatch(line)):
                if isinstance(span := self._follow(pointer), str):
                    raise _unreadable(span, old, max(reached), new, number)
                further = {at + len(span) for at in reached if old[at : at + len(span)] == span}
                if not further:
                    raise _misleading(old, max(reached), span)
                followed += 1
            elif is_pointer and own.isdisjoint(spellings) and self._span_start.match(line.lstrip()):
                raise _unreadable("a pointer is damaged", old, max(reached), new, number)
            elif is_pointer and own.isdisjoint(spellings) and (other := read_foreign(line)):
                further = self._stood_for(other, old, reached)
                foreign += bool(further)
            else:
                is_pointer = False
            if not further:
                added += 1
                if not own.isdisjoint(spellings) and line.strip() and first_gap is None:
                    first_gap = max(reached), stray
            else:
                stray = number + 1
            reached = further or reached
            self._show(line, is_pointer)
        if len(old) not in reached:
            at, stray = first_gap or (max(reached), stray)
            got = new[stray] if stray < len(new) else None
            problem = "a line is gone, and no pointer to an earlier copy stands in its place"
            raise ViolationError(
                "lost_text", problem, None, at + 1, old[at], got, neighbours(old, at, new, stray)
            )
        return followed, foreign, added

    def _follow(self, pointer: re.Match[str]) -> list[str] | str:
        """The lines that it stands for, or what is wrong with it."""
        length, shift, lead = (
            int(pointer.groupdict().get(name) or 0) for name in ("length", "shift", "lead")
        )
        opening, gap, ending = pointer["quote"].partition("…")
        heads = [opening[:_HEAD_CHARS]] if len(opening) >= _HEAD_CHARS else list(self._by_head)
        fits = [
            place
            for head in heads
            for line, place in self._by_head[head]
            if line.startswith(opening) and (not gap or line.rstrip().endswith(ending))
        ]
        problem = f"a pointer's quote fits {len(fits)} lines that the model sees, not one"
        if len(fits) == 1:
            # Place 0 is None, so a span that starts too early is refused below.
            start = max(0, fits[0] - lead)
            span = self._lines[start : start + length]
            if len(span) == length and None not in span:
                return [_renumbered(line or "", shift) for line in span]
            problem = "a pointer runs past the lines that it quotes"
        return problem

    def _stood_for(self, pointer: ForeignPointer, old: list[str], reached: set[int]) -> set[int]:
        """A pointer of unknown format may stand for any run that is whole above, within what it says."""
        further: set[int] = set()
        for at in reached:
            # The rest of a run is a run too, so of neighbours the last reaches furthest.
            if pointer.length is None and at + 1 in reached:
                further.add(at + 1)
            elif at < len(old) and not pointer.is_edit_of(old[at]):
                longest = max(self._longest_run(old, at, shift) for shift in pointer.shifts)
                lengths = range(1, longest + 1) if pointer.length is None else [pointer.length]
                further.update(at + length for length in lengths if 0 < length <= longest)
        return further

    def _longest_run(self, old: list[str], at: int, shift: int) -> int:
        longest = 0
        for place in {*self._places.get(old[at], ()), *self._places.get(_renumbered(old[at], -shift), ())}:
            length, most = 0, min(len(old) - at, len(self._lines) - place)
            while length < most and (line := self._lines[place + length]) is not None:
                if old[at + length] not in (line, _renumbered(line, shift)):
                    break
                length += 1
            longest = max(longest, length)
        return longest


def _renumbered(line: str, shift: int) -> str:
    if not shift or not (found := _NUMBERED.fullmatch(line)):
        return line
    spaces, number, rest = found.groups()
    return f"{int(number) + shift:>{len(spaces + number) if spaces else 1}}{rest}"


def _unreadable(problem: str, old: list[str], at: int, new: list[str], new_at: int) -> ViolationError:
    rows = neighbours(old, at, new, new_at)
    return ViolationError("wrong_pointer", problem, line=at + 1, got=new[new_at], context=rows)


def _misleading(old: list[str], at: int, span: list[str]) -> ViolationError:
    offset = next(number for number, line in enumerate(span) if old[at + number : at + number + 1] != [line])
    expected = old[at + offset] if at + offset < len(old) else None
    problem = "a pointer leads to other lines than stood in its place"
    rows = neighbours(old, at + offset, span, offset)
    return ViolationError("wrong_pointer", problem, None, at + offset + 1, expected, span[offset], rows)
