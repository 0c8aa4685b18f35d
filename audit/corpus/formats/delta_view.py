"""A data file of a Delta table as its log says to read it: the table's columns, and the rows not deleted."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from audit.late import np, pa, types

_PRIMITIVES = {
    "byte": "int8",
    "short": "int16",
    "integer": "int32",
    "long": "int64",
    "float": "float32",
    "double": "float64",
    "string": "string",
    "binary": "binary",
    "boolean": "bool",
    "void": "null",
    "date": "date32",
    "timestamp_ntz": "timestamp[us]",
}
_DECIMAL = re.compile(r"decimal\((\d+), ?(\d+)\)")


@dataclass(frozen=True)
class DeltaView:
    # The table's columns, as the log's `schemaString` lists them.
    fields: Sequence[dict[str, Any]]
    partition_names: Sequence[str]
    # How a column is found in the file: by its own name ("none"), a physical "name", or an "id".
    mapping: str
    # The file's deletion vector: one bit for each row, which is set if the row is deleted.
    deleted: bytes = b""

    @property
    def schema(self) -> Any:
        """The columns that are in the files."""
        return pa.schema(_arrow_fields(one for one in self.fields if one["name"] not in self.partition_names))

    def in_order(self, schema: Any) -> Any:
        """The schema with the partition columns in their places."""
        places = {one["name"]: at for at, one in enumerate(self.fields)}
        return pa.schema(sorted(schema, key=lambda one: places.get(one.name, len(places))))

    def applied(
        self, stored: Any, read: Callable[[Sequence[str]], Iterator[Any]], columns: Sequence[str] | None
    ) -> Iterator[Any]:
        """The file's batches in the table's columns. `read` gives some of those in its schema, `stored`."""
        wanted = self.schema.names if columns is None else columns
        fields = [one for one in self.fields if one["name"] in wanted]
        names, first = [self._stored_name(one, stored) for one in fields], 0
        # Even if no column is wanted, one must be read to count the rows.
        for batch in read(list(filter(None, names)) or stored.names[:1]):
            arrays = [
                self._conformed(batch[name] if name else pa.nulls(len(batch)), one["type"])
                for one, name in zip(fields, names, strict=True)
            ]
            table = pa.RecordBatch.from_arrays(arrays, [one["name"] for one in fields]) if arrays else batch
            yield self._without_deleted(table, first) if self.deleted else table
            first += len(batch)

    def _without_deleted(self, batch: Any, first: int) -> Any:
        packed = np.frombuffer(self.deleted, np.uint8)[first // 8 :]
        bits = np.unpackbits(packed[: len(batch) // 8 + 2], bitorder="little")[first % 8 :][: len(batch)]
        kept = np.packbits(np.pad(bits, (0, len(batch) - len(bits))) == 0, bitorder="little")
        return batch.filter(pa.Array.from_buffers(pa.bool_(), len(batch), [None, pa.py_buffer(kept)]))

    def _stored_name(self, column: dict[str, Any], stored: Any) -> str | None:
        """The column's name among a file's or a struct's fields, or None if it was added later."""
        facts = column.get("metadata") or {}
        if self.mapping == "id":
            wanted = str(facts["delta.columnMapping.id"]).encode()
            ids = {(one.metadata or {}).get(b"PARQUET:field_id"): str(one.name) for one in stored}
            if None in ids:
                raise ValueError("the table maps its columns by id, and the file's columns have none")
            return ids.get(wanted)
        name = physical_name(column, self.mapping).lower()
        return next((str(one.name) for one in stored if one.name.lower() == name), None)

    def _conformed(self, array: Any, kind: Any) -> Any:
        """The array in a Delta type, with the members of its structs under the table's names."""
        target = arrow_type(kind)
        if types.is_null(array.type):
            return pa.nulls(len(array), target)
        if isinstance(kind, str):
            return array.cast(target)
        # A slice has all the children of the array that it was cut from.
        array = pa.concat_arrays([array])
        mask = array.is_null() if array.null_count else None
        if kind["type"] == "struct":
            names = [self._stored_name(one, array.type) for one in kind["fields"]]
            members = [array.field(name) if name else pa.nulls(len(array)) for name in names]
            members = [
                self._conformed(member, one["type"])
                for member, one in zip(members, kind["fields"], strict=True)
            ]
            return pa.StructArray.from_arrays(members, fields=list(target), mask=mask)
        offsets = array.offsets.cast(pa.int32())
        if kind["type"] == "array":
            return pa.ListArray.from_arrays(
                offsets, self._conformed(array.values, kind["elementType"]), target, mask=mask
            )
        pairs = self._conformed(array.keys, kind["keyType"]), self._conformed(array.items, kind["valueType"])
        return pa.MapArray.from_arrays(offsets, *pairs, target, mask=mask)


def physical_name(column: dict[str, Any], mapping: str) -> str:
    """The name by which the files and the log's partition values know a column."""
    return str(
        column["name"] if mapping == "none" else column["metadata"]["delta.columnMapping.physicalName"]
    )


def arrow_type(kind: Any) -> Any:
    """The Arrow type of a Delta type. Raises NotImplementedError for one that we do not read."""
    if isinstance(kind, dict) and kind["type"] == "struct":
        return pa.struct(_arrow_fields(kind["fields"]))
    if isinstance(kind, dict) and kind["type"] == "array":
        return pa.list_(arrow_type(kind["elementType"]))
    if isinstance(kind, dict) and kind["type"] == "map":
        return pa.map_(arrow_type(kind["keyType"]), arrow_type(kind["valueType"]))
    if kind == "timestamp":
        return pa.timestamp("us", "UTC")
    if decimal := _DECIMAL.fullmatch(str(kind)):
        return pa.decimal128(int(decimal[1]), int(decimal[2]))
    if str(kind) not in _PRIMITIVES:
        raise NotImplementedError(f"it has a column of the type {kind}, which we do not read")
    return pa.type_for_alias(_PRIMITIVES[kind])


def _arrow_fields(fields: Iterable[dict[str, Any]]) -> list[Any]:
    return [pa.field(one["name"], arrow_type(one["type"])) for one in fields]
