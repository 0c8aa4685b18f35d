"""A table that was saved as one JSON object. As one row it would pass, with all its repeats and leaks."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from audit.corpus.formats.detect import suffix_of
from audit.corpus.formats.json_lines import JSON_LINES, cause_of, malformed
from audit.corpus.formats.json_rows import document_of, rows_option
from audit.corpus.model import Source
from audit.corpus.reading import thread_count_for
from audit.corpus.records import BLANK, WHOLE_ROW
from audit.corpus.streams import head_of
from audit.corpus.values import Numbers, value_at
from audit.errors import AuditError
from audit.guards.other_formats import not_lines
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
    """Refuses a table that is one object. With `is_strict`, a list inside one counts as rows."""

    def is_columns(source: Source) -> bool:
        if not source.format.is_splittable or not isinstance(row := only_row(source), dict):
            return False
        key = value_at(row, fields[0] if fields else WHOLE_ROW)
        is_doubted = is_strict and suffix_of(source.name) == ".json"
        if _is_table(row) or (is_doubted and _may_hold_rows(row, key)):
            _refuse(source, row)
        return is_strict and _are_columns(list(row.values()))

    # Beside files of many rows, it is a short shard.
    if sources and all(in_parallel(is_columns, sources, thread_count_for(sources))):
        _refuse(sources[0], None)


def _refuse(source: Source, row: Any) -> None:
    advice = None if row is None or _is_table(row) or _are_columns(list(row.values())) else rows_option(row)
    remedy = (
        f"name them with {advice}"
        if advice
        else 'save them as an array or as JSON Lines (orient="records" in pandas)'
    )
    raise AuditError(
        f"{source.name} is one object that holds its rows; {remedy}, or use --format jsonl if it is one row"
    )


def refuse_indented_object(source: Source) -> None:
    """Refuses a JSON object over many lines, which is valid JSON, but neither an array nor JSON Lines."""
    first, _, rest = head_of(source, _HEAD_BYTES).lstrip().partition(b"\n")
    if not (first.startswith(b"{") and rest) or first.rstrip().endswith(b"}"):
        return
    text = document_of(source).decode(errors="replace").strip()
    try:
        document, end = json.JSONDecoder().raw_decode(text)
    except json.JSONDecodeError as error:
        raise malformed(f"{source.name}:{error.lineno}", cause_of(error)) from error
    except (ValueError, RecursionError) as error:
        raise malformed(source.name, cause_of(error)) from error
    if end < len(text):
        raise not_lines(source.name, "JSON over many lines", "put each value on one line with `jq -c .`")
    if _is_table(document):
        _refuse(source, document)
    rows = f"name its rows with {advice}, or " if (advice := rows_option(document)) else ""
    raise AuditError(
        f"{source.name} is one object over many lines; {rows}compare whole files with --split file"
    )


def only_row(source: Source) -> Any:
    # What is wrong with a malformed row is for the run to say.
    with suppress(AuditError):
        if (head := head_of(source, _HEAD_BYTES).strip()).startswith(b"{") and b"\n" not in head:
            batches = replace(source, format=JSON_LINES, split="line").batches()
            rows = (row for batch in batches for row in batch.values([WHOLE_ROW]))
            first = list(islice((row for row in rows if row is not BLANK), 2))
            return first[0] if len(first) == 1 else None
    return None


def _is_table(row: dict[str, Any]) -> bool:
    """True if the object is one of pandas' tables: by index, or by column and then by index."""
    if list(row) in _TABLE_MEMBERS:
        return isinstance(row["data"], list)
    if len(row) > 1 and all(map(str.isdecimal, row)):
        return True
    if not row or not all(isinstance(inner, dict) and inner for inner in row.values()):
        return False
    first, *others = (inner.keys() for inner in row.values())
    return all(map(str.isdecimal, first)) and all(names == first for names in others)


def _are_columns(members: Sequence[Any]) -> bool:
    """True if the members have one length and one holds text. A chat's lists hold objects instead."""
    if all(isinstance(one, dict) for one in members):
        # An index of text, which each column repeats.
        if len(members) < 2 or any(one.keys() != members[0].keys() for one in members):
            return False
    elif not all(isinstance(one, list | Numbers) for one in members):
        return False
    lengths = {one.text.count(",") + 1 if isinstance(one, Numbers) else len(one) for one in members}
    cells = (
        one.values() if isinstance(one, dict) else one for one in members if not isinstance(one, Numbers)
    )
    return len(lengths) == 1 and min(lengths) > 1 and any(str in map(type, column) for column in cells)


def _may_hold_rows(row: dict[str, Any], key: Any) -> bool:
    if isinstance(key, dict) and any(isinstance(inner, list) and inner for inner in key.values()):
        return True
    # Columns, with an index of text or with none.
    return isinstance(key, dict | list) and all(
        isinstance(inner, dict | list | Numbers) for inner in row.values()
    )
