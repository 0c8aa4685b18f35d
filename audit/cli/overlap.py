from typing import Annotated

import typer

from audit.cli import corpus_options as options
from audit.cli.output import Json, ReportFiles, conclude
from audit.corpus.spec import OptionsWithTwins


def register(app: typer.Typer) -> None:
    app.command()(overlap)


@options.with_reading_options
def overlap(
    seen: Annotated[
        list[str], typer.Option(metavar="PATH", help="A test set: a file or folder. May repeat.")
    ],
    corpus: options.Corpus = None,
    seen_field: options.SeenFields = None,
    *,
    reading: OptionsWithTwins,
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
        lambda: check(paths, seen, seen_fields=seen_field or (), **reading, memory=memory),
        as_json,
        report,
        [*paths, *seen],
    )
