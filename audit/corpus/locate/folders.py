"""The files of a folder that are data, in reading order."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from audit.corpus.formats.arrow import ARROW
from audit.corpus.formats.detect import named_format, shown_format
from audit.corpus.formats.json_array import JSON_ARRAY
from audit.corpus.locate.table_logs import logged_files
from audit.corpus.model import AnyPath, Format, Source
from audit.corpus.spec import CorpusSpec
from audit.corpus.streams import head_of
from audit.corpus.values import ABSENT, value_at
from audit.errors import AuditError, first_few

# What Spark, Hive, Databricks, `datasets` and desktops leave in a folder, whatever its data is.
_MARKERS = re.compile(
    r"\..*|_success(\..*)?|_temporary|_(common_)?metadata|_(started|committed)_\w+|_(delta_log|spark_metadata)"
    r"|_(impala_insert_staging|tmp\..*|task_tmp\..*|orc_acid_version|change_data|symlink_format_manifest)"
    r"|.*_\$folder\$|.*\._copying_|__macosx|thumbs\.db|desktop\.ini|~\$.*",
    re.IGNORECASE,
)
# What lies beside structured data without being data. In a folder of text, any of these may be data.
_COMPANIONS = re.compile(
    r"(readme|licen[cs]e|notice|citation)(\.(md|txt|rst|cff))?|dataset_infos?\.json|_.*|manifest|(md5|sha\d+)sums"
    r"|.*\.(crc|md5|sha1|sha256|lock|tmp|partial|incomplete|inprogress)",
    re.IGNORECASE,
)
# Lies in an output folder in S3 until the folder is whole.
UNFINISHED = "_merlin_unfinished"
_SIDE_FILE_BYTES_MAX = 1 << 20
_LISTED_NAMES_MAX = 5


def folder_sources(
    folder: AnyPath, name: str, spec: CorpusSpec, wanted: Sequence[str], notes: list[str]
) -> list[Source]:
    skipped: list[str] = []
    sources = list(_walk(name, folder, name, spec, skipped, ()))
    # With --split file, a README is a document like any other.
    candidates = [] if spec.split == "file" else sources
    kinds = {source.name: _kind(source) for source in candidates}
    companions = {one.name for one in candidates if is_companion(one)}
    if data_kinds := {kind for file, kind in kinds.items() if kind and file not in companions}:
        left_out = {
            source.name
            for source in sources
            if _is_beside(source, kinds[source.name], data_kinds, source.name in companions, wanted)
        }
        skipped += sorted(left_out)
        sources = [source for source in sources if source.name not in left_out]
    if skipped:
        notes.append(f"Left out as hidden or not data: {first_few(skipped, _LISTED_NAMES_MAX)}.")
    return sources


def _kind(source: Source) -> Format | None:
    return (
        source.format
        if source.format.name
        else named_format(source.name) or shown_format(head_of(source, 32))
    )


def is_companion(source: Source) -> bool:
    """True if its name is that of a file which lies beside data, such as a README."""
    return not source.view and bool(_COMPANIONS.fullmatch(os.path.basename(source.name)))


def _is_beside(
    source: Source, kind: Format | None, data_kinds: set[Format], has_side_name: bool, wanted: Sequence[str]
) -> bool:
    if has_side_name:
        # A shard is a shard, even if its name begins with an underscore.
        is_shard = os.path.basename(source.name).startswith("_") and kind in data_kinds - {JSON_ARRAY}
        return not (
            is_shard
            or (kind == JSON_ARRAY and JSON_ARRAY in data_kinds and not _is_description(source, wanted))
        )
    if kind is None:
        # Hive leaves an empty file for a task that had no rows.
        return all(one.is_table for one in data_kinds) and not source.path.stat().st_size
    return kind == JSON_ARRAY and data_kinds != {JSON_ARRAY} and _is_description(source, wanted)


def _is_description(source: Source, wanted: Sequence[str]) -> bool:
    """True for one small JSON object with none of the wanted fields, such as a job's statistics."""
    if source.name.lower().endswith(("dataset_info.json", "dataset_infos.json")):
        return True
    try:
        value = json.loads(head_of(source, _SIDE_FILE_BYTES_MAX))
    except (ValueError, RecursionError):
        return False
    return isinstance(value, dict) and all(
        field == "." or value_at(value, field) is ABSENT for field in wanted
    )


def _resolved(path: AnyPath) -> AnyPath:
    return Path(os.path.realpath(path)) if isinstance(path, Path) else path


def _found(top: str, path: AnyPath, name: str) -> Source:
    return Source(name, _resolved(path), found_in=top, relative=PurePath(name).relative_to(top).as_posix())


def _walk(
    top: str, folder: AnyPath, name: str, spec: CorpusSpec, skipped: list[str], above: tuple[AnyPath, ...]
) -> Iterator[Source]:
    if (real := _resolved(folder)) in above:
        raise AuditError(f"cannot read {name}: it links to a folder that holds it")
    # A listing already tells a plain file, which spares a look at each.
    listed: list[Any] = list(os.scandir(folder) if isinstance(folder, Path) else folder.iterdir())
    plain = {
        one.name for one in listed if isinstance(one, os.DirEntry) and one.is_file(follow_symlinks=False)
    }
    entries = sorted((entry.name for entry in listed), key=os.fsencode)
    if UNFINISHED in entries:
        raise unfinished(name)
    if spec.split != "file":
        if "dataset_dict.json" in entries or {"state.json", "dataset_info.json"} <= set(entries):
            yield from _saved_dataset(top, folder, name, spec.hf_split)
            return
        if (logged := logged_files(folder, entries, name, top)) is not None:
            yield from (replace(source, path=_resolved(source.path)) for source in logged)
            return
    start = "".join(f"{part}/" for part in PurePath(name).relative_to(top).parts)
    for entry in entries:
        path, inner = real / entry, os.path.join(name, entry)
        if _MARKERS.fullmatch(entry):
            skipped.append(inner)
        elif entry in plain or path.is_file() or not path.exists():
            yield Source(
                inner, path if entry in plain else _resolved(path), found_in=top, relative=start + entry
            )
        elif path.is_dir():
            yield from _walk(top, path, inner, spec, skipped, (*above, real))
        else:
            skipped.append(inner)


def unfinished(name: str) -> AuditError:
    return AuditError(
        f"cannot read {name}: it has {UNFINISHED}, so the run that writes it has not ended well"
    )


def is_marker(path: str) -> bool:
    return bool(_MARKERS.fullmatch(os.path.basename(path)))


def _saved_dataset(top: str, folder: AnyPath, name: str, wanted_split: str | None) -> Iterator[Source]:
    """The shards that `save_to_disk` listed. Others in the folder are caches of derived data."""
    listing = folder / "dataset_dict.json"
    try:
        splits = json.loads(listing.read_bytes())["splits"] if listing.exists() else [""]
        if wanted_split and splits != [""]:
            if wanted_split not in splits:
                raise AuditError(f"{name} has no split {wanted_split!r}; its splits are: {', '.join(splits)}")
            splits = [wanted_split]
        for split in splits:
            inner = folder / split if split else folder
            listing = inner / "state.json"
            for shard in json.loads(listing.read_bytes())["_data_files"]:
                (path := inner / shard["filename"]).stat()
                source = _found(top, path, os.path.join(name, split, shard["filename"]))
                yield replace(
                    source, format=ARROW, dataset_folder=_resolved(inner), dataset_split=split or None
                )
    except (ValueError, LookupError, TypeError) as error:
        raise AuditError(f"{listing}: it is not as `datasets` writes it ({error!r})") from error
