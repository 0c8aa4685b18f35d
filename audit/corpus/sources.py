"""From what the user named (files, folders, globs, `-`, saved datasets, `hf:NAME`) to Sources."""

import glob
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from audit.corpus import hub
from audit.corpus.dialects import fold, with_dialect
from audit.corpus.formats import identify, named_kind
from audit.corpus.model import DELIMITED, ReadOptions, Source
from audit.corpus.partitions import with_partitions
from audit.errors import AuditError, file_error
from audit.files import StrPath

# What lies beside structured data without being data.
_COMPANIONS = re.compile(
    r"(readme|licen[cs]e)(\.(md|txt|rst))?|_success|_(common_)?metadata|dataset_infos?\.json", re.IGNORECASE
)
_LISTED_NAMES_MAX = 5


def as_names(paths: StrPath | Sequence[StrPath]) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def find_sources(
    paths: StrPath | Sequence[StrPath],
    scratch: Path,
    options: ReadOptions,
    *,
    wanted: Sequence[str] = (),
    default_format: str = "text",
    split: str = "line",
) -> tuple[list[Source], list[str]]:
    """The files in reading order, and notes on what was left out. `wanted` are column names to look for.

    A corpus is read more than once, so what can be read only once is first copied to `scratch`.
    """
    found: list[Source] = []
    notes: list[str] = []
    for number, name in enumerate(as_names(paths)):
        spare = scratch / f"input-{number}"
        if name.startswith(hub.PREFIX):
            if options.raw:
                raise AuditError(f"{name} is a dataset, and only files can be read as bytes")
            found += hub.download(name, options, spare)
            continue
        try:
            for match in _matches(name):
                found += _folder(match, options, notes) if os.path.isdir(match) else [_file(match, spare)]
        except OSError as error:
            raise file_error("read", error.filename or name, error) from error
    sources = []
    for number, source in enumerate(found):
        if options.raw or source.format != "arrow":
            source = identify(source, options, default_format, split, scratch / f"unpacked-{number}")
        sources.append(with_dialect(source, options, wanted) if source.format in DELIMITED else source)
    return _with_shared_names(sources if options.raw else with_partitions(sources)), notes


def _matches(name: str) -> list[str]:
    if os.path.lexists(name) or not re.search(r"[*?[]", name):
        return [name]
    matches = sorted(glob.glob(name, recursive=True), key=_order)
    if not matches:
        raise AuditError(f"cannot read {name}: no file matches it")
    # `**` matches a folder and its files alike, and each must be read once.
    folders = {Path(match) for match in matches if os.path.isdir(match)}
    return [match for match in dict.fromkeys(matches) if folders.isdisjoint(Path(match).parents)]


def _order(name: str) -> list[bytes]:
    """By bytes, a folder at a time: the same in every locale and on every file system."""
    return [os.fsencode(part) for part in Path(name).parts]


def _file(name: str, spare: Path) -> Source:
    path = Path(os.path.realpath(name))
    if name != "-" and path.is_file():
        return Source(name, path)
    spare = spare.with_name(f"{spare.name}-{len(os.listdir(spare.parent))}")
    origin = sys.stdin.fileno() if name == "-" else name
    with open(origin, "rb", closefd=name != "-") as stream, spare.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return Source(name, spare)


def _folder(name: str, options: ReadOptions, notes: list[str]) -> list[Source]:
    skipped: list[str] = []
    sources = list(_walk(name, options, skipped, ()))
    if any(source.saved_in or named_kind(source.name)[0] for source in sources):
        skipped += [source.name for source in sources if _COMPANIONS.fullmatch(Path(source.name).name)]
        sources = [source for source in sources if not _COMPANIONS.fullmatch(Path(source.name).name)]
    if skipped:
        more = f" and {len(skipped) - _LISTED_NAMES_MAX:,} more" if len(skipped) > _LISTED_NAMES_MAX else ""
        notes.append(f"Left out as hidden or not data: {', '.join(skipped[:_LISTED_NAMES_MAX])}{more}.")
    return sources


def _walk(name: str, options: ReadOptions, skipped: list[str], above: tuple[str, ...]) -> Iterator[Source]:
    if (real := os.path.realpath(name)) in above:
        raise AuditError(f"cannot read {name}: it links to a folder that holds it")
    entries = sorted(os.listdir(name), key=os.fsencode)
    if "dataset_dict.json" in entries or {"state.json", "dataset_info.json"} <= set(entries):
        yield from _saved_dataset(name, options.hf_split)
        return
    for entry in entries:
        inner = os.path.join(name, entry)
        if entry.startswith("."):
            skipped.append(inner)
        elif os.path.isdir(inner):
            yield from _walk(inner, options, skipped, (*above, real))
        elif os.path.isfile(inner) or not os.path.exists(inner):
            yield Source(inner, Path(os.path.realpath(inner)))
        else:
            skipped.append(inner)


def _saved_dataset(name: str, wanted_split: str | None) -> Iterator[Source]:
    """The shards that `save_to_disk` listed. Others in the folder are caches of derived data."""
    listing = os.path.join(name, "dataset_dict.json")
    try:
        splits = json.loads(Path(listing).read_bytes())["splits"] if os.path.exists(listing) else [""]
        if wanted_split and splits != [""]:
            if wanted_split not in splits:
                raise AuditError(f"{name} has no split {wanted_split!r}; its splits are: {', '.join(splits)}")
            splits = [wanted_split]
        for split in splits:
            folder = os.path.join(name, split) if split else name
            listing = os.path.join(folder, "state.json")
            for shard in json.loads(Path(listing).read_bytes())["_data_files"]:
                file = os.path.join(folder, shard["filename"])
                path = Path(file).resolve(strict=True)
                yield Source(
                    file, path, "arrow", saved_in=Path(folder).resolve(), dataset_split=split or None
                )
    except (ValueError, LookupError, TypeError) as error:
        raise AuditError(f"{listing}: it is not as `datasets` writes it ({error!r})") from error


def _with_shared_names(sources: list[Source]) -> list[Source]:
    """Spells a column as the first CSV file does, so that whole rows compare across files."""
    spellings: dict[str, str] = {}
    renamed = []
    for source in sources:
        dialect = source.dialect
        if dialect and len(set(map(fold, dialect.columns))) == len(dialect.columns):
            columns = tuple(spellings.setdefault(fold(column), column) for column in dialect.columns)
            source = replace(source, dialect=replace(dialect, columns=columns))
        renamed.append(source)
    return renamed
