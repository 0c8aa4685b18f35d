"""Puts the tables of a corpus and of an output into one shape. Importing this loads pyarrow."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from audit.corpus import schemas
from audit.corpus.arrays import bits_of, filtered, mask_of_flags
from audit.corpus.formats import TABLES
from audit.corpus.formats.base import Batch
from audit.corpus.formats.tables import table_format
from audit.corpus.model import Source
from audit.errors import AuditError
from audit.judge.findings import Violation
from audit.judge.verdict import is_same
from audit.oracle.definition import Decision


def _schemas(sources: Sequence[Source]) -> list[tuple[str, Any]]:
    return [(source.name, table_format(source).schema(source)) for source in sources]


def row_numbers(sources: Sequence[Source]) -> set[str]:
    return {name for _, schema in _schemas(sources) for name in schemas.row_number_columns(schema)}


def types_lost(inputs: Sequence[Source], outputs: Sequence[Source]) -> dict[str, Any]:
    """Of the corpus's columns that an output holds as CSV, as JSON or in a folder's name, but for strings."""
    if any(source.format not in TABLES for source in inputs):
        return {}
    are_tables = all(source.format in TABLES for source in outputs)
    in_folders = {name for source in outputs for name, _ in source.partition}
    return {
        name: kind
        for name, kind in schemas.common_types([schema for _, schema in _schemas(inputs)]).items()
        if kind is not None and kind not in schemas.STRINGS and (name in in_folders or not are_tables)
    }


def rows_that_stay(decision: Decision) -> Batch:
    """With only those rows in its table."""
    batch, stays = decision.batch, decision.stays
    table = filtered(batch.table, mask_of_flags(stays)) if 0 in stays else batch.table
    assert len(table) == stays.count(1)
    return replace(batch, table=table)


class Tables:
    def __init__(self, inputs: Sequence[Source], outputs: Sequence[Source]) -> None:
        sides = _schemas(inputs), _schemas(outputs)
        named = [*sides[0], *sides[1]]
        own, other = ({field.name: field.type for _, one in side for field in one} for side in sides)
        schemas.check_labels(named, list(own))
        schemas.check_durations([schema for _, schema in named], list(own))
        left_out = row_numbers([*inputs, *outputs]) - (own.keys() & other.keys())
        self._common = schemas.common_types([schema for _, schema in named])
        self._types = {
            name: kind if self._common[name] is None else self._common[name]
            for name, kind in (other | own).items()
            if name not in left_out
        }

    def retyped(self, batch: Batch) -> Batch:
        """With types that hold the values of both sides, where theirs differ in width, unit or zone alone."""
        table = batch.table
        for at, field in enumerate(table.schema):
            if (kind := self._common[field.name]) is None or kind == field.type:
                continue
            try:
                table = table.set_column(at, field.with_type(kind), table[at].cast(kind))
            except pa.ArrowException as error:
                # Any other value shows what it is without its type.
                if schemas.has_duration(kind):
                    raise AuditError(f"{batch.source.name}: {field.name!r} does not fit in {kind}") from error
        return replace(batch, table=table)

    def aligned(self, table: Any) -> Any:
        """Every column of either side, in one order. A column that the table lacks is null."""
        arrays = []
        for name, kind in self._types.items():
            array = table[name] if name in table.schema.names else pa.nulls(len(table), kind)
            arrays.append(bits_of(array) if array.type == kind else None)
        if any(array is None for array in arrays):
            # Equal to nothing, so that the rows are compared by their values.
            return [object()]
        return pa.RecordBatch.from_arrays(arrays, list(self._types))


def changed_splits(inputs: Sequence[Source], outputs: Sequence[Source]) -> Iterator[Violation]:
    """The splits of `inputs` must be in `outputs` whole, repeats and all."""
    for split in dict.fromkeys(source.dataset_split for source in inputs):
        sides = [[one for one in side if one.dataset_split == split] for side in (inputs, outputs)]
        tables = Tables(*sides)
        batches = ((batch for one in side for batch in table_format(one).batches(one)) for side in sides)
        if not is_same(*([tables.aligned(tables.retyped(one).table) for one in side] for side in batches)):
            message = f"the split {split!r}, which --seen names, is not whole in the output"
            yield Violation("altered", message, "the input's rows", "others")
