"""Small corpora in several formats, and all that an audit of one gives."""

import csv
import gzip
import json
import random

import pyarrow as pa
import pyarrow.parquet as pq

import audit
from audit.checks.dedup.check import dedup_corpus

KINDS = [
    (".txt", {}),
    (".txt", {"strip_cr": True}),
    (".md", {"split": "paragraph"}),
    (".gz", {}),
    (".jsonl", {}),
    (".csv", {}),
    (".parquet", {}),
]


def texts(seed, count=6000):
    rng = random.Random(seed)
    return [f"passage {int(9000 ** rng.random())}" + "\r" * (rng.random() < 0.1) for _ in range(count)]


def save(path, values):
    rows = [{"id": number, "text": None if number % 97 == 0 else text} for number, text in enumerate(values)]
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
    elif path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([("id", "text"), *((row["id"], row["text"]) for row in rows)])
    elif path.suffix == ".jsonl":
        path.write_text("".join(json.dumps(row) + "\n" * (1 + (row["id"] % 50 == 0)) for row in rows))
    else:
        data = ("\n\n" if path.suffix == ".md" else "\n").join(values).encode()
        path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def outcome(paths, **options):
    """What must not depend on the route, and the reports' environments."""
    output, removed = paths[0].with_stem("out"), paths[0].with_name("removed")
    checked = audit.equivalence(paths, **options)
    written = dedup_corpus(paths, output, removed=removed, **options)
    stable = [(one.verdict, one.inputs, one.result, one.notes) for one in (checked, written)]
    files = [path.read_bytes() for path in (output, removed) if written]
    return [*stable, *files], [checked.environment, written.environment]
