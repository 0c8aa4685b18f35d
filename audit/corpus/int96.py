"""The times that Spark, Hive and Impala write to Parquet. Importing this loads pyarrow.

An INT96 has nanoseconds and every year, and no Arrow type has both. By default pyarrow takes the
nanoseconds, and silently turns 9999-12-31 into a day of 1816.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from audit.corpus.columnar import refusing
from audit.corpus.model import Source
from audit.errors import AuditError


def with_time_unit(source: Source) -> Source:
    """Chooses a unit that holds every value exactly, or refuses the file."""
    with refusing(source.name, "it is cut short, damaged or not Parquet"), source.path.open("rb") as file:
        schema = pq.read_metadata(file).schema
        paths = [column.path for column in schema if column.physical_type == "INT96"]
        if not paths:
            return source
        fits = {"us": True, "ns": True}
        for micros, nanos in zip(_counts(source, paths, "us"), _counts(source, paths, "ns"), strict=True):
            # The product wraps around just as the nanoseconds did.
            fits["us"] &= bool((micros * 1000 == nanos).all())
            fits["ns"] &= bool((nanos // 1000 == micros).all())
    unit = next(filter(fits.get, fits), None)
    if unit is None:
        raise AuditError(
            f"{source.name}: its INT96 times have both nanoseconds and years outside 1678 to 2261, which no "
            "Arrow type holds; save them as microseconds or as text"
        )
    return replace(
        source, int96_unit=unit, notes=(*source.notes, f"its INT96 times are read as timestamp[{unit}]")
    )


def _counts(source: Source, paths: list[str], unit: str) -> Iterator[Any]:
    with source.path.open("rb") as file:
        for batch in pq.ParquetFile(file, coerce_int96_timestamp_unit=unit).iter_batches(columns=paths):
            for column in batch.columns:
                yield from (leaf.drop_null().view(pa.int64()).to_numpy() for leaf in _times_in(column))


def _times_in(array: Any) -> Iterator[Any]:
    if pa.types.is_timestamp(array.type):
        yield array
    elif pa.types.is_struct(array.type):
        for member in array.flatten():
            yield from _times_in(member)
    elif pa.types.is_nested(array.type):
        yield from _times_in(array.values)
