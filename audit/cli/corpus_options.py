"""The options of the commands that read a corpus or run another deduplicator."""

from typing import Annotated

import typer

Corpus = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[CORPUS]...",
        help="Files, folders, globs, URLs or hf:NAME. With none, or -, it reads standard input.",
    ),
]
Fields = Annotated[
    list[str] | None,
    typer.Option(
        "--field",
        metavar="NAME",
        help="The key: a field, a dotted path, or . for the whole row. May repeat.  [default: the "
        "field text if there is one, else the whole row]",
    ),
]
Seen = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PATH",
        help="A test set, as a file or folder. Records whose key is in it must be removed too. May repeat.",
    ),
]
SeenFields = Annotated[
    list[str] | None,
    typer.Option(
        "--seen-field",
        metavar="NAME",
        help="The key's field in the test set. Give one for each --field.  [default: as --field]",
    ),
]
Split = Annotated[str, typer.Option(metavar="line|nul|paragraph", help="Where a record of text ends.")]
StripCr = Annotated[
    bool, typer.Option("--strip-cr", help="Ignore one trailing CR when records are compared.")
]
Format = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The corpus's format: text, jsonl, json, csv, tsv, parquet, arrow or orc.  [default: detected]",
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The encoding of files with no byte-order mark, such as cp1252."),
]
Raw = Annotated[bool, typer.Option("--raw", help="Take the bytes as they are: decode and guess nothing.")]
Delimiter = Annotated[
    str | None,
    typer.Option(metavar="CHAR", help="The character between CSV cells, or 'tab'.  [default: detected]"),
]
Header = Annotated[
    int | None,
    typer.Option(
        metavar="LINE",
        help="The line that holds the CSV header. With 0 there is none, and the fields are named 1, 2 "
        "and so on.",
    ),
]
NoQuotes = Annotated[bool, typer.Option("--no-quotes", help="Read quotes in CSV or TSV as plain text.")]
HfConfig = Annotated[str | None, typer.Option(metavar="NAME", help="Which config of hf:NAME to read.")]
HfSplit = Annotated[
    str | None, typer.Option(metavar="NAME", help="Read one split of a dataset.  [default: all]")
]
HfRevision = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which branch, tag or commit of hf:NAME to read.")
]

Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE",
        help="The memory limit, such as 4G. Past it, the work goes to files in TMPDIR.  [default: 3/4 "
        "of what is available]",
    ),
]
Ray = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on a Ray cluster: HOST:PORT, auto, or local to start one."),
]

Command = Annotated[
    str | None,
    typer.Option(
        metavar="CMD",
        help="Audit this shell command instead of the engine. It reads records from standard input, or"
        " from the file {}, and prints those that it keeps.",
    ),
]
Timeout = Annotated[
    float, typer.Option(metavar="SECONDS", help="The time limit for each run of the command.")
]
Unordered = Annotated[bool, typer.Option("--unordered", help="Accept the right records in any order.")]


def prepare_for_a_large_set(memory: str | None) -> None:
    """For a command that ends with its one audit."""
    from audit.native.huge_pages import use_huge_pages
    from audit.spill.budget import LEFT_AT_EXIT

    LEFT_AT_EXIT.append(LEFT_AT_EXIT)
    use_huge_pages(for_the_heap=memory is None)
