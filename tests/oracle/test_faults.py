"""Neither side borrows the other's parser or key, so a fault that is planted in one fails the audit."""

import json
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from audit import AuditError, dedup_corpus, equivalence
from audit.corpus.formats import json_lines, tables, text
from audit.corpus.formats.csv import delimited
from audit.oracle import decisions, keys
from audit.pipeline import parsing
from audit.verify import subject
from tests.corpus.generated import use_quick_readers, use_small_blocks
from tests.corpus.saving import encoded, save

# By `other` as many rows stay as by `text`, so counts alone would not show the wrong column.
ROWS = [{"text": one, "other": other} for one, other in zip(["a", "a", "A", 'q"'], "wxyy", strict=True)]
ROWS += [{"text": "A", "other": "w"}] * 8


def wrap(patch, owner, name, spoil):
    """`spoil` takes the right function, and then its arguments."""
    right = getattr(owner, name)
    patch.setattr(owner, name, lambda *arguments, **options: spoil(right, *arguments, **options))


def engine_takes_another_field(patch):
    def spoil(right, parser, corpus, *rest):
        return right(parser, replace(corpus, fields=["other"]), *rest)

    wrap(patch, parsing.Parser, "__init__", spoil)
    wrap(patch, subject, "binary_options", lambda right, corpus: right(replace(corpus, fields=["other"])))


def engine_ignores_quotes(patch):
    def spoil(right, source, *rest):
        return right(replace(source, dialect=replace(source.dialect, quotes=False)), *rest)

    wrap(patch, parsing, "syntax_of", spoil)


def engine_strips_cr(patch):
    wrap(patch, parsing, "syntax_of", lambda right, source, fields, *_: right(source, fields, True))


def engine_folds_case(patch):
    def spoil(right, rows, syntax, source, table, fields):
        return right(rows, syntax, source, pa.record_batch({"text": pc.utf8_lower(table["text"])}), fields)

    wrap(patch, parsing, "parse_table", spoil)


def oracle_forgets(patch):
    wrap(patch, decisions, "first_occurrences", lambda right, own, _: [right([one], set())[0] for one in own])


def oracle_key_folds_case(patch):
    wrap(patch, keys, "key_of", lambda right, value: right(value.lower()))


def oracle_json_folds_case(patch):
    patch.setattr(json_lines, "parse_row_compactly", lambda row: json.loads(row.lower()))


def oracle_quick_json_takes_another_field(patch):
    use_quick_readers(patch, True)
    wrap(patch, json_lines, "_decoder", lambda right, _: right(("other",)))


def oracle_csv_folds_case(patch):
    def spoil(right, *arguments):
        return ((lines, row, [cell.lower() for cell in cells]) for lines, row, cells in right(*arguments))

    wrap(patch, delimited, "parse_rows", spoil)


def oracle_quick_csv_takes_another_field(patch):
    use_quick_readers(patch, True)
    use_small_blocks(patch, 30)
    wrap(
        patch,
        delimited,
        "columns_in",
        lambda right, *arguments: right(*arguments[:-1], ["other"] * len(arguments[-1])),
    )


def oracle_table_folds_case(patch):
    wrap(
        patch,
        tables.TableBatch,
        "columns",
        lambda right, *rest: [list(map(str.lower, one)) for one in right(*rest)],
    )


def oracle_splits_at_cr(patch):
    def spoil(right, *arguments):
        return ((b"".join(rows).splitlines(keepends=True), is_open) for rows, is_open in right(*arguments))

    wrap(patch, text, "split_records", spoil)


def saved(folder, kind):
    data = b"a\r\na\nb\rc\nc\nc\n" if kind == "txt" else encoded(ROWS, kind)
    return save(folder, f"in.{kind}", data + b'"a",z\r\n' * (kind == "csv"))


@pytest.mark.parametrize(
    ("plant", "kind"),
    [
        *((engine_takes_another_field, kind) for kind in ("csv", "jsonl", "json", "parquet")),
        (engine_ignores_quotes, "csv"),
        (engine_strips_cr, "txt"),
        (engine_folds_case, "parquet"),
        *((oracle_forgets, kind) for kind in ("txt", "csv", "jsonl", "parquet")),
        (oracle_key_folds_case, "jsonl"),
        (oracle_json_folds_case, "jsonl"),
        (oracle_json_folds_case, "json"),
        (oracle_quick_json_takes_another_field, "jsonl"),
        (oracle_csv_folds_case, "csv"),
        (oracle_quick_csv_takes_another_field, "csv"),
        (oracle_table_folds_case, "parquet"),
        (oracle_splits_at_cr, "txt"),
    ],
)
def test_a_fault_on_either_side_fails_the_audit(tmp_path, monkeypatch, plant, kind):
    path, output = saved(tmp_path, kind), tmp_path / f"out.{kind}"
    assert dedup_corpus(path, tmp_path / f"right.{kind}")
    plant(monkeypatch)
    assert dedup_corpus(path, output).verdict == "fail"
    assert not output.exists()
    assert equivalence(path).verdict == "fail"


def test_a_wrong_oracle_does_not_pass_an_output_that_is_wrong_alike(tmp_path, monkeypatch):
    path, output = saved(tmp_path, "jsonl"), save(tmp_path, "out.jsonl", encoded([ROWS[0], ROWS[3]], "jsonl"))
    oracle_key_folds_case(monkeypatch)
    with pytest.raises(AuditError, match="a fault in merlin-audit"):
        equivalence(path, output=output)
