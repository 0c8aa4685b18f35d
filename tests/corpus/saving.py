"""One corpus in every format, written by other code than the project's."""

import bz2
import csv
import gzip
import io
import json
import lzma

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import zstandard

TEXTS = ["007", "7", "a\nb", "a\\nb", "007", "", " 7", 'é, "x"\t;', "a\0b", "a\nb", "a\r\nb", "", "a"]
ROWS = [{"id": f"{number:02}", "text": text} for number, text in enumerate(TEXTS)]
SURVIVORS = [row for number, row in enumerate(ROWS) if row["text"] not in TEXTS[:number]]
COUNTS = (13, 10, 3)

FORMATS = ["jsonl", "json", "csv", "tsv", "parquet", "arrow", "feather", "orc"]
PACKERS = {
    "": bytes,
    ".gz": gzip.compress,
    ".zst": zstandard.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}


def encoded(rows, kind):
    if kind == "jsonl":
        return "".join(json.dumps(row) + "\n" for row in rows).encode()
    if kind == "json":
        return json.dumps(rows, indent=1, ensure_ascii=False).encode()
    if kind in ("csv", "tsv"):
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), delimiter="," if kind == "csv" else "\t")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue().encode()
    if kind == "warc":
        header = b"WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: %d\r\n\r\n"
        return b"".join(
            header % len(text) + text + b"\r\n\r\n" for text in (row["text"].encode() for row in rows)
        )
    table, sink = pa.Table.from_pylist(rows), io.BytesIO()
    if kind == "parquet":
        pq.write_table(table, sink, row_group_size=5)
    elif kind == "orc":
        pyarrow.orc.write_table(table, sink)
    else:
        with (pa.ipc.new_stream if kind == "arrow" else pa.ipc.new_file)(sink, table.schema) as writer:
            writer.write_table(table, max_chunksize=5)
    return sink.getvalue()


def decoded(path, kind):
    unpack = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
    unpack[".zst"] = zstandard.ZstdDecompressor().decompressobj().decompress
    data = unpack.get(path.suffix, bytes)(path.read_bytes())
    if kind in ("jsonl", "json"):
        return json.loads(data) if kind == "json" else list(map(json.loads, data.splitlines()))
    if kind in ("csv", "tsv"):
        return list(csv.DictReader(io.StringIO(data.decode(), newline=""), delimiter=",\t"[kind == "tsv"]))
    if kind == "orc":
        return pyarrow.orc.ORCFile(pa.BufferReader(data)).read().to_pylist()
    if kind == "parquet":
        return pq.ParquetFile(pa.BufferReader(data)).read().to_pylist()
    return (pa.ipc.open_stream if kind == "arrow" else pa.ipc.open_file)(data).read_all().to_pylist()


def save(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def counts(report):
    assert report.verdict == "pass", report
    return tuple(report.result[name] for name in ("records", "unique_count", "duplicate_count"))
