"""A corpus: some files, and the rule by which they are cut into records and keyed."""

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from audit.corpus import json_keys
from audit.corpus.splitting import DELIMITERS, split_records
from audit.errors import AuditError, file_error
from audit.files import StrPath

_LISTED_FIELDS_MAX = 40


@dataclass(frozen=True)
class Source:
    name: str
    path: Path


@dataclass(frozen=True)
class Batch:
    source: Source
    # Without delimiters.
    rows: list[bytes]
    # None where a row has no key. The same list as `rows` when they are their own keys.
    keys: Sequence[bytes | None]
    blank_count: int
    # The last row ends its file without a delimiter.
    ends_open: bool


@dataclass(frozen=True)
class Corpus:
    sources: Sequence[Source]
    fields: Sequence[str] = ()
    split: str = "line"
    strip_cr: bool = False

    def __post_init__(self) -> None:
        if self.split not in DELIMITERS:
            raise AuditError(f"--split takes line, nul or paragraph, not {self.split!r}")
        if self.fields and self.split != "line":
            raise AuditError("--field reads JSON Lines, so it needs --split line")

    @property
    def delimiter(self) -> bytes:
        return DELIMITERS[self.split]

    def batches(self) -> Iterator[Batch]:
        census = _FieldCensus(self.fields)
        for source in self.sources:
            try:
                yield from self._batches_of(source, census)
            except OSError as error:
                raise file_error("read", source.name, error) from error
        census.check()

    def _batches_of(self, source: Source, census: "_FieldCensus") -> Iterator[Batch]:
        line = 1
        with source.path.open("rb") as stream:
            for rows, ends_open in split_records(stream, self.delimiter):
                keys: Sequence[bytes | None] = rows
                blank_count = 0
                if self.fields:
                    keys = [census.key(row, source, number) for number, row in enumerate(rows, line)]
                    blank_count = sum(map(json_keys.is_blank, rows)) if None in keys else 0
                elif self.strip_cr:
                    keys = [row.removesuffix(b"\r") for row in rows]
                yield Batch(source, rows, keys, blank_count, ends_open)
                line += len(rows)


class _FieldCensus:
    """Keys rows, and notices a field that none of them has."""

    def __init__(self, fields: Sequence[str]) -> None:
        self._fields = fields
        self._missing = list(fields)
        self._names: dict[object, None] = {}
        self._has_rows = False

    def key(self, row: bytes, source: Source, line: int) -> bytes | None:
        if json_keys.is_blank(row):
            return None
        self._has_rows = True
        try:
            value = json_keys.parse_row(row)
            key = json_keys.key_of(value, self._fields)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "nested too deeply")
            raise AuditError(f"{source.name}:{line}: malformed JSON: {cause}") from error
        if self._missing and isinstance(value, dict):
            self._missing = [field for field in self._missing if field not in value]
            if len(self._names) < _LISTED_FIELDS_MAX:
                self._names.update(dict.fromkeys(value))
        return key

    def check(self) -> None:
        if self._missing and self._has_rows:
            names = ", ".join(map(repr, list(self._names)[:_LISTED_FIELDS_MAX])) or "none"
            raise AuditError(f"no row has the field {self._missing[0]!r}; the fields are: {names}")


def open_sources(paths: Sequence[StrPath], scratch: Path) -> list[Source]:
    """A corpus is read more than once, so standard input and pipes are first copied to `scratch`."""
    sources = []
    for number, name in enumerate(os.fspath(given) for given in paths):
        path = Path(os.path.realpath(name))
        try:
            if name == "-" or not path.is_file():
                path = scratch / f"input-{number}"
                origin = sys.stdin.fileno() if name == "-" else name
                with open(origin, "rb", closefd=name != "-") as stream, path.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
        except OSError as error:
            raise file_error("read", name, error) from error
        sources.append(Source(name, path))
    return sources
