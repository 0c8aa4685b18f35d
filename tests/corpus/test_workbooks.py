"""Workbooks that openpyxl and odfpy write, and what pandas makes of our output."""

import datetime
import zipfile
from contextlib import nullcontext

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

from audit import AuditError, dedup_corpus, equivalence, overlap
from audit.corpus.formats import workbook_zip
from audit.corpus.output import export
from tests.corpus.saving import counts, decoded, save

DAY, NOON = datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 2, 12, 30)
HEADER = ["code", "n", "share", "when", "ok"]
ROWS = [["007", 7, 0.5, DAY, True], ["7", None, 2, NOON, False], ["007", 8, None, None, None]]


def workbook(folder, name="in.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / name)
    return folder / name


@pytest.mark.parametrize(("name", "engine"), [("in.xlsx", "openpyxl"), ("in.ods", "odf")])
def test_text_stays_text_and_values_keep_their_types(tmp_path, name, engine):
    pd.DataFrame(ROWS, columns=HEADER, dtype=object).to_excel(tmp_path / name, index=False, engine=engine)
    readers = {"parquet": pd.read_parquet, "csv": lambda path: pd.read_csv(path, dtype={"code": str})}
    readers["jsonl"] = lambda path: pd.read_json(path, lines=True, dtype=False)
    for kind, read in readers.items():
        output = tmp_path / f"out.{kind}"
        assert counts(dedup_corpus(tmp_path / name, output, fields=["code"])) == (3, 2, 1)
        frame = read(output)
        assert (list(frame), list(frame["code"]), list(frame["share"])) == (HEADER, ["007", "7"], [0.5, 2])
        assert equivalence(tmp_path / name, fields=["code"], output=output)
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == [
        dict(zip(HEADER, row, strict=True)) for row in ROWS[:2]
    ]


def test_a_title_blank_rows_and_a_margin_are_not_data(tmp_path):
    rows = [
        ["Orders of 2024"],
        [],
        [None, "id", " Text "],
        [None, 1, "a"],
        [],
        [None, 2, "a"],
        [None, 3, "b"],
    ]
    report = dedup_corpus(workbook(tmp_path, one=rows), f"{tmp_path}/out/")
    assert pq.read_table(tmp_path / "out/in.xlsx.parquet").to_pylist() == [
        {"id": 1, "text": "a"},
        {"id": 3, "text": "b"},
    ]
    assert any("line 3 was taken as the header" in note for note in report.notes)
    assert counts(equivalence(workbook(tmp_path, one=rows[3:]), header=0, fields=["3"])) == (3, 2, 1)


def test_several_sheets_with_data_need_a_choice(tmp_path):
    path = workbook(tmp_path, train=[["text"], ["a"], ["b"]], empty=[], test=[["text"], ["b"]])
    with pytest.raises(AuditError, match="'train', 'test'; choose one with --sheet"):
        equivalence(path)
    with pytest.raises(AuditError, match="no sheet 'dev'; its sheets are: 'train', 'empty', 'test'"):
        equivalence(path, sheet="dev")
    with pytest.raises(AuditError, match="choose one with --seen-sheet"):
        overlap(path, path, sheet="train")
    assert overlap(path, path, sheet="train", seen_sheet="test").result["leaked_count"] == 1
    assert equivalence(workbook(tmp_path, empty=[], train=[["text"], ["a"]]))


def test_no_two_different_cells_become_one(tmp_path):
    path = workbook(
        tmp_path, one=[["id", "note"], [1, "#N/A"], [1, "#DIV/0!"], [1, None], [1, 7], [1, "007"], [1, True]]
    )
    assert counts(dedup_corpus(path, tmp_path / "out.jsonl")) == (6, 6, 0)
    assert [row["note"] for row in decoded(tmp_path / "out.jsonl", "jsonl")] == [
        "#N/A",
        "#DIV/0!",
        None,
        "7",
        "007",
        "TRUE",
    ]
    path = workbook(tmp_path, one=[["id", "note"], [1, 7], [2, "7"]])
    assert equivalence(path, fields=["id"])
    with pytest.raises(AuditError, match="'note' has '7' both as text and as a value"):
        equivalence(path)
    with pytest.raises(AuditError, match=r"in\.xlsx:3: a formula has no saved value"):
        equivalence(workbook(tmp_path, one=[["id", "sum"], [1, 2], [1, "=A2+1"]]))


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", "-2+cmd|' /C calc'!A0"])
def test_text_that_a_spreadsheet_would_run_goes_into_no_csv(tmp_path, text):
    book = openpyxl.load_workbook(
        path := workbook(tmp_path, one=[["text"], ["- a list"], ["@you hi!"], [text]])
    )
    book.active["A4"].data_type = "s"
    book.save(path)
    with pytest.raises(AuditError, match="would run the text"):
        dedup_corpus(path, tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()
    assert dedup_corpus(path, tmp_path / "out.jsonl")
    assert decoded(tmp_path / "out.jsonl", "jsonl")[-1] == {"text": text}
    assert dedup_corpus(workbook(tmp_path, one=[["text"], ["- a list"], ["@you hi!"]]), tmp_path / "out.csv")


def test_a_workbook_that_expands_too_far_or_is_damaged_is_refused(tmp_path, monkeypatch):
    book = openpyxl.load_workbook(path := workbook(tmp_path, one=[["text"], ["a"]]))
    book.active["XFD1048576"] = "far"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(AuditError, match="more than the limit of 50,000,000 cells"):
        equivalence(tmp_path / "far.xlsx")
    for content in (path.read_bytes()[:-30], b"text\na\n"):
        with pytest.raises(AuditError, match="not a workbook"):
            equivalence(save(tmp_path, "cut.xlsx", content))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2 << 20))
    monkeypatch.setattr(workbook_zip, "EXPANDED_BYTES_MAX", 1 << 20)
    with pytest.raises(AuditError, match="expands past the limit"):
        equivalence(path)


def test_the_output_must_be_a_format_that_we_write(tmp_path):
    with pytest.raises(AuditError, match=r"\.parquet, \.jsonl or \.csv"):
        dedup_corpus(workbook(tmp_path, one=[["text"], ["a"]]), tmp_path / "out.xlsx")


@pytest.mark.parametrize(("kind", "writer"), [("csv", export._CsvRows), ("jsonl", export._JsonRows)])
def test_a_fault_in_an_export_fails_the_audit(tmp_path, monkeypatch, kind, writer):
    write = writer.write
    monkeypatch.setattr(writer, "write", lambda self, table: write(self, table.slice(1)))
    report = dedup_corpus(workbook(tmp_path, one=[HEADER, *ROWS]), tmp_path / f"out.{kind}")
    assert (report.result["violation_counts"], (tmp_path / f"out.{kind}").exists()) == ({"lost": 1}, False)


@pytest.mark.parametrize("has_values", [True, False])
def test_only_repeated_cells_with_values_count_against_the_limit_of_ods(tmp_path, has_values):
    pd.DataFrame({"text": ["a"]}).to_excel(tmp_path / "small.ods", index=False, engine="odf")
    cell = ' office:value-type="float" office:value="1"' if has_values else ""
    row = '<table:table-row table:number-rows-repeated="1000000">'
    row += f'<table:table-cell table:number-columns-repeated="90"{cell}/>'
    with zipfile.ZipFile(tmp_path / "small.ods") as small, zipfile.ZipFile(tmp_path / "in.ods", "w") as large:
        for name in small.namelist():
            large.writestr(
                name,
                small.read(name).replace(
                    b"</table:table>", f"{row}</table:table-row></table:table>".encode()
                ),
            )
    with pytest.raises(AuditError, match="more than the limit") if has_values else nullcontext():
        assert counts(equivalence(tmp_path / "in.ods")) == (1, 1, 0)


def test_a_placeholder_is_no_value_of_a_formula(tmp_path):
    pd.DataFrame({"text": ["=1+1", "=2+2"]}).to_excel(tmp_path / "in.xlsx", index=False, engine="xlsxwriter")
    with pytest.raises(AuditError, match=":2: a formula has no saved value"):
        equivalence(tmp_path / "in.xlsx")


def test_cells_of_spaces_are_text(tmp_path):
    path = workbook(tmp_path, one=[["id", "note"], [1, " "], [1, "  "], [1, None]])
    assert counts(equivalence(path)) == (3, 3, 0)


@pytest.mark.parametrize(("name", "row"), [("out.csv", None), ("out.xlsx", 0), ("out.xlsx", 2)])
def test_the_row_of_a_sheets_header_is_not_forced_on_other_files(tmp_path, name, row):
    frame, path, output = pd.DataFrame({"text": list("aabcd")}), tmp_path / "in.xlsx", tmp_path / name
    frame.to_excel(path, index=False, startrow=2)
    if row is None:
        assert dedup_corpus(path, output, header=3)
    else:
        frame.drop_duplicates().to_excel(output, index=False, startrow=row)
    assert equivalence(path, header=3, output=output)
    assert overlap(path, output, header=3).result["leaked_count"] == 4
