"""What every command gets from where it is registered."""

from importlib import import_module

import pytest
import typer

from audit import AuditError, cli
from audit.cli.shared import expanded_for_windows, share_options
from tests.support import FIXTURES, assert_refused, run_audit


def commands():
    app = typer.Typer()
    for name in cli._HELP_ORDER:
        import_module(f"audit.cli.{name}").register(app)
    share_options(app)
    for name, command in typer.main.get_command(app).commands.items():
        for inner, one in getattr(command, "commands", {"": command}).items():
            yield f"{name} {inner}".strip(), one


COMMANDS = dict(commands())


@pytest.mark.parametrize("name", COMMANDS)
def test_an_option_given_twice_is_used_twice_or_refused(name):
    options = [one for one in COMMANDS[name].params if one.param_type_name == "option"]
    for option in (one for one in options if not one.multiple and not one.is_flag):
        values = ["1"] * option.nargs
        with pytest.raises(AuditError, match=f"{option.opts[-1]} is given 2 times"):
            COMMANDS[name].make_context(name, [option.opts[0], *values, option.opts[-1], *values])


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_that_reports_takes_a_protocol(name):
    flags = {flag for one in COMMANDS[name].params for flag in one.opts}
    assert ("--report" in flags) == ({"--protocol", "--protocol-roots"} <= flags)


def test_a_repeat_is_seen_in_any_spelling_and_a_repeated_switch_is_harmless():
    log = FIXTURES / "orders.log"
    assert_refused(
        run_audit("equivalence", log, "--expect-unique=1", "--expect-unique", 35), "--expect-unique"
    )
    assert run_audit("equivalence", log, "--json", "--json").returncode == 0


def test_on_windows_paths_are_expanded_and_the_values_of_options_are_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", "home")
    for name in ("b.json", "a.json"):
        (tmp_path / name).touch()
    kept = ["--command", "echo $HOME %HOME%", "--command=echo $HOME", "--field", "*", "--delimiter", "~"]
    given = ["*.json", *kept, "--roots", "~/r.pem", "--json", "b.*", "*.csv"]
    expected = ["a.json", "b.json", *kept, "--roots", "home/r.pem", "--json", "b.json", "*.csv"]
    assert list(expanded_for_windows(given)) == expected
