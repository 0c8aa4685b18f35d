"""Parquet and Arrow, a batch at a time. Importing this loads pyarrow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from audit.corpus.model import CHUNK_ROWS_MAX, Chunk, Source, place
from audit.errors import AuditError

_READ_BUFFER_BYTES = 1 << 20


@contextmanager
def refusing(where: str, what: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise AuditError(f"{where}: {what}: {' '.join(str(error).split())}") from error


@contextmanager
def _opened(source: Source, columns: Sequence[str] | None = None) -> Iterator[tuple[Any, Iterator[Any]]]:
    with source.path.open("rb") as file:
        with refusing(source.name, f"it is cut short, damaged or not {source.format.title()}"):
            if source.format == "parquet":
                import pyarrow.parquet as pq

                reader = pq.ParquetFile(
                    file,
                    buffer_size=_READ_BUFFER_BYTES,
                    pre_buffer=False,
                    page_checksum_verification=True,
                    coerce_int96_timestamp_unit=source.int96_unit,
                )
                batches = reader.iter_batches(CHUNK_ROWS_MAX, columns=columns, use_threads=False)
                opened = reader.schema_arrow, batches
            elif file.peek().startswith(b"ARROW1"):
                reader = pa.ipc.open_file(file)
                opened = reader.schema, map(reader.get_batch, range(reader.num_record_batches))
            else:
                reader = pa.ipc.open_stream(file)
                opened = reader.schema, iter(reader)
        yield _with_partition(*opened, source, columns) if source.partition else opened


def _with_partition(
    schema: Any, batches: Iterator[Any], source: Source, columns: Sequence[str] | None
) -> tuple[Any, Iterator[Any]]:
    def widened(batch: Any) -> Any:
        for name, value in source.partition:
            if columns is None or name in columns:
                batch = batch.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(batch)))
        return batch

    for name, _ in source.partition:
        schema = schema.append(pa.field(name, pa.string()))
    return schema, map(widened, batches)


def schema_of(source: Source) -> Any:
    with _opened(source) as (schema, _):
        return schema


def table_chunks(source: Source, columns: Sequence[str] | None, whole_table: bool) -> Iterator[Chunk]:
    """Values hold only `columns`, if they are given. With `whole_table`, each chunk's table holds all."""
    first = 1
    with _opened(source, None if whole_table else columns or None) as (_, batches):
        while True:
            with refusing(place(source.name, first, "row"), "it is cut short or damaged from here on"):
                if (batch := next(batches, None)) is None:
                    return
                batch.validate(full=True)
            for start in range(0, len(batch), CHUNK_ROWS_MAX):
                table = batch.slice(start, CHUNK_ROWS_MAX)
                with refusing(place(source.name, first, "row"), "its values cannot be read"):
                    values = values_of(table if columns is None else table.select(columns))
                yield Chunk([], values, range(first, first + len(table)), "row", table=table)
                first += len(table)


def values_of(table: Any) -> list[dict[str, Any]]:
    names = table.schema.names
    if len(set(names)) < len(names):
        raise ValueError("two columns have the same name")
    columns = [
        (column if (kind := _printed_times(column.type)) == column.type else column.cast(kind)).to_pylist()
        for column in table.columns
    ]
    rows = zip(*columns, strict=True) if columns else [()] * len(table)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _printed_times(kind: Any) -> Any:
    """The type with text in place of times, since Python's own would drop nanoseconds."""
    types = pa.types
    if types.is_temporal(kind) and not types.is_interval(kind):
        return pa.string()
    if types.is_struct(kind):
        return pa.struct([field.with_type(_printed_times(field.type)) for field in kind])
    if types.is_map(kind):
        inner = _printed_times(kind.key_type), _printed_times(kind.item_type)
        return kind if inner == (kind.key_type, kind.item_type) else pa.map_(*inner)
    if (item := getattr(kind, "value_type", None)) is not None and (printed := _printed_times(item)) != item:
        return printed if types.is_dictionary(kind) else pa.large_list(printed)
    return kind
