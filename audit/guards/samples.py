"""What the first keys of a file are like, for comparing a test set with a corpus."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from audit.corpus.model import Source
from audit.corpus.reading import Corpus, first_values
from audit.corpus.values import ABSENT, string_of, value_at
from audit.errors import AuditError
from audit.guards.precision import Precisions, precisions_of
from audit.guards.shapes import JSON_TEXT, PLAIN_TEXT, Shape, parts_of, time_columns


@dataclass(frozen=True)
class Sample:
    source: Source
    shapes: frozenset[Shape]
    # The share of its lines that end in CR.
    cr_share: float = 0
    is_utf8: bool = True
    has_null_members: bool = False
    # The keys that are one string.
    texts: Sequence[bytes] = ()
    precisions: Precisions | None = None


def sample_of(corpus: Corpus, source: Source) -> Sample | None:
    """What the file's first keys are like, or None if it has no rows."""
    fields = corpus.fields_of(source)
    if not (rows := list(first_values(source, fields))):
        return None
    if source.format.is_text:
        return _text_sample(corpus, source, rows)
    times = time_columns(source)
    keys = [[value_at(row, field) for field in fields] for row in rows]
    keys = [key for key in keys if not any(value is None or value is ABSENT for value in key)]
    shapes = (
        tuple(
            part for field, value in zip(fields, key, strict=True) for part in parts_of(field, value, times)
        )
        for key in keys
    )
    are_texts = (
        len(fields) == 1 and not times.keys() & set(fields) and all(type(key[0]) is str for key in keys)
    )
    return Sample(
        source,
        frozenset(shapes),
        has_null_members=source.format.is_table and _has_null_member(keys),
        texts=[key[0].encode(errors="surrogatepass") for key in keys if are_texts and key[0]],
        precisions=precisions_of(source, fields, keys),
    )


def _text_sample(corpus: Corpus, source: Source, rows: Sequence[bytes]) -> Sample:
    if source.seen_in and source.split == "nul" and len(rows) == 1 and b"\n" in rows[0].strip():
        raise AuditError(f"--seen {source.name} has no NUL, and --split cuts it too; save it as JSON Lines")
    if source.split == "paragraph" and b"\n\r\n" in rows[0]:
        raise AuditError(f"{source.name}: an empty line in CRLF does not end a paragraph; make the CRLFs LFs")
    if source.split == "line" and len(rows) == 1 and b"\r" in rows[0].strip():
        raise AuditError(f"{source.name} is one line, since a CR alone does not end one; make the CRs LFs")
    names = re.split(r"[,;|\t]", rows[0].decode(errors="replace").lower().replace('"', "").strip())
    if len(names) > 1 and not {*corpus.fields, *corpus.seen_fields}.isdisjoint(names):
        raise AuditError(f"{source.name} begins with a table's header; end its name in .csv or .tsv")
    kind = (
        JSON_TEXT if all(row.startswith(b'{"') for row in rows if row.strip()) and any(rows) else PLAIN_TEXT
    )
    # The last line may have no end at all.
    lines = [] if corpus.spec.strip_cr else rows[:-1] or rows
    cr_share = sum(line.endswith(b"\r") for line in lines) / (len(lines) or 1)
    is_utf8 = isinstance(string_of(b"\n".join(rows)), str)
    return Sample(source, frozenset([(("", kind),)]), cr_share, is_utf8, texts=list(filter(None, rows)))


def _has_null_member(value: Any) -> bool:
    if isinstance(value, dict):
        return any(item is None or _has_null_member(item) for item in value.values())
    return isinstance(value, list | tuple) and any(map(_has_null_member, value))
