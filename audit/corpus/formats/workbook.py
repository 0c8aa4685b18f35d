"""Excel workbooks and ODS, through calamine. One sheet is one table, and text in it stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from itertools import repeat
from pathlib import Path
from typing import Any

from audit.corpus.formats.converted import ConvertedTable, converted
from audit.corpus.formats.csv.delimited import CSV
from audit.corpus.formats.tables import TABLE_ROWS_MAX
from audit.corpus.formats.workbook_zip import NOT_CALCULATED, checked_workbook
from audit.corpus.model import Format, Source
from audit.corpus.records import WHOLE_ROW
from audit.corpus.spec import CorpusSpec
from audit.errors import AuditError, import_extra
from audit.late import pa, pc

_SAMPLED_ROWS = 200
# A float holds every integer up to this one.
_INTEGER_MAX = 2**53


@dataclass(frozen=True)
class Workbook(ConvertedTable):
    name, title = "workbook", "a workbook"
    suffixes = (".xlsx", ".xlsm", ".xls", ".ods")
    is_writable = False

    spec: CorpusSpec = field(default_factory=CorpusSpec, compare=False)
    wanted: Sequence[str] = field(default=(), compare=False)

    def configured(self, spec: CorpusSpec, wanted: Sequence[str]) -> Format:
        return Workbook(spec, wanted)

    def unpacked(self, source: Source, spare: Path) -> Source:
        rows, notes = _sheet(source, self.spec.sheet)
        header = self._header(source, rows, spare)
        assert header.dialect is not None
        body = [row for row in rows[len(header.dialect.preamble) :] if row.count("") < len(row)]
        columns = dict(
            zip(header.dialect.columns, zip(*body, strict=True) if body else repeat(()), strict=False)
        )
        # A column that has neither a name nor a value only sets the table off from the sheet's edge.
        columns = {
            name: cells for name, cells in columns.items() if name[0] != "#" or cells.count("") < len(cells)
        }
        # Without a column that is named as the key, whole rows are compared.
        compared = [
            name for name in columns if name in self.wanted and WHOLE_ROW not in self.wanted
        ] or columns
        arrays = {
            name: _array(cells, f"{source.name}: the column {name!r}", name in compared)
            for name, cells in columns.items()
        }
        table = pa.table(arrays)
        source = replace(source, notes=(*source.notes, *notes, *header.notes))
        return converted(source, spare, table.schema, table.to_batches(TABLE_ROWS_MAX))

    def _header(self, source: Source, rows: Sequence[list[Any]], spare: Path) -> Source:
        """Saves the first rows as CSV, whose rules then find the header below any title."""
        with spare.open("w", encoding="utf-8", newline="") as file:
            for row in rows[: _SAMPLED_ROWS + (self.spec.header or 0)]:
                cells = [re.sub(r"\r\n?|\n", " ", _as_text(cell)) for cell in row]
                csv.writer(file).writerow(cells if any(cells) else ())
        spec = CorpusSpec(delimiter=",", header=self.spec.header)
        return CSV.prepared(Source(source.name, spare, CSV), spec, self.wanted)


def _sheet(source: Source, wanted: str | None) -> tuple[list[list[Any]], list[str]]:
    """The rows of the sheet that is named, or of the only one that has data, and notes on them."""
    calamine = import_extra("python_calamine", "excel", f"reading {source.name}")
    content = checked_workbook(source)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [one.name for one in book.sheets_metadata if one.typ == calamine.SheetTypeEnum.WorkSheet]
        if wanted is not None and wanted not in names:
            raise AuditError(f"{source.name} has no sheet {wanted!r}; its sheets are: {_listed(names)}")
        sheets = {name: book.get_sheet_by_name(name) for name in (names if wanted is None else [wanted])}
        sheets = {name: sheet for name, sheet in sheets.items() if sheet.height}
        if len(sheets) > 1:
            raise AuditError(
                f"{source.name}: several sheets have data: {_listed(sheets)}; choose one with --sheet"
            )
        rows = [row for sheet in sheets.values() for row in sheet.to_python(skip_empty_area=False)]
    except (AuditError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise AuditError(f"{source.name}: it is cut short, damaged or not a workbook: {error}") from error
    for number, row in enumerate(rows if NOT_CALCULATED.encode() in content else (), 1):
        if NOT_CALCULATED in row:
            raise AuditError(
                f"{source.name}:{number}: a formula has no saved value; open the workbook in a spreadsheet "
                "program, and save it. pandas saves any text that begins with = as a formula"
            )
    notes = [f"the sheet {name!r} was read" for name in sheets if len(names) > 1]
    if not content.startswith(b"PK"):
        notes.append("in this older format, an error such as #N/A is read as an empty cell")
    return rows, notes


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))


def _array(cells: Sequence[Any], column: str, is_compared: bool) -> Any:
    """The cells in their own type if they share one, and otherwise as text. An empty cell is null."""
    values = [None if cell == "" else cell for cell in cells]
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {int, float}:
        numbers = pa.array(values, pa.float64())
        with suppress(pa.ArrowInvalid):
            return numbers.cast(pa.int64()) if pc.max(pc.abs(numbers)).as_py() <= _INTEGER_MAX else numbers
        return numbers
    if kinds == {date, datetime}:
        # calamine gives midnight as a date.
        return pa.array([datetime(*one.timetuple()[:3]) if type(one) is date else one for one in values])
    if len(kinds) == 1 and kinds != {str}:
        return pa.array(values)
    if len(kinds) > 1:
        texts = {one for one in values if type(one) is str}
        twins = texts.intersection(
            _as_text(one) for one in values if one is not None and type(one) is not str
        )
        if twins and is_compared:
            raise AuditError(
                f"{column} has {min(twins)!r} both as text and as a value; give its cells one format"
            )
        values = [None if one is None else _as_text(one) for one in values]
    return pa.array(values, pa.large_string())


def _as_text(cell: Any) -> str:
    if type(cell) is bool:
        return str(cell).upper()
    return str(int(cell) if type(cell) is float and cell.is_integer() and abs(cell) <= _INTEGER_MAX else cell)
