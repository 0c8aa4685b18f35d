"""Writes reports/mutation.md from page.txt, one group's figures at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

from mutation.targets import ALL, GROUPS, SHARED_BUT_NOT_MUTATED

_TEMPLATE = Path(__file__).with_name("page.txt")
_MEASURED_ROW = re.compile(r"^\| `(\w+)` \| \d.*", re.MULTILINE)


def with_row(page: str, group: str, figures: Sequence[int], commit: str) -> str:
    """The page with these figures for one group. The other groups keep those that `page` gives them."""
    rows = {row[1]: row[0] for row in _MEASURED_ROW.finditer(page)}
    rows[group] = _row(f"`{group}`", *map(str, figures), f"{commit}, mutmut {version('mutmut')}")
    return _TEMPLATE.read_text("utf-8").format(
        rows="\n".join(rows.get(name, _row(f"`{name}`", *[""] * 4, "Not measured")) for name in GROUPS),
        files="\n".join(_row(what, _listed(paths)) for what, paths in SHARED_BUT_NOT_MUTATED.items()),
        functions="\n".join(_functions_left_out()),
    )


def _functions_left_out() -> Iterator[str]:
    for path, names in GROUPS["shared"].functions.items():
        if names[:1] != ALL:
            yield _row(_listed([path]), f"All but {_listed(names)}")
        elif names != ALL:
            yield _row(_listed([path]), _listed(name.removeprefix("-") for name in names[1:]))


def _listed(names: Iterable[str]) -> str:
    return " ".join(f"`{name.removeprefix('audit/')}`" for name in names)


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"
