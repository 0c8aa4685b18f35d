from pathlib import Path
from typing import Annotated

import typer

from audit.cli import corpus_options as options
from audit.cli.output import Json, ReportFiles, conclude
from audit.errors import AuditError

Margin = Annotated[
    float | None,
    typer.Option(metavar="LOSS", help="The largest mean loss that may pass.  [default: 0.05 of the range]"),
]
Alpha = Annotated[
    float, typer.Option(metavar="RATE", help="The significance level: how often a verdict may be wrong.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Check that deduplication does not lower a model's scores.",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    group.command()(run)
    group.command()(analyze)
    app.add_typer(group, name="quality")


def run(
    tasks: Annotated[
        list[str],
        typer.Argument(
            metavar="TASK...",
            help="A file of examples; a benchmark on the hub (niah_multikey_3, vt, qa_2, narrativeqa, "
            "qasper, gov_report, trec, lcc, repobench-p, humaneval); or BENCHMARK=FILE.",
        ),
    ],
    model: Annotated[str, typer.Option(metavar="NAME", help="The model's name, or a local model's folder.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Save the replies here. If the file exists, resume its run.",
        ),
    ] = None,
    base_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="An OpenAI-compatible endpoint.  [default: $OPENAI_BASE_URL]"),
    ] = None,
    api_key_env: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The environment variable that holds the API key.  [default: OPENAI_API_KEY]"
        ),
    ] = None,
    local: Annotated[bool, typer.Option("--local", help="Run a Hugging Face model on this machine.")] = False,
    unit: Annotated[
        str, typer.Option(metavar="paragraph|line|span", help="What counts as a repeat in a prompt.")
    ] = "paragraph",
    careful: Annotated[
        bool, typer.Option("--careful", help="With --unit span, use the proxy's careful rules.")
    ] = False,
    keep_code: Annotated[bool, typer.Option("--keep-code", help="Leave fenced code whole.")] = False,
    via_binary: Annotated[
        bool, typer.Option("--via-binary", help="Deduplicate each prompt with merlin-dedup.")
    ] = False,
    limit: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Take the first N examples of each cell, which is one task on one model."
        ),
    ] = None,
    max_tokens: Annotated[
        int | None, typer.Option(metavar="N", help="The longest reply, in tokens.  [default: the task's]")
    ] = None,
    window: Annotated[
        int | None,
        typer.Option(
            metavar="TOKENS",
            help="The model's context window, so that prompts which overflow it are counted.",
        ),
    ] = None,
    prompts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="LongBench's official dataset2prompt.json.")
    ] = None,
    history: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE", help="The chats that come before HumanEval's problems.  [default: WildChat]"
        ),
    ] = None,
    encoding: options.Encoding = None,
    run_code: Annotated[bool, typer.Option("--run-code", help="Allow model-written code to run.")] = False,
    control: Annotated[
        bool,
        typer.Option(
            "--control", help="Also ask without the needed passage, to show that a loss would be caught."
        ),
    ] = False,
    repeats: Annotated[
        int, typer.Option(metavar="N", help="Ask raw prompts N times, to measure how much scores vary.")
    ] = 1,
    repeat_limit: Annotated[
        int, typer.Option(metavar="N", help="How many examples of each cell --repeats asks again.")
    ] = 10,
    concurrency: Annotated[int, typer.Option(metavar="N", help="How many calls to make at once.")] = 4,
    retries: Annotated[int, typer.Option(metavar="N", help="How often to try a failed call again.")] = 4,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="The time limit for one reply.")] = 300,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Count the calls, and make none.")] = False,
    margin: Margin = None,
    alpha: Alpha = 0.05,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Ask a model each example twice, raw and deduplicated.

    It passes if, in each cell, the mean loss of score is shown to be at most --margin.

    \b
    For example:
      audit quality run tasks.jsonl --model NAME -o run.jsonl
    """
    if output and any(file.resolve() == output.resolve() for file in report or ()):
        raise AuditError(f"{output} is named for both the replies and the report; choose another name")
    from audit.checks.quality.run import run_quality

    conclude(
        lambda: run_quality(
            tasks,
            model=model,
            output=output,
            base_url=base_url,
            api_key_env=api_key_env,
            local=local,
            unit=unit,
            careful=careful,
            keep_code=keep_code,
            via_binary=via_binary,
            limit=limit,
            max_tokens=max_tokens,
            window=window,
            prompts=prompts,
            history=history,
            encoding=encoding,
            run_code=run_code,
            control=control,
            repeats=repeats,
            repeat_limit=repeat_limit,
            concurrency=concurrency,
            retries=retries,
            timeout=timeout,
            dry_run=dry_run,
            margin=margin,
            alpha=alpha,
        ),
        as_json,
        report,
        [*tasks, *(path for path in (prompts, history) if path)],
    )


def analyze(
    pairs: Annotated[
        list[str],
        typer.Argument(
            metavar="PAIRS...", help="Saved runs, or JSON Lines or CSV with the fields cell, raw and deduped."
        ),
    ],
    margin: Margin = None,
    alpha: Alpha = 0.05,
    score_range: Annotated[
        tuple[float, float], typer.Option(metavar="LOW HIGH", help="The lowest and highest possible score.")
    ] = (0, 1),
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    header: options.Header = None,
    as_json: Json = False,
    report: ReportFiles = None,
) -> None:
    """Judge paired scores: a saved run's, or anyone's.

    It passes if, in each cell, the mean loss of score is shown to be at most --margin.

    \b
    For example:
      audit quality analyze pairs.csv
    """
    from audit.checks.quality.analysis import analyze_quality

    conclude(
        lambda: analyze_quality(
            pairs,
            margin=margin,
            alpha=alpha,
            score_range=score_range,
            encoding=encoding,
            delimiter=delimiter,
            header=header,
        ),
        as_json,
        report,
        pairs,
    )
