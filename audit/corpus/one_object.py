"""A table that was saved as one JSON object. As one row it would pass, with all its repeats and leaks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from audit.corpus.formats import format_of
from audit.corpus.formats.unread import suffix_of
from audit.corpus.model import BLANK, WHOLE_ROW, Source
from audit.corpus.sources import thread_count_for
from audit.corpus.streams import head_of
from audit.corpus.values import Numbers, value_at
from audit.errors import AuditError
from audit.threads import in_parallel

_HEAD_BYTES = 1 << 14
# As pandas' `to_json` begins with orient="split" and "table".
_TABLE_MEMBERS = (
    ["columns", "index", "data"],
    ["columns", "data"],
    ["name", "index", "data"],
    ["schema", "data"],
)


def refuse_rows_in_one_object(sources: Sequence[Source], fields: Sequence[str], *, is_strict: bool) -> None:
    """Lists can be rows, as in SQuAD, or the parts of one, as in a chat. `is_strict` takes them for rows."""

    def check(source: Source) -> None:
        if not isinstance(row := _only_row(source), dict):
            return
        key = value_at(row, fields[0] if fields else WHOLE_ROW)
        is_doubted = is_strict and suffix_of(source.name) == ".json"
        if _is_table(row) or (is_doubted and _may_hold_rows(row, key)):
            raise AuditError(
                f"{source.name} is one object that holds its rows; save them as an array or as JSON Lines"
                ' (orient="records" in pandas), or use --format jsonl if it is one row'
            )

    in_parallel(check, [one for one in sources if one.format in ("jsonl", "text")], thread_count_for(sources))


def _only_row(source: Source) -> Any:
    # What is wrong with a malformed row is for the run to say.
    with suppress(AuditError):
        if (head := head_of(source, _HEAD_BYTES).strip()).startswith(b"{") and b"\n" not in head:
            batches = format_of("jsonl").batches(replace(source, format="jsonl", split="line"))
            rows = (row for batch in batches for row in batch.values([WHOLE_ROW]))
            first = list(islice((row for row in rows if row is not BLANK), 2))
            return first[0] if len(first) == 1 else None
    return None


def _is_table(row: dict[str, Any]) -> bool:
    """By index, or by column and then by index."""
    if list(row) in _TABLE_MEMBERS:
        return isinstance(row["data"], list)
    if len(row) > 1 and all(map(str.isdecimal, row)):
        return True
    if not row or not all(isinstance(inner, dict) and inner for inner in row.values()):
        return False
    first, *others = (inner.keys() for inner in row.values())
    return all(map(str.isdecimal, first)) and all(names == first for names in others)


def _may_hold_rows(row: dict[str, Any], key: Any) -> bool:
    if isinstance(key, dict) and any(isinstance(inner, list) and inner for inner in key.values()):
        return True
    # Columns, with an index of text or with none.
    return isinstance(key, dict | list) and all(
        isinstance(inner, dict | list | Numbers) for inner in row.values()
    )
