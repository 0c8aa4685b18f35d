"""CSV with an escape character, as Spark, MySQL and Python's `escapechar` write it.

In quotes, it escapes a quote or itself. Outside them it also escapes the delimiter and a line break. Before
any other character it is plain text, so `C:\\dir` keeps its backslash.

Spark escapes nothing outside quotes. A file shows that by a plain escape character in such a cell, and then
they are all plain text there. So two cells that were written differently by one program are never equal.
"""

import csv
import re
from collections.abc import Iterable, Iterator

from audit.corpus.formats.csv.dialect import Escape
from audit.corpus.model import Source
from audit.corpus.records import RECORD_BYTES_MAX
from audit.corpus.streams import line_blocks, open_content

_BLOCK_BYTES = 1 << 20


def escape_of(source: Source, char: str, delimiter: str, quotes: bool) -> Escape:
    """Reads all of the file, to see whether `char` is an escape character outside quotes."""
    mark, border = (re.escape(one.encode()) for one in (char, delimiter))
    start = rb"(?:(?<![^\r\n])|(?<=%b))" % border
    quoted = rb'%b"(?:[^"%b]++|%b.|"")*+"|' % (start, mark, mark) if quotes else b""
    stray = rb'(?!%b)"' % start if quotes else b'"'
    sound = re.compile(
        rb'(?s)(?:[^"%b]++|%b%b(?:["\r\n]|%b|%b)|%b)*+' % (mark, quoted, mark, mark, border, stray)
    )
    rest = b""
    with open_content(source, reads_ahead=True) as stream:
        while len(rest) <= RECORD_BYTES_MAX and (more := stream.read(max(_BLOCK_BYTES, len(rest)))):
            block = rest + more + stream.readline(RECORD_BYTES_MAX)
            # The rest begins with a plain escape character, or with a cell that goes on in the next block.
            if (rest := block[match.end() if (match := sound.match(block)) else 0 :]).startswith(
                char.encode()
            ):
                return Escape(char, False)
    return Escape(char, True)


def escaped_rows(lines: Iterable[str], delimiter: str, quotes: bool, escape: Escape) -> Iterator[list[str]]:
    """Each row's cells. It reads no line ahead, and raises `csv.Error`, just as `csv.reader` does."""
    mark, border = re.escape(escape.char), re.escape(delimiter)
    pair_in_quotes = re.compile(rf'{mark}[{mark}"]|""')
    pair_outside = re.compile(rf'{mark}[{mark}"\r\n{border}]' if escape.in_bare_cells else "(?!)")
    quoted = re.compile(rf'(?:{pair_in_quotes.pattern}|[^"])*+')
    bare = re.compile(rf"(?:{pair_outside.pattern}|[^\r\n{border}])*+")
    cells: list[str] = []
    # The pieces of the cell that is being read, and whether it is in quotes.
    pieces: list[str] = []
    is_quoted = False
    for line in lines:
        at = 0
        while True:
            if not pieces and (is_quoted := quotes and line.startswith('"', at)):
                at += 1
            found = (quoted if is_quoted else bare).match(line, at)
            assert found is not None
            pair = pair_in_quotes if is_quoted else pair_outside
            pieces.append(pair.sub(lambda escaped: escaped[0][1], found[0]))
            if (at := found.end()) == len(line) and (is_quoted or line.endswith(("\r", "\n"))):
                break
            cells.append("".join(pieces))
            pieces, at = [], at + 1 if is_quoted else at
            if not line.startswith(delimiter, at):
                if line[at:].strip("\r\n"):
                    raise csv.Error("text after a quote")
                yield cells
                cells = []
                break
            at += 1
    if pieces:
        raise csv.Error("unexpected end of data")


def has_doubled_quotes(source: Source) -> bool:
    """True if a file that is read with an escape character doubles a quote after text, as RFC 4180 does."""
    if not (source.dialect and source.dialect.escape):
        return False
    doubled = re.compile(
        rb'[^"\r\n%b]""' % re.escape(f"{source.dialect.delimiter}{source.dialect.escape.char}".encode())
    )
    return any(map(doubled.search, line_blocks(source)))
