"""Formats that pyarrow does not read. Their rows first go into a scratch file of Arrow, for both sides."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from audit.corpus.formats.tables import TABLE_BYTES, TableFormat, open_file
from audit.corpus.model import Source
from audit.late import np, pa
from audit.threads import check_stop


class ConvertedTable(TableFormat):
    is_converted = True

    def stored_schema(self, source: Source) -> Any:
        return pa.ipc.open_stream(open_file(source)).schema

    def stored_tables(self, source: Source, columns: Sequence[str] | None) -> Iterator[Any]:
        yield from pa.ipc.open_stream(open_file(source))


def converted(source: Source, spare: Path, schema: Any, batches: Iterable[Any]) -> Source:
    """Writes the batches at `spare`, and returns the source that is read from there."""
    with pa.OSFile(bytes(spare), "wb") as file, pa.ipc.new_stream(file, schema) as writer:
        for batch in batches:
            writer.write(batch)
            check_stop()
    return replace(source, path=spare, compression=None, encoding=None, bom=b"", stored_at=source.path)


def in_batches(rows: Iterable[Sequence[bytes | None]], schema: Any) -> Iterator[Any]:
    """Rows of bytes as batches of a few megabytes. Each column is `large_binary` or `large_string`."""
    held: list[Sequence[bytes | None]] = []
    size_bytes = 0
    for row in rows:
        held.append(row)
        if (size_bytes := size_bytes + sum(map(len, filter(None, row)))) >= TABLE_BYTES:
            yield _batch_of(held, schema)
            held, size_bytes = [], 0
    if held:
        yield _batch_of(held, schema)


def _batch_of(rows: Sequence[Sequence[bytes | None]], schema: Any) -> Any:
    """It is built from buffers, since `pyarrow.array` would import pandas."""
    arrays = []
    for kind, values in zip(schema.types, zip(*rows, strict=True), strict=True):
        is_valid = np.packbits([value is not None for value in values], bitorder="little")
        present = [value or b"" for value in values]
        buffers = is_valid, np.cumsum([0, *map(len, present)], dtype=np.int64), b"".join(present)
        arrays.append(pa.Array.from_buffers(kind, len(values), list(map(pa.py_buffer, buffers))))
    return pa.RecordBatch.from_arrays(arrays, schema=schema)
