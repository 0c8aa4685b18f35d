"""The options that say how a corpus is read."""

import codecs
import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypedDict, TypeVar, get_args

from audit.corpus.records import DELIMITERS
from audit.errors import AuditError

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class CorpusSpec:
    """What the user said about the files. An option that is None is worked out from them."""

    fields: Sequence[str] = ()
    split: str = "line"
    strip_cr: bool = False
    format: str | None = None
    encoding: str | None = None
    raw: bool = False
    delimiter: str | None = None
    # The line that names the columns, or 0 if none does.
    header: int | None = None
    quotes: bool = True
    hf_config: str | None = None
    hf_split: str | None = None
    hf_revision: str | None = None
    rows: str | None = None
    sheet: str | None = None
    escape: str | None = None
    ragged: bool = False

    def __post_init__(self) -> None:
        vars(self)["fields"] = (self.fields,) if isinstance(self.fields, str) else tuple(self.fields)
        if self.split not in (*DELIMITERS, "file"):
            raise AuditError(f"--split takes line, nul, paragraph or file, not {self.split!r}")
        if self.escape is not None and (
            not re.fullmatch(r"[!#-~]", self.escape) or self.escape == self.cell_delimiter
        ):
            raise AuditError(
                f"--escape takes one character of ASCII, such as a backslash, not {self.escape!r}"
            )
        if self.rows is not None and "" in self.rows.split("."):
            raise AuditError(f"--rows takes a path such as examples or data.*.qas, not {self.rows!r}")
        if (mark := self.cell_delimiter) is not None and (len(mark) != 1 or mark in '"\r\n'):
            raise AuditError(f"--delimiter takes one character, or 'tab', not {self.delimiter!r}")
        if self.header is not None and self.header < 0:
            raise AuditError("--header takes a line number, or 0 for no header")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, UnicodeError) as error:
                raise AuditError(f"--encoding takes a name such as cp1252, not {self.encoding!r}") from error

    @property
    def cell_delimiter(self) -> str | None:
        return "\t" if self.delimiter in ("tab", "\\t") else self.delimiter

    @property
    def guesses_format(self) -> bool:
        return self.format is None and not self.raw


class ReadingOptions(TypedDict, total=False):
    """A CorpusSpec as the keyword arguments of an audit, for type checkers."""

    fields: Sequence[str]
    split: str
    strip_cr: bool
    format: str | None
    encoding: str | None
    raw: bool
    delimiter: str | None
    header: int | None
    quotes: bool
    hf_config: str | None
    hf_split: str | None
    hf_revision: str | None
    rows: str | None
    sheet: str | None
    escape: str | None
    ragged: bool


class OptionsWithTwins(ReadingOptions, total=False):
    """The same, and a twin of each option for the test sets. A twin that is None is not given."""

    seen_split: str | None
    seen_format: str | None
    seen_encoding: str | None
    seen_raw: bool | None
    seen_delimiter: str | None
    seen_header: int | None
    seen_quotes: bool | None
    seen_hf_config: str | None
    seen_hf_split: str | None
    seen_hf_revision: str | None
    seen_rows: str | None
    seen_sheet: str | None
    seen_escape: str | None
    seen_ragged: bool | None


# The options that have a twin, each with the twin's type.
TWINS = {
    name.removeprefix("seen_"): kind
    for name, kind in OptionsWithTwins.__annotations__.items()
    if name.startswith("seen_")
}


def split_twins(options: Mapping[str, Any]) -> tuple[CorpusSpec, dict[str, Any]]:
    """The corpus's spec, and the options that were given for the test sets, without their prefix."""
    own = dict(options)
    twins = {name: value for name in TWINS if (value := own.pop(f"seen_{name}", None)) is not None}
    return CorpusSpec(**own), twins


def takes_reading_options(function: Function) -> Function:
    """Spells out `**reading` in the function's signature, for `help`, a report's settings and replay."""
    own = inspect.signature(function)
    *named, reading = own.parameters.values()
    options = list(inspect.signature(CorpusSpec).parameters.values())
    if get_args(reading.annotation) == (OptionsWithTwins,):
        options += [
            inspect.Parameter(f"seen_{name}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in TWINS.items()
        ]
    vars(function)["__signature__"] = own.replace(parameters=[*named, *options])
    return function


@contextmanager
def naming_twins(names: Iterable[str]) -> Iterator[None]:
    """Makes an error in one of these files of a test set advise `--seen-header` for `--header`, and so on."""
    try:
        yield
    except AuditError as error:
        if not str(error).startswith(tuple(f"{name}{end}" for name in names for end in (":", ",", " is "))):
            raise
        flags = "|".join(["field", "no-quotes", *(name.replace("_", "-") for name in TWINS)])
        raise AuditError(re.sub(rf"(?<= )--({flags})\b", r"--seen-\1", str(error))) from error.__cause__
