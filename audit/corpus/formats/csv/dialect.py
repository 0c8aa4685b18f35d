"""The layout of one CSV or TSV file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quotes: bool
    columns: tuple[str, ...]
    # A row may end before the unnamed columns that end the header.
    cells_min: int
    # The header and all above it, as written.
    preamble: tuple[str, ...]
    # A row with just these names is the header of a joined file. Empty if no row is to be taken for one.
    header_names: frozenset[bytes] = frozenset()
    # False once the user has said that each line is a row.
    doubts_quoting: bool = False

    @property
    def head(self) -> bytes:
        return "".join(self.preamble).encode(errors="surrogateescape")

    @property
    def header_line(self) -> int:
        """The line on which the header begins. A quoted name may have line breaks."""
        line, quote_count = len(self.preamble), 0
        for text in reversed(self.preamble if self.quotes else ()):
            if (quote_count := quote_count + text.count('"')) % 2 == 0:
                return line
            line -= 1
        return len(self.preamble)

    @property
    def line_end(self) -> bytes:
        return b"\r\n" if self.head.endswith(b"\r\n") else b"\n"

    def is_like(self, other: "Dialect") -> bool:
        """True if a row means the same in both dialects."""
        return (self.delimiter, self.quotes, self.columns) == (other.delimiter, other.quotes, other.columns)
