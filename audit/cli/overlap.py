from typing import Annotated

import typer

from audit.cli import corpus_options as options
from audit.cli.output import Json, ReportFiles, conclude


def register(app: typer.Typer) -> None:
    app.command()(overlap)


def overlap(
    seen: Annotated[
        list[str], typer.Option(metavar="PATH", help="A test set: a file or folder. May repeat.")
    ],
    corpus: options.Corpus = None,
    seen_field: options.SeenFields = None,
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
    memory: options.Memory = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Check that no test set has leaked into a corpus.

    It fails if any key of a test set is in the corpus. It finds exact matches only, and writes nothing.

    \b
    For example:
      audit overlap shards --seen test.csv --seen-field question
    """
    from audit.checks.overlap.check import overlap as check

    paths = corpus or ["-"]
    conclude(
        lambda: check(
            paths,
            seen,
            seen_fields=seen_field or (),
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
            memory=memory,
        ),
        as_json,
        report,
        [*paths, *seen],
    )
