"""Looks through a workbook's XML before calamine reads it, for what that would misread or could not hold."""

import functools
import io
import re
import zipfile
import zlib
from collections.abc import Iterator

from audit.corpus.model import Source
from audit.corpus.streams import open_content
from audit.errors import AuditError

EXPANDED_BYTES_MAX = 1 << 30
# calamine holds every cell from A1 to the last row and column that have a value.
CELL_COUNT_MAX = 50_000_000
# Takes the place of a formula that has no value. calamine would give an empty cell for it, as for an error.
NOT_CALCULATED = "\ue000not calculated\ue000"

_ERROR_TYPE = re.compile(rb' t="e"(?=[^<>]*>)')
# A cell whose formula has no value after it. The type "str" marks a value that is empty text.
_BARE_FORMULA = re.compile(
    rb'<((?:\w+:)?)c( r="\w+")?(?![^>]* t="str")[^>/]*>'
    rb"<\1f(?: [^>]*)?(?:/>|>[^<]*</\1f>)(?:<\1v ?/>|<\1v></\1v>)?</\1c>"
)
# XlsxWriter saves 0 for each formula, and asks that the workbook be calculated when it is opened.
_ZERO_AFTER_FORMULA = re.compile(rb"(?<=</f>)<v>0</v>")
_CALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')
# openpyxl does not mark text of spaces alone as one to preserve, and calamine would drop it.
_BLANK_TEXT = re.compile(rb"<t>(?=\s+</t>)")
_LAST_ROW = re.compile(rb' r="[A-Z]*(\d+)"')
_ROWS_REPEATED = re.compile(rb'number-rows-repeated="(\d{1,20})')
_COLUMNS_REPEATED = re.compile(rb'number-columns-repeated="(\d{1,20})')
_WIDE_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')


def checked_workbook(source: Source) -> bytes:
    """The workbook's bytes, with errors such as #N/A as text, and with NOT_CALCULATED for missing values."""
    with open_content(source) as stream:
        content = stream.read(
            min(EXPANDED_BYTES_MAX, source.path.stat().st_size) if source.is_plain else EXPANDED_BYTES_MAX
        )
        if stream.read(1):
            raise _too_large(source)
    if not content.startswith(b"PK"):
        return content
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > EXPANDED_BYTES_MAX:
                raise _too_large(source)
            # `read` fails if a member is larger than it says.
            members = {name: archive.read(name) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise AuditError(f"{source.name}: it is cut short, damaged or not a workbook: {error}") from error
    if "xl/workbook.bin" in members:
        raise AuditError(f"{source.name}: it is a binary workbook; save it as .xlsx")
    sheets = {name: xml for name, xml in members.items() if "worksheets/" in name and name.endswith(".xml")}
    counts = [*map(_cell_count, sheets.values()), *_ods_cell_counts(members.get("content.xml", b""))]
    if max(counts, default=0) > CELL_COUNT_MAX:
        raise AuditError(
            f"{source.name}: a sheet spans more than the limit of {CELL_COUNT_MAX:,} cells; delete "
            f"its far cells"
        )
    is_calculated = not _CALCULATE_ON_LOAD.search(members.get("xl/workbook.xml", b""))
    parts = sheets | {name: xml for name, xml in members.items() if name.endswith("sharedStrings.xml")}
    mended = {name: _mended(xml, is_calculated) for name, xml in parts.items()}
    if mended == parts:
        return content
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, data in (members | mended).items():
            archive.writestr(name, data)
    return copy.getvalue()


def _too_large(source: Source) -> AuditError:
    return AuditError(
        f"{source.name}: it expands past the limit of {EXPANDED_BYTES_MAX >> 30} GiB; save its sheet as CSV"
    )


def _cell_count(xml: bytes) -> int:
    """At least the number of cells from A1 to the last row and column that have a value."""
    last_value = max(xml.rfind(b"v>"), xml.rfind(b"is>"), 0)
    found = _LAST_ROW.match(xml, max(0, xml.rfind(b' r="', 0, last_value)))
    row_count = int(found[1][:20]) if found else 0
    # No column has more than three letters.
    if row_count * 26**3 <= CELL_COUNT_MAX:
        return row_count
    letters = max(set(_WIDE_COLUMN.findall(xml)), key=lambda one: (len(one), one), default=b"Z")
    return row_count * functools.reduce(
        lambda number, letter: number * 26 + letter - ord("A") + 1, letters, 0
    )


def _ods_cell_counts(xml: bytes) -> Iterator[int]:
    """For each sheet of ODS, the cells from A1 to its last values. One element may stand for many of them."""
    for sheet in xml.split(b"</table:table>") if b"-repeated=" in xml else ():
        row_count = last_row = width = 0
        for row in sheet.split(b"<table:table-row")[1:]:
            row_count += max(map(int, _ROWS_REPEATED.findall(row)), default=1)
            if (last_value := row.rfind(b" office:value-type=")) >= 0:
                cells = row[: row.find(b">", last_value)]
                repeats = [int(count) - 1 for count in _COLUMNS_REPEATED.findall(cells)]
                last_row, width = row_count, max(width, cells.count(b"<table:table-cell") + sum(repeats))
        yield last_row * width


def _mended(xml: bytes, is_calculated: bool) -> bytes:
    xml = _BLANK_TEXT.sub(b'<t xml:space="preserve">', xml)
    if b' t="e"' in xml:
        xml = _ERROR_TYPE.sub(b' t="str"', xml)
    if b"f>" in xml:
        xml = xml if is_calculated else _ZERO_AFTER_FORMULA.sub(b"", xml)
        xml = _BARE_FORMULA.sub(rb'<\1c\2 t="str"><\1v>%b</\1v></\1c>' % NOT_CALCULATED.encode(), xml)
    return xml
