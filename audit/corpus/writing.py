"""Writes some of a corpus's rows back in its own format, all or nothing."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import IO

from audit.corpus.compression import compressor
from audit.corpus.formats import check_not_container, named_kind
from audit.corpus.model import BLANK, COLUMNAR, DELIMITED, Dialect, Source
from audit.corpus.reading import Batch, Corpus
from audit.corpus.splitting import Joiner
from audit.errors import AuditError
from audit.files import check_writable, replacing

# Takes a batch, and for each of its rows whether to write it.
Add = Callable[[Batch, Sequence[bool]], None]
# Ends the output, so that nothing is left to fail but the last rename.
Finish = Callable[[], None]


def output_format(corpus: Corpus, name: str) -> str:
    """The corpus's own, or "dataset" for a folder as `datasets` saves it. Refuses a name that would lie."""
    check_not_container(name)
    named, _ = named_kind(name)
    if corpus.sources and all(source.saved_in or source.dataset_split for source in corpus.sources):
        if named not in (None, *COLUMNAR):
            raise AuditError(
                f"cannot write a dataset as {named}; name a folder, or a .parquet or .arrow file"
            )
        return named or "dataset"
    own, *others = sorted(corpus.formats) or ["text"]
    if others:
        raise AuditError(f"the inputs are {own} and {others[0]}, and one output has one format; convert one")
    fitting = {None, own, *(named_kind(source.name)[0] for source in corpus.sources)}
    fitting |= {"json", "jsonl"} if own in ("json", "jsonl", "text") else set()
    if corpus.sources and named not in fitting:
        raise AuditError(f"{name} would hold {own}, since the format is kept; give it a name that says so")
    return own


@contextmanager
def writing(corpus: Corpus, name: str, kind: str) -> Iterator[tuple[Add, Finish]]:
    """The output appears only if the block ends well. The end of its name chooses its compression."""
    if kind == "dataset":
        from audit.corpus.table_writing import dataset_folder

        with dataset_folder(corpus.sources, name) as writer:
            yield writer
        return
    check_writable(name)
    with replacing(name) as file:
        sink = _Sink(file, named_kind(name)[1], () if kind in COLUMNAR else corpus.sources)
        if kind in COLUMNAR:
            from audit.corpus.table_writing import TableWriter

            with TableWriter(corpus.sources, sink, kind, name) as table:
                yield table.add, lambda: _in_turn(table.finish, sink.finish)
        elif kind in DELIMITED:
            yield _delimited(corpus.sources, sink), sink.finish
        elif kind == "json":
            yield _array(sink)
        else:
            joiner = Joiner(sink.write, corpus.delimiter)
            yield (
                lambda batch, flags: joiner.add(list(compress(batch.rows, flags)), batch.ends_open),
                sink.finish,
            )


def _in_turn(*steps: Finish) -> None:
    for step in steps:
        step()


class _Sink(io.RawIOBase):
    """Takes UTF-8, and writes it in the encoding that the sources share, compressed if need be."""

    def __init__(self, file: IO[bytes], compression: str | None, sources: Sequence[Source]) -> None:
        self._file = file
        self._compressor = compressor(compression) if compression else None
        encodings = {(source.encoding, source.bom) for source in sources}
        encoding, bom = encodings.pop() if len(encodings) == 1 else (None, b"")
        self._encoder = codecs.getincrementalencoder(encoding)() if encoding else None
        self._put(bom)

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._put(self._encoder.encode(data.decode()) if self._encoder else data)
        return len(data)

    def _put(self, data: bytes) -> None:
        self._file.write(self._compressor.compress(data) if self._compressor else data)

    def finish(self) -> None:
        if self._encoder:
            self._put(self._encoder.encode("", final=True))
        if self._compressor:
            self._file.write(self._compressor.flush())
        self._file.flush()


def _array(sink: _Sink) -> tuple[Add, Finish]:
    separator = b"\n"

    def add(batch: Batch, flags: Sequence[bool]) -> None:
        nonlocal separator
        if rows := list(compress(batch.rows, flags)):
            sink.write(separator + b",\n".join(rows))
            separator = b",\n"

    def finish() -> None:
        sink.write(b"\n]\n")
        sink.finish()

    sink.write(b"[")
    return add, finish


def _delimited(sources: Sequence[Source], sink: _Sink) -> Add:
    """Rows are copied as they were written, but for those of a file that is laid out unlike the first."""
    tables = [
        (source.name, source.dialect) for source in sources if source.dialect and source.dialect.columns
    ]
    if not tables:
        return lambda batch, flags: None
    first_name, first = tables[0]
    for name, dialect in tables:
        if set(dialect.columns) != set(first.columns):
            raise AuditError(f"{name} and {first_name} have different columns, so they cannot share a header")
        if not first.quotes and not _is_alike(dialect, first):
            raise AuditError(f"{first_name} has no quoting, so it cannot take the rows of {name}; swap them")
    preamble = "".join(first.preamble).encode(errors="surrogateescape")
    line_end = "\r\n" if preamble.endswith(b"\r\n") else "\n"
    ends_open = False

    def put(text: bytes) -> None:
        nonlocal ends_open
        if text:
            sink.write(line_end.encode() * ends_open + text)
            ends_open = not text.endswith((b"\n", b"\r"))

    def add(batch: Batch, flags: Sequence[bool]) -> None:
        assert batch.source.dialect is not None
        if _is_alike(batch.source.dialect, first):
            return put(b"".join(compress(batch.rows, flags)))
        text = io.StringIO()
        writer = csv.writer(text, delimiter=first.delimiter, lineterminator=line_end, quoting=csv.QUOTE_ALL)
        rows = (row for row in compress(batch.values, flags) if row is not BLANK)
        writer.writerows([row[name] for name in first.columns] for row in rows)
        return put(text.getvalue().encode())

    put(preamble)
    return add


def _is_alike(one: Dialect, other: Dialect) -> bool:
    return (one.delimiter, one.quotes, one.columns) == (other.delimiter, other.quotes, other.columns)
