import json

import pytest


@pytest.fixture
def beir(tmp_path):
    """Writes a BeIR folder. A passage or a query that is a string gets its number as its id."""

    def write(passages, queries=("a",), qrels="0\t0\t1\n", name="set"):
        folder = tmp_path / name
        (folder / "qrels").mkdir(parents=True)
        for part, rows in (("corpus", passages), ("queries", queries)):
            rows = [
                {"_id": str(at), "text": row} if isinstance(row, str) else row for at, row in enumerate(rows)
            ]
            (folder / f"{part}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
        if qrels is not None:
            (folder / "qrels" / "test.tsv").write_bytes(qrels.encode())
        return folder

    return write
