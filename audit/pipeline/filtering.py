"""The product's filter for the rows of a table. The oracle has its own, and cannot import this one."""

from contextlib import suppress
from typing import Any

from audit.corpus.arrow.arrays import without_views
from audit.late import kernels, np, pa


def filtered(table: Any, mask: Any) -> Any:
    # pyarrow cannot filter runs, and gives a broken array where they are inside a list.
    if "run_end_encoded<" not in str(table.schema.types):
        with suppress(pa.ArrowNotImplementedError):
            return kernels.call_function("filter", [table, mask])
    return pa.RecordBatch.from_arrays(
        [_filtered_array(one, mask) for one in table.columns], schema=table.schema
    )


def _filtered_array(array: Any, mask: Any) -> Any:

    if "run_end_encoded<" not in str(array.type):
        with suppress(pa.ArrowNotImplementedError):
            # Such as the string views that Polars writes.
            kept = kernels.call_function("filter", [without_views(array), mask])
            return kept if kept.type == array.type else kept.cast(array.type)
    # Any type can be cut and joined, if slowly.
    edges = np.flatnonzero(np.diff(mask.to_numpy(zero_copy_only=False), prepend=False, append=False))
    return pa.concat_arrays([array[:0], *(array[start:end] for start, end in edges.reshape(-1, 2).tolist())])


def mask_of_bits(bits: bytes, count: int) -> Any:
    return pa.Array.from_buffers(pa.bool_(), count, [None, pa.py_buffer(bits)])
