"""With --header, a line that repeats the header is a row. One that reorders it still stops the run.

Below it the key would come from another column, and distinct rows would go.
"""

import re
from collections.abc import Generator, Iterable, Sequence
from itertools import islice

from audit.corpus.formats.csv.rows import is_header, lines_of, name_in, parse_rows
from audit.corpus.model import Source
from audit.errors import AuditError

# For each name: a mark, quotes, spaces and a delimiter.
_PADDING_BYTES = 16


def watch_for_reordered_header(
    header: Sequence[str], source: Source, blocks: Iterable[bytes]
) -> Generator[bytes, None, None]:
    assert source.dialect is not None
    names, delimiter = list(map(name_in, header)), re.escape(source.dialect.delimiter.encode())
    cells = [rb'[ "]*+%b[ "]*+' % re.escape(name) for name in names]
    same, cell = delimiter.join(cells), rb'[ "]*+(?:%b)[ "]*+' % b"|".join(map(re.escape, names))
    other = rb"(?!%b[\r\n])%b(?:%b%b){%d}(?:[\r\n]|\Z)" % (same, cell, delimiter, cell, len(names) - 1)
    # Most lines are ruled out by their first byte, in half the time.
    starts = b'\xef "' + b"".join(name[:1] or source.dialect.delimiter.encode()[:1] for name in names)
    starts = re.escape(starts + starts.upper())
    hint = re.compile(rb"\n(?=[%b])(?:\xef\xbb\xbf)?+(?i:%b)" % (starts, other)).search
    line_bytes, end, is_settled = sum(len(name) + _PADDING_BYTES for name in names), b"", False
    for block in blocks:
        yield block
        if not is_settled and (hint(block) or hint(end + block[:line_bytes])):
            # The line may be inside a cell.
            _check_rows(source, names)
            is_settled = True
        end = (end + block[-line_bytes:])[-line_bytes:]


def _check_rows(source: Source, names: list[bytes]) -> None:
    dialect, members = source.dialect, frozenset(names)
    assert dialect is not None
    lines = islice(lines_of(source), skipped := len(dialect.preamble), None)
    for own, _, cells in parse_rows(
        lines, dialect.delimiter, dialect.quotes, source.name, skipped + 1, dialect.escape
    ):
        if len(cells) == len(names) and is_header(cells, members) and list(map(name_in, cells)) != names:
            raise AuditError(
                f"{source.at(own.start)}: this line names the columns in another order, as in files joined "
                "end to end; give the files separately, or if it is a row, use --header 0 and a column's "
                "number as --field"
            )
