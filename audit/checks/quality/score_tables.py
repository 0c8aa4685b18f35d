"""Anyone's table of scores, as cells."""

import dataclasses
import math
import re
import unicodedata
from collections import defaultdict

from audit.checks.quality import saved
from audit.checks.quality.cells import Cell
from audit.checks.quality.copies import copied_rows
from audit.checks.quality.rows import Reader, Row
from audit.errors import AuditError

_REQUIRED = ("cell", "raw", "deduped")
_OPTIONAL = ("family", "model", "changed", "id")
_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
# How pandas, R and spreadsheets write a missing value.
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none")
# Not 1,234, which may be a thousand and more.
_DECIMAL_COMMA = re.compile(r"(?![+-]?[1-9]\d{0,2},\d{3}$)[+-]?\d+,\d+(e[+-]?\d+)?")
# Columns that may name an example, such as lm-eval's doc_id.
_LABEL = re.compile(r"(id|idx|hash|^question|^prompt|^input)$")
_QUOTED_CHARS_MAX = 40

# A cell's name, family, model and source.
_Key = tuple[str, str, str | None, str]


def cells_of_table(reader: Reader, source: str) -> list[Cell]:
    cells: dict[_Key, Cell] = {}
    columns: dict[str, None] = {}
    examples: set[tuple[_Key, str]] = set()
    labels: defaultdict[_Key, list[str]] = defaultdict(list)
    for given in reader.rows(source, _REQUIRED + _OPTIONAL):
        # A JSON row may leave out a score that it lacks.
        row = dataclasses.replace(given, values={name.lower(): value for name, value in given.values.items()})
        if len(row.values) < len(given.values):
            names = [name.lower() for name in given.values]
            for name in (name for name in _REQUIRED + _OPTIONAL if names.count(name) > 1):
                raise row.error(f"two columns are named {name}; rename one")
        if row.values.get("format") == saved.FORMAT:
            raise AuditError(f"{source} holds a saved run; name the run's own file, as it was written")
        columns |= dict.fromkeys(row.values)
        name, family, model = (
            row.label("cell"),
            row.label("family", "primary"),
            row.label("model", "") or None,
        )
        has_id = row.first("id") is not None
        # Only ids can show that a folder's files are parts of one table, and not copies or other models.
        key = name, family, model, source if has_id else row.file or source
        if has_id:
            # pandas writes 7 as 7.0 once its column has a gap.
            example = " ".join(str(row.first("id")).split()).removesuffix(".0")
            # As after a join. The bound would take each copy for new evidence.
            if (key, example) in examples:
                raise row.error(f"the id {example!r} comes again in its cell; give each example one row")
            examples.add((key, example))
        labels[key].append(repr([value for column, value in row.values.items() if _LABEL.search(column)]))
        changed = _number(row, "changed")
        if (cell := cells.get(key)) is None:
            changes: list[bool] | None = None if changed is None else []
            cell = cells[key] = Cell(name, key[3], family, model=model, changes=changes)
        cell.has_ids &= has_id
        if (changed is None) != (cell.changes is None) or changed not in (None, 0, 1):
            raise row.error("changed must be true or false in every row of a cell, or in none")
        if cell.changes is not None:
            cell.changes.append(bool(changed))
        cell.pairs.append((_number(row, "raw"), _number(row, "deduped")))
    if cells and (absent := [name for name in _REQUIRED if name not in columns]):
        raise AuditError(f"{source} has no column {absent[0]}; it has: {', '.join(columns)}")
    for key, cell in cells.items():
        if not cell.has_ids:
            cell.copies = copied_rows(cell.pairs, labels[key])
    return list(cells.values())


def _number(row: Row, column: str) -> float | None:
    text = unicodedata.normalize("NFKC", str(row.values.get(column))).strip().lower()
    if text in _MISSING:
        return None
    digits = text.removesuffix("%").strip().replace("−", "-")
    if _DECIMAL_COMMA.fullmatch(digits):
        digits = digits.replace(",", ".")
    try:
        number = _TRUTHS[text] if text in _TRUTHS else float(digits)
    except ValueError:
        number = math.inf
    if not math.isfinite(number):
        shown = text[:_QUOTED_CHARS_MAX]
        wanted = (
            "true or false" if column == "changed" else "a number such as 0.5, or nothing if there is none"
        )
        raise row.error(f"{column} is {shown!r}; write {wanted}")
    return number / 100 if text.endswith("%") else number
