"""The formats' own test files read to their published values."""

import csv
import json

import pytest

from audit.corpus.rows import read_rows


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
