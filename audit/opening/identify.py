"""Works out how one file is read, and refuses a file that would be misread."""

from dataclasses import replace
from pathlib import Path

from audit.corpus.compression import compression_of
from audit.corpus.formats import detect
from audit.corpus.formats.registry import format_named
from audit.corpus.model import Format, Source
from audit.corpus.spec import CorpusSpec
from audit.corpus.streams import head_of
from audit.errors import AuditError
from audit.guards import other_formats
from audit.guards.unnamed_csv import watched_for_csv

_HEAD_BYTES = 4096
_ROWS_HEAD_BYTES = 1 << 16


def identify(source: Source, spec: CorpusSpec, default: Format, spare: Path) -> Source:
    """`default` is the format when nothing shows another. `spare` is a free name for a scratch file."""
    given = format_named(spec.format) if spec.format else None
    head = head_of(source, _HEAD_BYTES)
    packing = compression_of(head)
    if spec.raw:
        notes = (f"it looks like {packing}, and --raw left it compressed",) if packing else ()
        return replace(source, format=given or default, notes=notes)
    if packing:
        source = replace(source, compression=packing)
        head = head_of(source, _HEAD_BYTES)
    shown, named = detect.shown_format(head), detect.named_format(source.name)
    if (claimed := detect.named_compression(source.name)) and head and not packing and not shown:
        raise AuditError(f"{source.name}: it does not begin as {claimed} does; rename it, or use --raw")
    source = replace(source, format=given or shown or named or default)
    if not shown:
        other_formats.refuse_binary(source.name, head, trusts_name=given is None)
    if source.format.is_table:
        return detect.unpacked(source, spare)
    source = detect.with_encoding(source, head, spec.encoding, spec.split)
    if not (given or named):
        head = head_of(source, _HEAD_BYTES)
        other_formats.refuse_other_than_lines(source.name, head, spec.split)
        if default.is_text:
            other_formats.refuse_json_document(source.name, head_of(source, _ROWS_HEAD_BYTES))
            source = watched_for_csv(source)
        source = detect.by_first_character(source, head)
    if given is None and source.format.is_json:
        source = replace(source, format=detect.json_format(source))
    return source
