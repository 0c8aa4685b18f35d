"""Writes Arrow batches through one of pyarrow's writers, in row groups."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from typing import Any

from audit.corpus.arrow import schemas
from audit.corpus.arrow.arrays import refusing, with_dictionary
from audit.corpus.output.writer import Piece, Sink, Writer
from audit.late import pa

ROW_GROUP_BYTES = 16 << 20
_WRITE_BYTES = 1 << 20

# Takes a stream and a schema. Gives an object with `write` and `close`, and notes on what it cannot keep.
OpenWriter = Callable[[Any, Any], tuple[Any, list[str]]]


class TableWriter(Writer):
    """Writes batches as one table. A column that only some sources have is null in the others' rows."""

    def __init__(
        self,
        sink: Sink,
        name: str,
        schema: Any,
        dictionaries: Mapping[str, Any],
        open_writer: OpenWriter,
    ) -> None:
        super().__init__(sink, b"")
        self._name = name
        self._pending: list[Any] = []
        self._pending_bytes = 0
        self._dictionaries = dictionaries
        self._schema = schemas.with_room_for(schema, self._dictionaries)
        with refusing(name, "it cannot be written"), ExitStack() as stack:
            # pyarrow writes each page and header apart, and each write waits for the interpreter's lock.
            stream = stack.enter_context(pa.BufferedOutputStream(pa.PythonFile(sink, "w"), _WRITE_BYTES))
            self._writer, self.notes = open_writer(stream, self._schema)
            stack.callback(self._writer.close)
            self._open = stack.pop_all()

    def write(self, piece: Piece) -> None:
        table = piece.data
        with refusing(self._name, "it cannot be written"):
            arrays = [self._column(table, field) for field in self._schema]
            self._pending.append(pa.RecordBatch.from_arrays(arrays, schema=self._schema))
        self._pending_bytes += piece.size_bytes
        if self._pending_bytes >= ROW_GROUP_BYTES:
            self._flush()

    def _column(self, table: Any, field: Any) -> Any:
        array = table[field.name] if field.name in table.schema.names else pa.nulls(len(table), field.type)
        array = array if array.type == field.type else array.cast(field.type)
        dictionary = self._dictionaries.get(field.name)
        return array if dictionary is None else with_dictionary(array, dictionary, field.type)

    def _flush(self) -> None:
        with refusing(self._name, "it cannot be written"):
            if tables := list(filter(len, self._pending)):
                self._writer.write(pa.Table.from_batches(tables))
        self._pending, self._pending_bytes = [], 0

    def finish(self) -> None:
        self._flush()
        with refusing(self._name, "it cannot be written"):
            self._open.close()
        super().finish()

    def abandon(self) -> None:
        # Left open, it would write to a closed file when it is collected.
        with suppress(pa.ArrowException, OSError, ValueError):
            self._open.close()
