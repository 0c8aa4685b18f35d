"""Corpora and outputs for the judge."""

import pyarrow as pa
import pyarrow.parquet as pq

from tests.corpus.saving import encoded, save

ROOMY = 1 << 30


def written(folder, files):
    """Each file is text, rows, or a table's columns."""
    for name, content in files.items():
        if isinstance(content, dict):
            pq.write_table(pa.table(content), save(folder, name, b""))
        else:
            save(
                folder, name, encoded(content, name.rpartition(".")[2]) if type(content) is list else content
            )
    return folder if len(files) > 1 or "/" in name else folder / name


def rows(*texts, **more):
    return [{"text": text, **more} for text in texts]
