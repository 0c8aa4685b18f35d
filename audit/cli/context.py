from typing import Annotated, Any

import typer

from audit.cli import corpus_options as options
from audit.cli.output import Json, ReportFiles, conclude

Careful = Annotated[
    bool,
    typer.Option(
        "--careful/--eager",
        help="Careful rules write fewer and plainer pointers. Eager ones replace all that they can of the "
        "messages' own lines, and cost more answers.",
    ),
]
WithThinking = Annotated[
    bool,
    typer.Option(
        "--with-thinking",
        help="Also shorten conversations with Anthropic's thinking. The API may then refuse one for good, "
        "as after a compaction.",
    ),
]


def _price(of: str) -> Any:
    return typer.Option(metavar="RATIO", help=f"The price of {of}, as a multiple of the input price.")


def register(app: typer.Typer) -> None:
    app.command()(context)


def context(
    transcripts: Annotated[
        list[str],
        typer.Argument(
            metavar="TRANSCRIPT...",
            help="Logs of Claude Code, Codex or SWE-agent, or JSON Lines with one model request on each "
            "line. Files, folders, or - for standard input.",
        ),
    ],
    command: Annotated[
        str | None,
        typer.Option(
            metavar="CMD",
            help="Audit this shell command instead of the proxy's shortening. It reads the requests as JSON "
            "Lines, from standard input or the file {}, and prints a shortened one for each.",
        ),
    ] = None,
    timeout: options.Timeout = 600,
    careful: Careful = True,
    with_thinking: WithThinking = False,
    stable_prefix: Annotated[
        bool,
        typer.Option(
            "--stable-prefix",
            help="Also shorten each earlier request of a conversation, and fail if a turn changes later on.",
        ),
    ] = False,
    cache_read_price: Annotated[float, _price("a cached token")] = 0.1,
    cache_write_price: Annotated[float, _price("an input token that is not yet cached")] = 1.25,
    output_price: Annotated[float, _price("an output token")] = 5,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Check that shortening requests loses no text.

    It shortens each request as audit serve would, or with --command, and says what that saves of the text
    and of the bill. It passes if every text is still there, or has a pointer to an earlier copy.

    \b
    For example:
      audit context requests.jsonl
      audit context ~/.codex/sessions --stable-prefix
    """
    from audit.checks.context.check import check_context

    conclude(
        lambda: check_context(
            transcripts,
            command=command,
            timeout=timeout,
            careful=careful,
            with_thinking=with_thinking,
            stable_prefix=stable_prefix,
            cache_read_price=cache_read_price,
            cache_write_price=cache_write_price,
            output_price=output_price,
        ),
        as_json,
        report,
        transcripts,
    )
