"""Folders whose own log says which of their files are data. Each is read by that log, or refused."""

import functools
import json
import operator
import os
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import takewhile
from pathlib import Path, PurePath
from urllib.parse import unquote

from audit.corpus.locate import delta
from audit.corpus.model import AnyPath, Source
from audit.errors import AuditError

_SPARK_LOG = "_spark_metadata"
LOGS = (delta.LOG, _SPARK_LOG, ".hoodie")
_SPARK_BATCH = re.compile(r"(\d+)(\.compact)?")
_HIVE_ACID = re.compile(r"((delete_)?delta_\d{7,}_\d{7,}(_\d+)?|base_-?\d{7,})(_v\d+)?")


def logged_files(folder: AnyPath, entries: Collection[str], name: str, top: str) -> Iterator[Source] | None:
    """The files that the folder's log lists, or None if it has no log. `entries` are the names in it."""
    if delta.LOG in entries:
        return delta.delta_files(folder, name, top)
    if _SPARK_LOG in entries:
        return _streamed_files(folder, name, top)
    is_iceberg = (folder / "metadata").is_dir() and any(
        one.name.endswith(".metadata.json") for one in (folder / "metadata").iterdir()
    )
    kinds = {
        "a Hudi": ".hoodie" in entries,
        "an Iceberg": is_iceberg,
        "a Hive ACID": any(map(_HIVE_ACID.fullmatch, entries)),
    }
    for what in filter(kinds.get, kinds):
        raise AuditError(
            f"{name} is {what} table, whose folder may hold rows that were deleted; export it as Parquet, "
            "or name the files to read"
        )
    return None


def refuse_stale_files(sources: Iterable[Source], table: AnyPath) -> None:
    """Refuses files of a part of `table`, such as a partition, unless its log counts all their rows."""
    name, entries = str(table), [one.name for one in table.iterdir()]
    logged = logged_files(table, entries, name, name) or ()
    whole = {_place(one.path) for one in logged if not (one.view and one.view.deleted)}
    for source in sources:
        if not source.view and _place(source.path) not in whole:
            raise AuditError(
                f"{source.name} lies in the table {name}, whose log says that some or all of its rows do "
                "not count; name the table's own folder"
            )


def _place(path: AnyPath) -> str:
    return os.path.realpath(path) if isinstance(path, Path) else str(path)


def _streamed_files(folder: AnyPath, name: str, top: str) -> Iterator[Source]:
    """The output of Spark's structured streaming. A file that no batch lists is from a failed attempt."""
    found = {
        (int(batch[1]), bool(batch[2])): one
        for one in (folder / _SPARK_LOG).iterdir()
        if (batch := _SPARK_BATCH.fullmatch(one.name))
    }
    # A compacted batch lists the files of all before it.
    first = max((number for number, is_compacted in found if is_compacted), default=0)
    logs = {number: found[number, is_compacted] for number, is_compacted in sorted(found) if number >= first}
    if not logs or list(logs) != list(range(first, first + len(logs))):
        raise AuditError(
            f"cannot read {name}: a batch is missing from its {_SPARK_LOG}; name the files to read"
        )
    listed: dict[str, bool] = {}
    for log in logs.values():
        try:
            listed |= {
                one["path"]: one["action"] == "add"
                for one in map(json.loads, log.read_bytes().splitlines()[1:])
            }
        except (ValueError, LookupError, TypeError) as error:
            raise AuditError(f"cannot read {name}: {_SPARK_LOG}/{log.name} is damaged ({error!r})") from error
    for url in filter(listed.get, listed):
        # The URL is where Spark wrote it, and the folder may have moved. Only partition folders lie between.
        *above, last = unquote(url).split("/")
        parts = [*reversed(list(takewhile(lambda part: "=" in part, reversed(above)))), last]
        for start in range(len(parts)):
            if (path := functools.reduce(operator.truediv, parts[start:], folder)).is_file():
                inner = os.path.join(name, *parts[start:])
                yield Source(inner, path, found_in=top, relative=PurePath(inner).relative_to(top).as_posix())
                break
        else:
            raise AuditError(f"cannot read {name}: its {_SPARK_LOG} lists {last}, which is not there")
