"""`--rows`: the rows inside a JSON document, which are read as JSON Lines and written back into it."""

import io
import json
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice
from pathlib import Path
from typing import IO, Any

from audit.corpus.formats.json_lines import JsonLines, cause_of, malformed
from audit.corpus.formats.json_wrapper import Wrapper, lists_at, rows_in
from audit.corpus.model import BATCH_BYTES, Source
from audit.corpus.output.writer import Piece, Sink, Writer
from audit.corpus.streams import open_content
from audit.errors import AuditError

DOCUMENT_BYTES_MAX = 1 << 30
_LINE_BREAK = re.compile(rb"\n[ \t\n]*+")
# Lists of these names are the parts of one row, and seldom rows.
_PARTS_OF_A_ROW = re.compile(r"(?i).*(answers?|choices|options|messages|turns|tokens|labels)")
_ADVISED_DEPTH_MAX = 4


@dataclass(frozen=True)
class WrappedJson(JsonLines):
    name = "json"
    is_converted = True
    is_splittable = False

    # The path of `--rows`.
    rows_at: str

    def unpacked(self, source: Source, spare: Path) -> Source:
        content = document_of(source)
        try:
            lists = lists_at(content, self.rows_at)
        except json.JSONDecodeError as error:
            raise malformed(
                f"{source.name}:{error.lineno}", f"{cause_of(error)}; --rows reads one document"
            ) from error
        except RecursionError as error:
            raise malformed(source.name, cause_of(error)) from error
        if not lists:
            likely = rows_option(json.loads(content.decode(errors="replace")))
            raise AuditError(
                f"{source.name}: it has no list at {self.rows_at!r}" + (f"; try {likely}" if likely else "")
            )
        wrapper = Wrapper(
            spare.with_name(f"{spare.name}.json"),
            list(filter(None, lists)),
            [at for at, spans in enumerate(lists) if spans],
        )
        wrapper.path.write_bytes(content)
        with spare.open("wb") as file:
            for spans in wrapper.lists:
                # JSON has no raw NUL, and no raw line break inside a string.
                file.write(
                    _LINE_BREAK.sub(b"", b"\0".join(rows_in(content, spans)).replace(b"\r", b"")).replace(
                        b"\0", b"\n"
                    )
                    + b"\n"
                )
        plain = replace(source, path=spare, compression=None, encoding=None, bom=b"")
        return replace(plain, stored_at=source.path, wrapper=wrapper)

    def writer(self, sources: Sequence[Source], sink: Sink, output: Source) -> Writer:
        if len(sources) > 1:
            raise AuditError(
                f"{output.name} cannot hold several documents; name a folder, or a .jsonl file for their rows"
            )
        return _DocumentWriter(sink, sources[0])


def document_of(source: Source) -> bytes:
    """All of a file that is one JSON document."""
    blocks, size_bytes = [], 0
    with open_content(source, reads_ahead=True) as stream:
        while block := stream.read(BATCH_BYTES):
            blocks.append(block)
            if (size_bytes := size_bytes + len(block)) > DOCUMENT_BYTES_MAX:
                limit = f"{DOCUMENT_BYTES_MAX >> 30} GiB"
                raise AuditError(
                    f"{source.name}: it is past the limit of {limit} for one JSON document; save its "
                    f"rows as JSON Lines"
                )
    return b"".join(blocks)


def rows_option(document: Any) -> str | None:
    """The `--rows` to advise for a document: the path with the most objects in its lists, or None."""
    counts: Counter[tuple[bool, str]] = Counter()

    def count(value: Any, steps: tuple[str, ...]) -> None:
        if isinstance(value, dict) and len(steps) < 2 * _ADVISED_DEPTH_MAX:
            for name, inner in value.items():
                if isinstance(name, str) and name and "." not in name and not _PARTS_OF_A_ROW.fullmatch(name):
                    count(inner, (*steps, name))
        elif isinstance(value, list) and value and isinstance(value[0], dict | list | str):
            counts[isinstance(value[0], dict), ".".join(steps)] += len(value) if steps else 0
            for inner in value if isinstance(value[0], dict) else ():
                count(inner, (*steps, "*"))

    count(document, ())
    best = max(+counts, key=lambda one: (one[0], counts[one]), default=None)
    return best and f"--rows {shlex.quote(best[1])}"


class _DocumentWriter(Writer):
    """Writes the input's document, with its own spacing, but without the rows that were removed."""

    def __init__(self, sink: Sink, source: Source) -> None:
        super().__init__(sink, b"")
        self._source, self._kept = source, io.BytesIO()

    def write(self, piece: Piece) -> None:
        self._kept.write(piece.data)

    def finish(self) -> None:
        wrapper = self._source.wrapper
        assert wrapper is not None
        content = wrapper.path.read_bytes()
        around = wrapper.around_rows(content)
        self._kept.seek(0)
        with self._source.path.open("rb") as lines:
            flags = _kept_among(lines, self._kept)
            for spans in wrapper.lists:
                rows = compress(rows_in(content, spans), islice(flags, len(spans) // 2))
                separator = content[spans[1] : spans[2]] if len(spans) > 2 else b""
                self._sink.write(next(around))
                self._sink.write(separator.join(rows))
        self._sink.write(next(around))
        super().finish()


def _kept_among(lines: Iterable[bytes], kept: IO[bytes]) -> Iterator[bool]:
    """For each line, True if it is the next one of `kept`. Of equal lines, it is the first that stays."""
    wanted = kept.readline()
    for line in lines:
        if is_kept := line == wanted:
            wanted = kept.readline()
        yield is_kept
