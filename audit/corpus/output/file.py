"""Writes some of a corpus's rows back in its own format."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from audit.corpus.formats.detect import named_compression, named_format
from audit.corpus.formats.text import TEXT
from audit.corpus.model import Format, Source
from audit.corpus.output.publishing import writing_to
from audit.corpus.output.writer import Piece, Sink
from audit.corpus.reading import Corpus
from audit.corpus.streams import head_of
from audit.errors import AuditError


def is_folder(name: str) -> bool:
    return name.endswith(("/", os.sep)) or os.path.isdir(name)


def output_format(corpus: Corpus, name: str) -> str:
    """The output's format: the corpus's own, "mixed", or "dataset". Refuses a name that claims another."""
    named = None if is_folder(name) else named_format(name)
    if corpus.sources and all(source.dataset_folder or source.dataset_split for source in corpus.sources):
        if named and named.name not in ("parquet", "arrow"):
            raise AuditError(
                f"cannot write a dataset as {named.name}; name a folder, or a .parquet or .arrow file"
            )
        return named.name if named else "dataset"
    own, *others = sorted(corpus.formats, key=lambda one: one.name) or [TEXT]
    if others and is_folder(name):
        return "mixed"
    if others:
        first, second = (_with_example(corpus, one) for one in (own, others[0]))
        raise AuditError(
            f"the inputs are {first} and {second}, and one file has one format; convert or leave out one, or "
            "write a folder with -o NAME/"
        )
    fitting = {own, *(named_format(source.name) for source in corpus.sources)}
    is_json = named and named.is_json and (own.is_json or own.is_text)
    if named and corpus.sources and named not in fitting and not is_json:
        raise AuditError(
            f"{name} would hold {own.name}, since the format is kept; give it a name that says so"
        )
    return own.name


def _with_example(corpus: Corpus, kind: Format) -> str:
    source = next(one for one in corpus.sources if one.format == kind)
    return f"{kind.name} ({source.name}{'' if head_of(source, 1) else ', which is empty'})"


def output_source(corpus: Corpus, kind: Format, name: str, path: Path) -> Source:
    """How the output is stored: in the inputs' encoding and first header, compressed as its name says."""
    encodings = {(source.encoding, source.bom) for source in corpus.sources}
    encoding, bom = encodings.pop() if len(encodings) == 1 else (None, b"")
    dialects = [source.dialect for source in corpus.sources if source.dialect]
    return Source(
        name,
        path,
        kind,
        compression=named_compression(name),
        encoding=encoding,
        bom=bom,
        split=corpus.spec.split if kind.is_text else "line",
        dialect=max(dialects, key=lambda one: bool(one.columns), default=None),
    )


class FileDraft:
    """An output file that has not been published."""

    def __init__(self, inputs: Sequence[Source], file: IO[bytes], source: Source) -> None:
        self.sources, self.layout, self._name, self._file = [source], source.dialect, source.name, file
        with writing_to(self._name):
            sink = Sink(file, source.compression, source.encoding, source.bom)
            self._writer = source.format.writer(inputs, sink, source)
        self.notes = self._writer.notes

    def write(self, piece: Piece) -> None:
        with writing_to(self._name):
            self._writer.write(piece)
            # The judge may be waiting for these rows, and no more may come for a long time.
            self._file.flush()

    def finish(self) -> None:
        with writing_to(self._name):
            self._writer.finish()

    def close(self) -> None:
        self._writer.abandon()
