"""Writes the rows of a table as JSON Lines or CSV, for the formats that we read and do not write."""

import json
import re
from decimal import Decimal
from typing import Any

from audit.corpus.arrow.arrays import comparable, with_times_as_text
from audit.corpus.arrow.schemas import STRINGS
from audit.corpus.formats.csv.delimited import Csv
from audit.corpus.model import Source
from audit.corpus.output.table import OpenWriter
from audit.late import late_import, pa, pc, types

pyarrow_csv = late_import("pyarrow.csv")

# Text that a spreadsheet would run when it opens the CSV: a formula, a function's call, or a DDE link.
_FORMULA = r"(?s)^\s*(=.|[-+@].*(\w\(|\|.*!))"


def exporter(output: Source) -> OpenWriter:
    if isinstance(kind := output.format, Csv):
        return lambda stream, schema: (_CsvRows(stream, schema, kind.usual_delimiter), [])
    return lambda stream, _: (_JsonRows(stream), [])


class _JsonRows:
    def __init__(self, stream: Any) -> None:
        self._stream, self._encode = stream, json.JSONEncoder(ensure_ascii=False, default=_as_text).encode

    def write(self, table: Any) -> None:
        for batch in filter(len, table.to_batches()):
            self._stream.write(
                "\n".join([*map(self._encode, comparable(batch, None).to_pylist()), ""]).encode()
            )

    def close(self) -> None:
        """The stream is the caller's to close."""


def _as_text(value: bytes | Decimal) -> str:
    """A decimal is written as a string, since most readers would round it as a number."""
    try:
        return value.decode() if isinstance(value, bytes) else str(value)
    except UnicodeDecodeError:
        raise ValueError("a value is not text in UTF-8; name a .parquet file") from None


class _CsvRows:
    def __init__(self, stream: Any, schema: Any, delimiter: str) -> None:
        if nested := [one.name for one in schema if types.is_nested(one.type)]:
            raise ValueError(
                f"a cell cannot hold the values of {nested[0]!r}; name a .parquet or .jsonl file"
            )
        _refuse_formula(next(filter(re.compile(_FORMULA).match, schema.names), None))
        schema = pa.schema([one.with_type(with_times_as_text(one.type)) for one in schema])
        self._writer = pyarrow_csv.CSVWriter(
            stream, schema, write_options=pyarrow_csv.WriteOptions(delimiter=delimiter)
        )

    def write(self, table: Any) -> None:
        for batch in (comparable(one, None) for one in table.to_batches()):
            for column in batch.columns:
                if str(column.type) in (*STRINGS, "binary", "large_binary"):
                    _refuse_formula(
                        next(
                            iter(column.filter(pc.match_substring_regex(column, _FORMULA)).to_pylist()), None
                        )
                    )
            self._writer.write(batch)

    def close(self) -> None:
        self._writer.close()


def _refuse_formula(text: str | bytes | None) -> None:
    """CSV has no way to mark a cell as text, and a mark in the cell would change the row."""
    if text is not None:
        raise ValueError(
            f"a spreadsheet would run the text {text[:40]!r} as a formula; name a .parquet or .jsonl file"
        )
