"""For tests of the code that the engine and the oracle share. Each spells out the right answer.

The mutation run repeats these tests for each mutant, so they are small, and loop over their cases.
"""

import io
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from audit import AuditError
from audit.corpus.spec import CorpusSpec
from audit.opening.corpus import open_corpus
from tests.corpus.saving import save


def folder_of(parent, files):
    """A new folder with these files."""
    folder = Path(tempfile.mkdtemp(dir=parent))
    for name, content in files.items():
        save(folder, name, content)
    return folder


def corpus_of(parent, files, **options):
    """The corpus of these files, each named by itself."""
    folder = folder_of(parent, files)
    return open_corpus([folder / name for name in files], folder_of(parent, {}), CorpusSpec(**options))


def source_of(parent, name, content, **options):
    [source] = corpus_of(parent, {name: content}, **options).sources
    return source


def values_of(*sources, fields=None):
    return [value for one in sources for batch in one.batches(fields) for value in batch.values(fields)]


def placed(source):
    """Each row's position and bytes."""
    return [pair for batch in source.batches() for pair in zip(batch.positions, batch.rows, strict=True)]


def refused(phrase):
    return pytest.raises(AuditError, match=phrase)


def stored(table, kind="arrow", **options):
    """The bytes of a file that holds this table, or these columns."""
    table, sink = pa.table(table), io.BytesIO()
    if kind == "parquet":
        pq.write_table(table, sink, **options)
    elif kind == "orc":
        pyarrow.orc.write_table(table, sink, **options)
    else:
        with (pa.ipc.new_stream if kind == "arrow" else pa.ipc.new_file)(sink, table.schema) as writer:
            writer.write_table(table, **options)
    return sink.getvalue()
