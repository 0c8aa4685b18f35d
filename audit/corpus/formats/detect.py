"""Works out what a file is, from its name and its first bytes."""

import codecs
import json
import re
import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path, PurePath

from audit.corpus import compression
from audit.corpus.formats import MAGIC, SUFFIXES, TABLES, unread
from audit.corpus.formats.unnamed_csv import watched_for_csv
from audit.corpus.model import ReadOptions, Source
from audit.corpus.streams import head_of, open_content
from audit.errors import AuditError

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF8: None,
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# As a default format: JSON or CSV, whichever it looks like.
TABLE = "table"
_HEAD_BYTES = 4096
_ROWS_HEAD_BYTES = 1 << 16
_JSON_HEAD_BYTES = 1 << 20


def named_kind(name: str) -> tuple[str | None, str | None]:
    """The format and the compression that a file's name claims."""
    return SUFFIXES.get(unread.suffix_of(name)), compression.SUFFIXES.get(PurePath(name.lower()).suffix)


def shown_table(head: bytes) -> str | None:
    return next((kind for kind, magic in MAGIC.items() if re.match(magic, head)), None)


def identify(source: Source, options: ReadOptions, default: str, split: str, spare: Path) -> Source:
    """`default` is the format when nothing shows another. `spare` is a name free for a scratch file."""
    head = head_of(source, _HEAD_BYTES)
    packing = compression.compression_of(head)
    if options.raw:
        notes = (f"it looks like {packing}, and --raw left it compressed",) if packing else ()
        return replace(source, format=options.format or default, notes=notes)
    named, named_packing = named_kind(source.name)
    if packing:
        source = replace(source, compression=packing)
        head = head_of(source, _HEAD_BYTES)
    shown = shown_table(head)
    if named_packing and head and not packing and not shown:
        raise AuditError(f"{source.name}: it does not begin as {named_packing} does; rename it, or use --raw")
    source = replace(source, format=options.format or shown or named or default)
    if not shown:
        unread.refuse_binary(source.name, head, trusts_name=options.format is None)
    if source.format in TABLES:
        return unpacked(source, spare) if packing else source
    source = _with_encoding(source, head, options.encoding, split)
    if not (options.format or named):
        unread.refuse_other_than_lines(source.name, head_of(source, _HEAD_BYTES), split)
        if default == "text":
            unread.refuse_json_document(source.name, head_of(source, _ROWS_HEAD_BYTES))
            source = watched_for_csv(source)
        source = _by_first_character(source, default)
    if options.format is None and source.format in ("json", "jsonl"):
        source = replace(source, format=_json_kind(head_of(source, _JSON_HEAD_BYTES)))
    return source


def refuse_empty_archives(sources: Iterable[Source]) -> None:
    """An archive of nothing still has a header. A file of no bytes is what a failed download leaves."""
    for source in sources:
        if (packing := named_kind(source.name)[1]) and not source.path.stat().st_size:
            raise AuditError(
                f"{source.name}: the {packing} archive is cut short, at byte 0; get a whole copy"
            )


def _by_first_character(source: Source, default: str) -> Source:
    """For a name that says nothing, such as that of standard input."""
    head = head_of(source, _HEAD_BYTES).lstrip()
    if default == TABLE:
        return replace(source, format="jsonl" if head[:1] in (b"", b"{", b"[") else "csv")
    if default == "text" and re.match(rb'\{\s*"[^"\n]*"\s*:', head):
        note = "it looks like JSON Lines, but was read as text; --field or --format jsonl reads its fields"
        return replace(source, notes=(*source.notes, note))
    return source


def unpacked(source: Source, spare: Path) -> Source:
    """Tables are read out of order, which a compressed stream does not allow."""
    with spare.open("wb") as copy, open_content(source) as stream:
        shutil.copyfileobj(stream, copy)
    return replace(source, path=spare, compression=None, stored_at=source.path)


def _with_encoding(source: Source, head: bytes, given: str | None, split: str) -> Source:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            note = (
                f"read as {encoding}, as its byte-order mark says"
                if encoding
                else "its byte-order mark was skipped"
            )
            return replace(source, encoding=encoding, bom=mark, notes=(note,))
    if given:
        encoding = codecs.lookup(given).name
        return replace(source, encoding=None if encoding in ("utf-8", "utf-8-sig") else encoding)
    if source.format == "text" and split == "nul":
        return source
    encoding = _unmarked_utf16(head)
    if encoding and source.format == "text":
        raise AuditError(
            f"{source.name}:1: it looks like UTF-16 with no byte-order mark; "
            f"use --encoding {encoding}, or --raw"
        )
    return (
        replace(source, encoding=encoding, notes=(f"it looks like {encoding}, and was read so",))
        if encoding
        else source
    )


def _unmarked_utf16(head: bytes) -> str | None:
    """Known by its line feeds, each of which is a whole 16-bit unit, and by its other zero bytes."""
    for encoding in ("utf-16-le", "utf-16-be") if b"\0" in head else ():
        text = head.decode(encoding, "ignore")
        narrow = sum(char < "\u0100" for char in text)
        has_lines = text.count("\n") * 2 > head.count(b"\n") and narrow > text.count("\n")
        if len(head) % 2 == 0 and "\0" not in text and narrow >= 4 and (has_lines or narrow == len(text)):
            return encoding
    return None


def _json_kind(head: bytes) -> str:
    """Both kinds go by both names. A first line that is a whole array, with more after it, is a row."""
    first, _, rest = head.lstrip().partition(b"\n")
    if not first.startswith(b"["):
        return "jsonl"
    try:
        json.loads(first)
    except (ValueError, RecursionError):
        return "json"
    return "jsonl" if rest.strip() else "json"
