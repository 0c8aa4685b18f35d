"""The peers that are Python programs: `python peers.py NAME FILE [FIELD]`.

Each imports only what it needs, because its whole process is timed.
"""

import sys

# A byte that no workload has, so that a CSV reader takes a line as one cell.
_NO_SEPARATOR = "\x01"


def loop(path: str, field: str = "") -> None:
    seen = set()
    with open(path, "rb") as lines, open(sys.stdout.fileno(), "wb") as output:
        if field:
            import json

            for line in lines:
                key = json.loads(line)[field]
                if key not in seen:
                    seen.add(key)
                    output.write(line)
            return
        for line in lines:
            if line not in seen:
                seen.add(line)
                output.write(line)


def duckdb(path: str, field: str = "") -> None:
    """Its fastest forms: in any order, and with a field only the count."""
    import duckdb

    duckdb.execute("SET preserve_insertion_order = false; SET enable_progress_bar = false")
    if field:
        rows = duckdb.read_json(path, format="newline_delimited", columns={field: "VARCHAR"})
        print(rows.distinct().count("*").fetchall()[0][0])
        return
    duckdb.execute(
        "COPY (SELECT DISTINCT line FROM read_csv(?, columns = {'line': 'VARCHAR'}, delim = ?, quote = '',"
        " escape = '', header = false, auto_detect = false)) TO '/dev/stdout'"
        f" (FORMAT csv, HEADER false, QUOTE '', ESCAPE '', DELIMITER '{_NO_SEPARATOR}', USE_TMP_FILE false)",
        [path, _NO_SEPARATOR],
    )


def polars(path: str, field: str = "") -> None:
    import polars

    if field:
        print(polars.scan_ndjson(path, schema={field: polars.String}).unique().collect().height)
        return
    lines = polars.scan_csv(
        path, has_header=False, separator=_NO_SEPARATOR, quote_char=None, schema={"line": polars.String}
    )
    survivors = lines.unique(maintain_order=True, keep="first").collect()
    survivors.write_csv(sys.stdout.buffer, include_header=False, quote_style="never")


if __name__ == "__main__":
    {"loop": loop, "duckdb": duckdb, "polars": polars}[sys.argv[1]](*sys.argv[2:])
