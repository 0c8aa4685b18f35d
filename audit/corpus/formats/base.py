"""What every format provides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from audit.corpus.model import ReadOptions, Source
from audit.corpus.streams import Sink

BATCH_BYTES = 256 << 10


@dataclass
class Batch:
    """Consecutive rows of one file, as Python's parsers read them. The engine has parsers of its own."""

    source: Source
    # From 1, in the source's unit.
    positions: Sequence[int]
    # As written, in UTF-8, each with its `delimiter`. Empty for a table.
    rows: Sequence[bytes]
    delimiter: bytes = b""
    # The last row ends its file, and its delimiter was added here.
    ends_open: bool = False
    # The pyarrow RecordBatch of a table.
    table: Any = None
    # The rows as one, where the reader had them so.
    block: memoryview | None = None

    @property
    def size_bytes(self) -> int:
        """Of `rows`."""
        return sum(map(len, self.rows)) if self.block is None else len(self.block)

    def joined(self, flags: bytes) -> bytes | memoryview:
        """The rows whose byte in `flags` is 1."""
        return b"".join(compress(self.rows, flags))

    def __len__(self) -> int:
        return len(self.positions)

    def values(self, fields: Sequence[str] | None = None) -> Sequence[Any]:
        """Each row's value with nothing lost, or BLANK. What none of `fields` reaches may be left out."""
        raise NotImplementedError

    def plain_values(self) -> Sequence[Any]:
        """The same with Python's own numbers, for callers that compute with them."""
        return self.values()

    def names(self, fields: Sequence[str] | None = None) -> Sequence[str] | None:
        """The members of each of `values(fields)`, if every row has the same."""
        return None

    def columns(self, names: Sequence[str]) -> Sequence[Sequence[Any]] | None:
        """A faster way to `values`. None unless each value is a str, an int or null, and no row is blank."""
        return None


@dataclass(frozen=True)
class Piece:
    """Survivors on their way to a writer."""

    source_index: int
    # Rows as they are to be written, or a RecordBatch.
    data: Any
    size_bytes: int
    # The last of them has no delimiter.
    ends_open: bool = False


class Writer:
    """Writes rows that end in a delimiter. One that ended its file without it gets one if another follows."""

    def __init__(self, sink: Sink, delimiter: bytes) -> None:
        self._sink, self._delimiter = sink, delimiter
        self._ends_open = False
        # What the output could not keep.
        self.notes: list[str] = []

    def write(self, piece: Piece) -> None:
        if piece.size_bytes:
            self._sink.write(self._delimiter * self._ends_open)
            self._sink.write(piece.data)
            self._ends_open = piece.ends_open

    def finish(self) -> None:
        self._sink.finish()

    def abandon(self) -> None:
        """After a failure."""


class Format:
    # The engine's parser for it, or None for a table, which it takes as Arrow arrays.
    syntax: str | None = None
    # Between two rows, where they do not end in a delimiter.
    separator = b""

    def prepared(self, source: Source, options: ReadOptions, wanted: Sequence[str]) -> Source:
        """With what must be known before a row is read. `wanted` are column names to look for."""
        return source

    def columns(self, source: Source) -> Sequence[str] | None:
        """None where each row has names of its own."""
        return None

    def row_count(self, source: Source) -> int | None:
        """If it is known without reading the rows. No result may rest on it."""
        return None

    def batches(self, source: Source, fields: Sequence[str] | None = None) -> Iterator[Batch]:
        """Columns that none of `fields` reaches may be left unread."""
        raise NotImplementedError

    def writer(self, sources: Sequence[Source], sink: Sink, output: Source) -> Writer:
        """For the rows of `sources`."""
        raise NotImplementedError
