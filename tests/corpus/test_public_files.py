"""The formats' own test files read to their published values."""

import csv
import json

import pytest

from audit import equivalence
from audit.opening.rows import read_rows


def values(path):
    return [row.values for row in read_rows(path)]


def test_csv_spectrum(public_data):
    files = sorted((public_data / "csv-spectrum/csvs").glob("*.csv"))
    assert len(files) == 11
    for file in files:
        published = json.loads((public_data / "csv-spectrum/json" / f"{file.stem}.json").read_bytes())
        assert values(file) == published, file.name


@pytest.mark.parametrize("name", ["delta_byte_array", "delta_encoding_optional_column"])
def test_parquet_files_with_published_tables(public_data, name):
    folder = public_data / "parquet-testing"
    with (folder / f"{name}_expect.csv").open(newline="") as stream:
        _, *published = csv.reader(stream)
    read = [
        ["" if cell is None else str(cell) for cell in row.values()]
        for row in values(folder / f"{name}.parquet")
    ]
    assert read == published
    assert [list(row.values()) for row in values(folder / f"{name}_expect.csv")] == published


@pytest.mark.parametrize(
    ("name", "column", "published"),
    [
        ("alltypes_plain", "id", [4, 5, 6, 7, 2, 3, 0, 1]),
        ("alltypes_plain.snappy", "date_string_col", [b"04/01/09"] * 2),
        ("binary", "foo", [bytes([number]) for number in range(12)]),
        ("datapage_v2.snappy", "e", [[1, 2, 3], None, None, [1, 2, 3], [1, 2]]),
        ("delta_length_byte_array", "FRUIT", [f"apple_banana_mango{n * n}" for n in range(1000)]),
        ("list_columns", "int64_list", [[1, 2, 3], [None, 1], [4]]),
        ("lz4_raw_compressed", "v11", [42.0, 7.7, 42.125, 7.7]),
    ],
)
def test_the_other_parquet_files(public_data, name, column, published):
    path = public_data / "parquet-testing" / f"{name}.parquet"
    assert [row[column] for row in values(path)] == published
    assert equivalence(path, expect_unique=len(published), expect_duplicates=0)
