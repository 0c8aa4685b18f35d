"""Works out what a file is, from its name and its first bytes."""

import codecs
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path, PurePath

from audit.corpus import compression
from audit.corpus.model import COLUMNAR, DELIMITED, ReadOptions, Source
from audit.corpus.streams import head_of, open_content
from audit.errors import AuditError

_SUFFIXES = {
    **dict.fromkeys([".jsonl", ".ndjson", ".jsonlines"], "jsonl"),
    **dict.fromkeys([".tsv", ".tab"], "tsv"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".arrow", ".arrows", ".feather", ".ipc"], "arrow"),
    ".json": "json",
    ".csv": "csv",
}
_MAGIC = {rb"PAR1\x15": "parquet", rb"ARROW1\0\0": "arrow", rb"(?s)\xff{4}..\0\0\x10\0\0\0": "arrow"}
# Read as lines, these would give counts that mean nothing.
_UNREAD = {
    rb"PK\x03\x04": "a ZIP archive or an Office file",
    rb"(?s).{257}ustar(\x0000|  \0)": "a tar archive",
    rb"7z\xbc\xaf\x27\x1c": "a 7-Zip archive",
    rb"\x04\x22\x4d\x18": "compressed with LZ4",
    rb"\xd0\xcf\x11\xe0\xa1\xb1": "an Office file",
    rb"%PDF-\d": "a PDF document",
    rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0-\xef]": "an image",
    rb"Obj\x01": "an Avro file",
    rb"\x93NUMPY|\x89HDF\r\n": "a NumPy or HDF5 array",
    rb"SQLite format 3\0": "an SQLite database",
    rb"version https://git-lfs\.github\.com/spec/v1\r?\noid ": "a Git LFS pointer",
}
_UNWRITTEN_SUFFIXES = (".7z", ".db", ".lz4", ".sqlite", ".tar", ".tgz", ".xls", ".xlsx", ".zip")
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
_JSON_HEAD_BYTES = 1 << 20


def named_kind(name: str) -> tuple[str | None, str | None]:
    """The format and the compression that a file's name claims."""
    path = PurePath(name.lower())
    packing = compression.SUFFIXES.get(path.suffix)
    return _SUFFIXES.get((PurePath(path.stem) if packing else path).suffix), packing


def check_not_container(name: str) -> None:
    """Refuses an output whose name promises a format that nothing here writes."""
    if (suffix := PurePath(name.lower()).suffix) in _UNWRITTEN_SUFFIXES:
        raise AuditError(
            f"cannot write {name} as {suffix}; to compress it, end its name in .gz, .zst, .bz2 or .xz"
        )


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
    shown = next((kind for magic, kind in _MAGIC.items() if re.match(magic, head)), None)
    if named_packing and head and not packing and not shown:
        raise AuditError(f"{source.name}: it does not begin as {named_packing} does; rename it, or use --raw")
    source = replace(source, format=options.format or shown or named or default)
    if source.format in COLUMNAR:
        source = _unpacked(source, spare) if packing else source
        if source.format == "parquet":
            from audit.corpus.int96 import with_time_unit

            source = with_time_unit(source)
        return source
    for magic, what in _UNREAD.items():
        if re.match(magic, head):
            raise AuditError(
                f"{source.name}: it is {what}; give the data it holds, or read its bytes with --raw"
            )
    source = _with_encoding(source, head, options.encoding, split)
    if not (options.format or named):
        source = _by_first_character(source, default)
    if options.format is None and source.format not in DELIMITED and source.format != "text":
        source = replace(source, format=_json_kind(head_of(source, _JSON_HEAD_BYTES)))
    return source


def _by_first_character(source: Source, default: str) -> Source:
    """For a name that says nothing, such as that of standard input."""
    head = head_of(source, _HEAD_BYTES).lstrip()
    if default == TABLE:
        return replace(source, format="jsonl" if head[:1] in (b"", b"{", b"[") else "csv")
    if default == "text" and re.match(rb'\{\s*"[^"\n]*"\s*:', head):
        note = "it looks like JSON Lines, but was read as text; --field or --format jsonl reads its fields"
        return replace(source, notes=(*source.notes, note))
    return source


def _unpacked(source: Source, spare: Path) -> Source:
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
    for encoding in ("utf-16-le", "utf-16-be"):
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
