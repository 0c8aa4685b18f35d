from typing import Annotated

import typer

from audit.cli.context import Careful, WithThinking


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    upstream: Annotated[
        str, typer.Option(metavar="URL", help="The model API's base URL, which your client uses now.")
    ],
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The port to listen on. 0 takes a free one.")
    ] = 8787,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    measure_only: Annotated[
        bool, typer.Option("--measure-only", help="Count what would be saved, and change nothing.")
    ] = False,
    max_body_mib: Annotated[
        int, typer.Option(metavar="N", min=1, help="Refuse a request of more than N MiB.")
    ] = 64,
    careful: Careful = True,
    with_thinking: WithThinking = False,
    use_env_proxy: Annotated[
        bool,
        typer.Option("--use-env-proxy", help="Connect through HTTPS_PROXY or HTTP_PROXY, and heed NO_PROXY."),
    ] = False,
    stall_seconds: Annotated[
        float, typer.Option(metavar="N", help="Close a connection whose request stops arriving for so long.")
    ] = 30,
) -> None:
    """Run a proxy that shortens requests to a model.

    It replaces each repeated span of a request with a pointer to its earlier copy. Give your client the
    proxy's address as its base URL. A model may fail to follow a pointer, so test yours with audit quality.

    \b
    For example:
      audit serve --upstream http://localhost:8000/v1
    """
    from audit.context.proxy.server import serve as run
    from audit.context.requests import Policy

    run(
        upstream,
        Policy(careful, with_thinking),
        host=host,
        port=port,
        body_bytes_max=max_body_mib << 20,
        stall_seconds=stall_seconds,
        measure_only=measure_only,
        use_env_proxy=use_env_proxy,
    )
