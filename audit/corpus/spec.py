"""The options that say how a corpus is read."""

import codecs
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict, TypeVar

from audit.corpus.records import delimiter_of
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

    def __post_init__(self) -> None:
        vars(self)["fields"] = (self.fields,) if isinstance(self.fields, str) else tuple(self.fields)
        delimiter_of(self.split)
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


def takes_reading_options(function: Function) -> Function:
    """Spells out `**reading` in the function's signature, for `help`, a report's settings and replay."""
    own = inspect.signature(function)
    *named, _ = own.parameters.values()
    options = inspect.signature(CorpusSpec).parameters.values()
    vars(function)["__signature__"] = own.replace(parameters=[*named, *options])
    return function
