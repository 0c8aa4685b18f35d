import shlex
from importlib import import_module

import pytest
import typer

from audit import cli
from audit.cli.shared import share_options


def leaves(command, path):
    if not hasattr(command, "commands"):
        yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from leaves(inner, f"{path} {name}")


def commands():
    app = typer.Typer()
    for name in cli._HELP_ORDER:
        import_module(f"audit.cli.{name}").register(app)
    share_options(app)
    return dict(leaves(typer.main.get_command(app), "audit"))


@pytest.mark.parametrize(("path", "command"), commands().items(), ids=commands())
def test_each_option_is_explained_and_each_example_parses(path, command):
    assert [one.name for one in command.params if not one.help] == []
    examples = [line.strip() for line in command.help.partition("For example:\n")[2].splitlines()]
    assert examples
    for example in examples:
        assert example.startswith(path)
        command.make_context(path, shlex.split(example.removeprefix(path)))
