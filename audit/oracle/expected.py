"""The expected output, which the oracle builds from its decisions with a row filter of its own.

An output only says in which `Form` it is stored. None of the product's code chooses a row here.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import compress, groupby
from typing import Any

from audit.corpus.arrow.columns import Column
from audit.corpus.model import Source
from audit.late import kernels, np, pa, types
from audit.oracle.decisions import Decision
from audit.oracle.framing import Framing


@dataclass
class Delimited:
    """Records that end in a delimiter: text, JSON Lines, CSV, or what a program prints."""

    framing: Framing
    delimiter: bytes
    # What comes before the first record, such as a header.
    head: bytes = b""
    # The size of a user's command's output, which may add a last delimiter that the input lacks.
    size_bytes: int | None = None
    # `framed` finds these: the input's size, the expected size, and whether the last delimiter is missing.
    bytes_in: int = 0
    bytes_out: int = 0
    ends_open: bool = False


class Undelimited(Enum):
    """Rows that are compared one by one."""

    JSON_ELEMENTS = auto()
    TABLE = auto()


@dataclass(frozen=True)
class FileByFile:
    """One output file for each source, each in a form of its own. The source's index follows its rows."""

    sources: Sequence[Source]
    form_of: Callable[[Source], "Form | None"]


Form = Delimited | Undelimited | FileByFile


def expected_pieces(decisions: Iterable[Decision], form: Form | None) -> Iterator[Any]:
    """The expected output in pieces: bytes, lists of rows, or batches of a table."""
    if isinstance(form, Delimited):
        yield form.head
        yield from (piece for _, _, piece in framed(decisions, form))
        if form.ends_open and form.size_bytes is not None:
            spare_bytes = form.size_bytes - form.bytes_out
            yield next((one for one in (b"\n", form.delimiter) if len(one) == spare_bytes), b"")
    elif isinstance(form, FileByFile):
        for source, own in by_source(decisions, form.sources):
            yield from expected_pieces(own, form.form_of(source))
            yield [source.index]
    elif form is Undelimited.JSON_ELEMENTS:
        yield from (list(compress(one.batch.rows, one.stays)) for one in decisions)
    elif form is Undelimited.TABLE:
        yield from (replace(one.batch, table=_kept_table(one.batch.table, one.stays)) for one in decisions)
    else:
        # A file of no form cannot be a copy, so it must equal nothing.
        yield [object()]


def by_source(
    decisions: Iterable[Decision], sources: Iterable[Source]
) -> Iterator[tuple[Source, Iterable[Decision]]]:
    """Each source with its decisions. A file without rows has none."""
    left = iter(sources)
    for index, own in groupby(decisions, lambda decision: decision.batch.source.index):
        while (source := next(left)).index != index:
            yield source, ()
        yield source, own
    yield from ((source, ()) for source in left)


def framed(
    decisions: Iterable[Decision], form: Delimited
) -> Iterator[tuple[Decision, Sequence[bytes | None], bytes | memoryview]]:
    """Each decision with its batch's records, and the bytes that the batch adds to the expected output."""
    form.bytes_in = form.bytes_out = 0
    form.ends_open = bool(form.head) and not form.head.endswith((b"\n", b"\r"))
    for decision in decisions:
        batch = decision.batch
        records = form.framing.records(batch, decision.keys, decision.is_blank)
        added = batch.delimiter if form.framing.ends_open(batch) and records[-1] is not None else b""
        if piece := _kept_bytes(records, decision.stays):
            # A row that ended its file without a delimiter gets one only if another row follows.
            piece = form.delimiter + piece if form.ends_open else piece
            form.ends_open = bool(added and decision.stays[-1])
            piece = piece[: -len(added)] if form.ends_open else piece
        size_bytes = batch.size_bytes if records is batch.rows else sum(map(len, filter(None, records)))
        form.bytes_in += size_bytes - len(added)
        form.bytes_out += len(piece)
        yield decision, records, piece


def _kept_bytes(records: Sequence[bytes | None], stays: bytes) -> bytes | memoryview:
    if not isinstance(records, Column):
        return b"".join(filter(None, compress(records, stays)))
    # The second CSV parser leaves its rows in an Arrow array, whose data is the rows end to end.
    kept = _kept_array(records.array, stays)
    _, offsets, data = kept.buffers()
    return memoryview(data).cast("B")[: np.frombuffer(offsets, np.int64)[len(kept)]] if len(kept) else b""


def _kept_table(table: Any, stays: bytes) -> Any:
    if 0 not in stays:
        return table
    return pa.RecordBatch.from_arrays([_kept_array(one, stays) for one in table.columns], schema=table.schema)


def _kept_array(array: Any, stays: bytes) -> Any:
    """Takes the rows by their numbers. The product filters by a mask, with another of pyarrow's kernels."""
    numbers = np.flatnonzero(np.frombuffer(stays, np.uint8))
    # pyarrow cannot take from views, and spoils runs that are inside a list.
    if types.is_string_view(array.type) or types.is_binary_view(array.type):
        return _kept_array(array.cast(pa.large_binary()), stays).cast(array.type)
    if "run_end_encoded<" not in str(array.type):
        with suppress(pa.ArrowNotImplementedError):
            indexes = pa.Array.from_buffers(pa.int64(), len(numbers), [None, pa.py_buffer(numbers)])
            return kernels.call_function("take", [array, indexes])
    return pa.concat_arrays(
        [array[:0], *(array[run.start() : run.end()] for run in re.finditer(b"\1+", stays))]
    )
