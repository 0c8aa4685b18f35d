import os
from pathlib import Path
from typing import Annotated

import typer

from audit.cli import corpus_options as options
from audit.cli.output import Json, ReportFiles, conclude
from audit.errors import AuditError


def register(app: typer.Typer) -> None:
    app.command()(retrieval)


def retrieval(
    datasets: Annotated[
        list[str],
        typer.Argument(metavar="DATASET...", help="BeIR folders or hf:BeIR/NAME. Several make one corpus."),
    ],
    top_k: Annotated[int, typer.Option(metavar="K", help="How many passages each query's list holds.")] = 30,
    queries: Annotated[
        int | None, typer.Option(metavar="N", help="Run a sample of N of the judged queries.  [default: all]")
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="The seed of that sample, and of the retrievers' orders.")
    ] = 42,
    redundancy: Annotated[
        int, typer.Option(metavar="N", help="Merge N retrievers that overlap, so that each list has repeats.")
    ] = 1,
    qrels_split: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Which relevance judgements to use.  [default: test, else dev]"),
    ] = None,
    encoding: options.Encoding = None,
    reference: Annotated[
        bool,
        typer.Option(
            "--reference", help="Rank with the rank-bm25 package, which holds the corpus in memory."
        ),
    ] = False,
    run_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the lists as a TREC run file.")
    ] = None,
    memory: options.Memory = None,
    command: options.Command = None,
    timeout: options.Timeout = 600,
    unordered: options.Unordered = False,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Check a deduplicator on BeIR search results.

    It ranks the passages for each query with BM25. Then it checks the output on the whole corpus, and on
    each query's list. It audits the engine, unless you give --command.

    \b
    For example:
      audit retrieval hf:BeIR/scifact --redundancy 3
    """
    from audit.checks.retrieval.check import retrieval as check

    if run_file is not None and os.path.realpath(run_file) in map(os.path.realpath, report or ()):
        raise AuditError(f"{run_file} is named for both the run file and the report")
    conclude(
        lambda: check(
            datasets,
            top_k=top_k,
            queries=queries,
            seed=seed,
            redundancy=redundancy,
            qrels_split=qrels_split,
            encoding=encoding,
            reference=reference,
            run_file=run_file,
            memory=memory,
            command=command,
            timeout=timeout,
            unordered=unordered,
        ),
        as_json,
        report,
    )
