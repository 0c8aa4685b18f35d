"""The list of formats. A new format is its module, and one line here."""

from pkgutil import resolve_name

from audit.corpus.model import Format
from audit.errors import AuditError

_CLASSES = (
    "text:Text",
    "json_lines:JsonLines",
    "json_array:JsonArray",
    "csv.delimited:Csv",
    "csv.delimited:Tsv",
    "parquet:Parquet",
    "arrow:Arrow",
    "orc:Orc",
    "workbook:Workbook",
    "warc:Warc",
)
FORMATS: list[Format] = [resolve_name(f"{__package__}.{name}")() for name in _CLASSES]


def format_named(name: str) -> Format:
    if found := next((one for one in FORMATS if one.name == name), None):
        return found
    raise AuditError(f"--format takes {', '.join(one.name for one in FORMATS)}, not {name!r}")
