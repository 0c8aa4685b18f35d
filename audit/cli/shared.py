"""What every command gets where it is registered, so that no command has to ask for it."""

import functools
import glob
import inspect
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from typing import Any

import typer
from typer.core import TyperCommand

from audit.cli.output import PROTOCOL, Protocol, ProtocolGit, ProtocolRoots, PublicRoots
from audit.errors import AuditError

_PROTOCOL_OPTIONS = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
    for name, default, annotation in [
        ("protocol", None, Protocol),
        ("protocol_roots", None, ProtocolRoots),
        ("git", None, ProtocolGit),
        ("public_roots", False, PublicRoots),
    ]
]


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Click keeps the last value of an option and drops the others, which could drop a check."""
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            is_switch = getattr(option, "is_flag", False) and not option.secondary_opts
            if times > 1 and not option.multiple and not is_switch:
                name = max(option.opts, key=len)
                raise AuditError(f"{name} is given {times} times, and takes one value; give it once")
        for at in (at for at, word in enumerate(args[:-2]) if word == "--seen"):
            self._check_not_expanded(ctx, args[:at], args[at + 1], args[at + 2 :])
        return super().parse_args(ctx, args)

    def _check_not_expanded(self, ctx: Any, before: list[str], value: str, after: list[str]) -> None:
        """After `--seen tests/*`, all test sets but the first would be taken for the corpus."""
        if not (names := list(takewhile(lambda word: not word.startswith("-"), after))):
            return
        given = self.make_parser(ctx).parse_args([*before, *after[len(names) :]])[0].get("corpus")
        places = [(os.path.dirname(name), os.path.splitext(name)[1]) for name in (value, *names)]
        if (isinstance(given, list | tuple) and given) or places[0] == places[1] != places[-1]:
            raise AuditError(
                f"--seen takes one PATH, and {names[0]} follows it; quote a pattern, repeat --seen, or name "
                "all of the corpus first"
            )


def expanded_for_windows(arguments: Sequence[str]) -> Iterator[str]:
    """Its shells leave `~` and globs to the program.

    Click would also expand variables, and options' values: a `--command` would lose its `%USERPROFILE%`.
    """
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if argument.startswith(("~/", "~\\")):
            argument = os.path.expanduser("~") + argument[1:]
        is_value = before.startswith("-") and "=" not in before and before not in ("--", "--json")
        matches = [] if is_value else sorted(glob.glob(argument, recursive=True))
        yield from matches or [argument]


def share_options(app: typer.Typer) -> None:
    """Every command refuses a repeat that it would drop. Every one that ends in a report takes a protocol."""
    for command in app.registered_commands:
        assert command.callback is not None
        command.cls = _Command
        names = inspect.signature(command.callback).parameters.keys()
        if {"as_json", "report"} <= names and "protocol" not in names:
            command.callback = _taking_protocol(command.callback)
    for group in app.registered_groups:
        assert group.typer_instance is not None
        share_options(group.typer_instance)


def _taking_protocol(callback: Callable[..., None]) -> Callable[..., None]:
    own = inspect.signature(callback)
    options = [one for one in _PROTOCOL_OPTIONS if one.name not in own.parameters]

    @functools.wraps(callback)
    def command(**arguments: Any) -> None:
        added = {one.name: arguments.pop(one.name) for one in options}
        PROTOCOL.set((added | {"protocol_roots": added["protocol_roots"] or None}, arguments))
        callback(**arguments)

    vars(command)["__signature__"] = own.replace(parameters=[*own.parameters.values(), *options])
    command.__annotations__ = callback.__annotations__ | {one.name: one.annotation for one in options}
    return command
