"""Works out a CSV or TSV file's delimiter and header from its first rows, or says which flag settles it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from audit.corpus.delimited import QuotingError, is_empty, lines_of, parse_rows
from audit.corpus.model import Dialect, ReadOptions, Source
from audit.errors import AuditError

_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_SAMPLE_ROWS_MAX = 200
_SAMPLE_CHARS = 1 << 20
_TITLE_ROWS_MAX = 10
# Excel's way of naming the delimiter.
_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?[\r\n]+', re.IGNORECASE)


@dataclass(frozen=True)
class _Row:
    line: int
    last_line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """Without the empty cells that a spreadsheet pads a row with."""
        return max((at for at, cell in enumerate(self.cells, 1) if cell.strip()), default=0)

    def names(self, wanted: set[str]) -> bool:
        return any(fold(cell) in wanted for cell in self.cells)


@dataclass(frozen=True)
class _Reading:
    """The first rows, as one delimiter cuts them."""

    delimiter: str
    quotes: bool
    rows: list[_Row]
    header_at: int
    is_named: bool

    @property
    def header(self) -> _Row:
        return self.rows[self.header_at]

    @property
    def fit(self) -> float:
        body = self.rows[self.header_at + 1 :]
        fitting = sum(
            row.width <= len(self.header.cells) and len(row.cells) >= self.header.width for row in body
        )
        return fitting / len(body) if body else 1

    @property
    def rank(self) -> tuple[bool, bool, int, float]:
        return self.is_named, self.fit > 0.5, -self.header.line, self.fit


def fold(name: str) -> str:
    return name.strip().casefold()


def with_dialect(source: Source, options: ReadOptions, wanted: Sequence[str]) -> Source:
    """`wanted` are the names to look for. A column that matches one but for case and spaces takes it."""
    usual = "\t" if source.format == "tsv" else ","
    declared = _DECLARATION.fullmatch(next(lines_of(source), ""))
    given = options.cell_delimiter or (declared[1] if declared else None)
    skipped = options.header - 1 if options.header else 1 if declared else 0
    names = {fold(name) for name in wanted}
    readings = [
        reading
        for delimiter in ([given] if given else _DELIMITER_NAMES)
        if (reading := _read(source, delimiter, options, skipped, names))
    ]
    reading = _best(readings, given or usual, source.name)
    if reading is None:
        # Either there is no row, or the reader will say what is wrong with the first.
        if options.header:
            raise AuditError(f"{source.name}:{options.header}: there is no header here; check --header")
        preamble = tuple(islice(lines_of(source), skipped))
        return replace(source, dialect=Dialect(given or usual, options.quotes, (), 0, preamble))

    header, notes = reading.header, list(source.notes)
    if options.header is None:
        _refuse_doubtful_header(reading, source.name, names)
        if reading.header_at:
            notes.append(f"line {header.line} was taken as the header, and what is above it as a title")
        elif not reading.is_named:
            notes.append(f"line {header.line} was taken as the header (--header 0 says there is none)")
    if not options.delimiter and reading.delimiter != usual:
        notes.append(f"cells were split at {_DELIMITER_NAMES.get(reading.delimiter, reading.delimiter)}")
    if reading.quotes != options.quotes:
        notes.append("its quotes do not pair up, so they were taken as plain text")
    if options.header == 0:
        columns = tuple(str(number) for number in range(1, len(header.cells) + 1))
        cells_min, preamble_lines = len(columns), skipped
    else:
        columns = _column_names(header.cells, wanted, source.name)
        cells_min, preamble_lines = header.width, header.last_line
        renamed = zip(header.cells, columns, strict=True)
        notes += [
            f"column {old!r} was taken as {new!r}" for old, new in renamed if old != new and new in wanted
        ]
    preamble = tuple(islice(lines_of(source), preamble_lines))
    dialect = Dialect(reading.delimiter, reading.quotes, columns, cells_min, preamble)
    return replace(source, dialect=dialect, notes=tuple(notes))


def _read(
    source: Source, delimiter: str, options: ReadOptions, skipped: int, wanted: set[str]
) -> _Reading | None:
    quotes = options.quotes
    rows, is_sound = _sample(source, delimiter, quotes, skipped)
    spanning = next((row for row in rows if row.last_line > row.line), None)
    if delimiter == "\t" and (spanning or not is_sound):
        # Many programs write TSV with no quoting at all.
        unquoted, _ = _sample(source, delimiter, False, skipped)
        if len({len(row.cells) for row in unquoted}) == 1 and len(unquoted[0].cells) > 1:
            if not is_sound:
                rows, quotes = unquoted, False
            elif spanning and not options.delimiter:
                raise AuditError(
                    f"{source.name}:{spanning.line}: these lines could be one quoted cell or several rows; "
                    "use --no-quotes for rows, or --delimiter tab for a cell"
                )
    if not rows:
        return None
    at = _header_at(rows, wanted) if options.header is None else 0
    return _Reading(delimiter, quotes, rows, at, rows[at].names(wanted))


def _sample(source: Source, delimiter: str, quotes: bool, skipped: int) -> tuple[list[_Row], bool]:
    """The first rows that are not empty, and whether their quotes pair up."""
    rows: list[_Row] = []
    size = 0
    lines = islice(lines_of(source), skipped, None)
    try:
        for line, text, cells in parse_rows(lines, delimiter, quotes, source.name, skipped + 1):
            if not is_empty(text, delimiter, 0):
                rows.append(_Row(line, line + len(re.findall(r"\r\n?|\n", text.rstrip("\r\n"))), cells))
                size += len(text)
            if len(rows) == _SAMPLE_ROWS_MAX or (size > _SAMPLE_CHARS and len(rows) > _TITLE_ROWS_MAX):
                break
    except QuotingError:
        return rows, False
    return rows, True


def _header_at(rows: list[_Row], wanted: set[str]) -> int:
    """The first row that is as wide as most are, or has a wanted name."""
    widths = Counter(row.width for row in rows)
    usual_width = max(widths, key=lambda width: (widths[width], width))
    for at, row in enumerate(rows[: _TITLE_ROWS_MAX + 1]):
        if row.names(wanted):
            return at
        # A header may leave its last few columns unnamed.
        is_padded_header = (
            row.width > 1 and len(row.cells) >= usual_width and at == 0 and row.width * 2 > usual_width
        )
        if row.width >= usual_width or is_padded_header:
            is_title = any(
                later.line > row.last_line + 1 and later.names(wanted) for later in rows[at + 1 : at + 2]
            )
            return at + is_title
    return 0


def _best(readings: list[_Reading], usual: str, name: str) -> _Reading | None:
    plain = next((reading for reading in readings if reading.delimiter == usual), None)
    tables = [
        reading
        for reading in readings
        if len(reading.header.cells) > 1 and (reading.is_named or reading.fit > 0.5 or reading is plain)
    ]
    if not tables or (plain and plain.is_named and not any(table.is_named for table in tables)):
        return plain
    top = max(table.rank for table in tables)
    best = [table for table in tables if table.rank == top]
    if len(best) > 1 and not (usual == "\t" and plain in best):
        choices = " or ".join(_DELIMITER_NAMES[table.delimiter] for table in best)
        raise AuditError(f"{name}:{best[0].header.line}: cells could end at {choices}; name the --delimiter")
    return plain if plain in best else best[0]


def _refuse_doubtful_header(reading: _Reading, name: str, wanted: set[str]) -> None:
    if reading.is_named:
        return
    header, above = reading.header, reading.rows[: reading.header_at]
    rivals = [row for row in above if sum(bool(cell.strip()) for cell in row.cells) > 1]
    # One word right above the header may be the name of a column whose cells hold the delimiter.
    rivals += [row for row in above[-1:] if row.last_line + 1 == header.line and row.cells[0].isidentifier()]
    if header.width == 1 and len(header.cells) == 1:
        below = reading.rows[reading.header_at + 1 :][:_TITLE_ROWS_MAX]
        rivals += [row for row in below if row.names(wanted)]
        rivals += [row for row in below[:1] if row.line > header.last_line + 1]
    if rivals:
        first, second = sorted([rivals[0].line, header.line])
        raise AuditError(
            f"{name}:{first}: the header could be line {first} or line {second}; name its line with --header"
        )


def _column_names(cells: list[str], wanted: Iterable[str], name: str) -> tuple[str, ...]:
    names = [cell.strip() for cell in cells]
    for field in dict.fromkeys(wanted):
        matches = [at for at, cell in enumerate(cells) if cell == field]
        matches = matches or [at for at, cell in enumerate(cells) if fold(cell) == fold(field)]
        if len(matches) > 1:
            raise AuditError(
                f"{name}: columns {matches[0] + 1} and {matches[1] + 1} are both {field!r}; rename one, or "
                "give --header 0 and the column's number as --field"
            )
        for at in matches:
            names[at] = field
    # Each cell needs a name of its own to count in a whole row.
    for at, column in enumerate(names):
        while not column or column in names[:at]:
            column = names[at] = f"{column}#{at + 1}"
    return tuple(names)
