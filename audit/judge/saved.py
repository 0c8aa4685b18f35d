"""An output that is in files, in any format that we read."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cached_property
from itertools import compress
from typing import IO, Any

from audit.corpus.formats import TABLES, format_of
from audit.corpus.formats.base import Batch
from audit.corpus.model import BLANK, Source
from audit.corpus.reading import Corpus
from audit.corpus.streams import open_content
from audit.errors import AuditError
from audit.judge.cells import Cells
from audit.judge.outputs import Output, Records
from audit.judge.printed import Printed
from audit.oracle.definition import Decision
from audit.oracle.keys import json_of
from audit.threads import result_of

_COMPARED_PER_DECIDED = 3


class Saved(Output):
    needs_whole_tables = any_survivor = True

    def __init__(self, corpus: Corpus, sources: Sequence[Source], writer: Future[Any] | None = None) -> None:
        """`writer` is given for an output of our own, which is read while that writes it."""
        self._corpus, self._sources, self._writer = corpus, sources, writer
        own, other = corpus.formats, {source.format for source in sources}
        self._is_text = own <= {"text"}
        if not self._is_text and "text" in own | other:
            raise AuditError("text has no columns to compare with a table's; give files of one kind")
        self._tables = None
        if own | other <= set(TABLES) and own:
            from audit.judge.tables import Tables

            self._tables = Tables(corpus.sources, sources)
        self._printed = self._as_printed()
        self.may_be_copy = bool(self._tables or self._printed or own == other == {"json"})
        self.must_be_copy = writer is not None and self._printed is not None
        self._cells: Cells | None = None

    def _as_printed(self) -> Printed | None:
        """Where the output is one file, and could hold the rows as they were written."""
        inputs = self._corpus.sources
        if len(self._sources) != 1 or not inputs:
            return None
        [output] = self._sources
        if output.format in ("json", *TABLES) or any(one.format != output.format for one in inputs):
            return None
        if output.partition and any(one.partition != output.partition for one in inputs):
            return None

        @contextmanager
        def opened() -> Iterator[IO[bytes]]:
            with open_content(output, reads_ahead=True, writer=self._writer) as stream:
                yield stream

        if (layout := output.dialect) is None:
            return Printed(self._corpus, "files", opened)
        if not all(one.dialect.is_like(layout) for one in inputs if one.dialect and one.dialect.columns):
            return None
        return Printed(self._corpus, "files", opened, delimiter=layout.line_end, head=layout.head)

    def _batches(self) -> Iterator[Batch]:
        if self._writer:
            result_of(self._writer)
        for source in self._sources:
            yield from map(self._retyped, format_of(source.format).batches(source))

    def _retyped(self, batch: Batch) -> Batch:
        return self._tables.retyped(batch) if self._tables else batch

    def aligned(self, batch: Batch) -> Any:
        assert self._tables is not None
        return self._tables.aligned(self._retyped(batch).table)

    def pieces(self) -> Iterator[Any]:
        if self._printed:
            return self._printed.pieces()
        return (
            self._tables.aligned(batch.table) if self._tables else batch.rows for batch in self._batches()
        )

    def right_pieces(self, decisions: Iterable[Decision]) -> Iterator[Any]:
        if self._printed:
            return self._printed.right_pieces(decisions)
        if self._tables:
            from audit.judge.tables import rows_that_stay

            return map(self.aligned, map(rows_that_stay, decisions))
        return (list(compress(one.batch.rows, one.stays)) for one in decisions)

    def records(self, with_keys: bool) -> Iterator[Records]:
        return (self._records(batch, with_keys, True) for batch in self._batches())

    def input_records(
        self, decisions: Iterable[Decision], with_keys: bool
    ) -> Iterator[tuple[Decision, Records]]:
        return ((one, self._records(self._retyped(one.batch), with_keys, False)) for one in decisions)

    def shown(self, record: Any) -> bytes:
        return shown_record(record)

    def _records(self, batch: Batch, with_keys: bool, is_output: bool) -> Records:
        if not self._is_text:
            if self._writer:
                result_of(self._writer)
            self._cells = self._cells or Cells(self._corpus, self._sources)
            return self._cells.records(batch, with_keys, is_output)
        texts = batch.values() if batch.source.format == "text" else list(_only_cells(batch))
        strips_cr = with_keys and self._corpus.strip_cr
        keys = [text and text.removesuffix(b"\r") for text in texts] if strips_cr else None
        return Records(texts, keys)


class SavedLater(Output):
    """A table can be read only when it is whole. Until then the oracle works ahead, within some memory."""

    needs_whole_tables = any_survivor = True

    def __init__(self, writer: Future[Any], opened: Callable[[], Saved], memory_bytes: int) -> None:
        self._writer, self._opened, self._memory_bytes = writer, opened, memory_bytes

    @cached_property
    def _saved(self) -> Saved:
        result_of(self._writer)
        return self._opened()

    def right_pieces(self, decisions: Iterable[Decision]) -> Iterator[Any]:
        from audit.judge.tables import rows_that_stay

        held: deque[Batch] = deque()
        held_bytes = 0
        for batch in map(rows_that_stay, decisions):
            held.append(batch)
            held_bytes += batch.table.get_total_buffer_size()
            if self._writer.done() or held_bytes >= self._memory_bytes:
                # A few at a time, so that the oracle goes on while more of the output is decoded.
                for _ in range(min(len(held), _COMPARED_PER_DECIDED)):
                    yield self._saved.aligned(held.popleft())
        while held:
            yield self._saved.aligned(held.popleft())

    def pieces(self) -> Iterator[Any]:
        yield from self._saved.pieces()

    def records(self, with_keys: bool) -> Iterator[Records]:
        return self._saved.records(with_keys)

    def input_records(
        self, decisions: Iterable[Decision], with_keys: bool
    ) -> Iterator[tuple[Decision, Records]]:
        return self._saved.input_records(decisions, with_keys)

    def shown(self, record: Any) -> bytes:
        return shown_record(record)


def shown_record(record: Any) -> bytes:
    return record if isinstance(record, bytes) else json_of(record[0])


def _only_cells(batch: Batch) -> Iterator[bytes | None]:
    """A tool may save lines of text as a table of one column."""
    for row, position in zip(batch.values(), batch.positions, strict=True):
        cells = list(row.values()) if isinstance(row, dict) else [row]
        if row is BLANK:
            yield None
        elif len(cells) != 1 or not (cells[0] is None or type(cells[0]) in (str, bytes)):
            raise AuditError(f"{batch.source.at(position)}: the corpus is text, so a row must be one string")
        else:
            yield cells[0].encode(errors="surrogatepass") if isinstance(cells[0], str) else cells[0] or b""
