from typing import Annotated

import typer

from audit.cli import corpus_options as options
from audit.cli.output import Json, ReportFiles, conclude
from audit.errors import AuditError


def register(app: typer.Typer) -> None:
    app.command()(equivalence)


def equivalence(
    corpus: options.Corpus = None,
    field: options.Fields = None,
    split: options.Split = "line",
    strip_cr: options.StripCr = False,
    format: options.Format = None,
    encoding: options.Encoding = None,
    raw: options.Raw = False,
    delimiter: options.Delimiter = None,
    header: options.Header = None,
    no_quotes: options.NoQuotes = False,
    hf_config: options.HfConfig = None,
    hf_split: options.HfSplit = None,
    hf_revision: options.HfRevision = None,
    command: options.Command = None,
    output: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="Audit this file or folder, which another tool wrote, instead of the engine."
        ),
    ] = None,
    seen: options.Seen = None,
    seen_field: options.SeenFields = None,
    timeout: options.Timeout = 600,
    unordered: options.Unordered = False,
    send: Annotated[
        str | None,
        typer.Option(
            metavar="values|json|rows",
            help="What the command gets from a corpus with fields: each key as it is, each key as JSON, or"
            " whole rows of JSON Lines.  [default: values]",
        ),
    ] = None,
    expect_unique: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Fail unless there are N distinct keys.")
    ] = None,
    expect_duplicates: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Fail unless there are N repeats.")
    ] = None,
    per_row: Annotated[
        bool,
        typer.Option(
            "--per-row",
            help="Deduplicate the text inside each row's field, and check merlin-dedup and the library "
            "against the oracle.",
        ),
    ] = False,
    memory: options.Memory = None,
    ray: options.Ray = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Check a deduplicator's output on a corpus.

    It passes if the output is the corpus without its repeats. The expected output comes from the oracle,
    a loop over Python's set(). It audits the engine, unless you give --command or --output.

    \b
    For example:
      audit equivalence app.log
      audit equivalence app.log --command 'sort -u' --unordered
      audit equivalence in.parquet --field text --output out.parquet
    """
    from audit.checks.equivalence.check import equivalence as check

    options.prepare_for_a_large_set(memory)
    paths = corpus or ["-"]
    if per_row:
        from audit.checks.equivalence_per_row.check import per_row_command

        if memory is not None or ray is not None:
            raise AuditError("--per-row does not go with --memory or --ray: it holds one row at a time")
        arguments = {**locals(), "quotes": not no_quotes}
        conclude(lambda: per_row_command(paths, arguments), as_json, report, paths)
    conclude(
        lambda: check(
            paths,
            fields=field or (),
            split=split,
            strip_cr=strip_cr,
            format=format,
            encoding=encoding,
            raw=raw,
            delimiter=delimiter,
            header=header,
            quotes=not no_quotes,
            hf_config=hf_config,
            hf_split=hf_split,
            hf_revision=hf_revision,
            command=command,
            output=output,
            seen=seen or (),
            seen_fields=seen_field or (),
            timeout=timeout,
            unordered=unordered,
            send=send,
            expect_unique=expect_unique,
            expect_duplicates=expect_duplicates,
            memory=memory,
            ray=ray,
        ),
        as_json,
        report,
        [*paths, *(seen or ()), *filter(None, [output])],
    )
