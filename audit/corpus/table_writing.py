"""Writes Parquet, Arrow, and the folder that `datasets.load_from_disk` opens."""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from audit.corpus.columnar import refusing, schema_of
from audit.corpus.model import Source
from audit.corpus.reading import Batch
from audit.errors import AuditError, file_error

_ROW_GROUP_BYTES = 64 << 20
_SHARD_NAME = "data-00000-of-00001.arrow"
_PARQUET_CODECS = {"UNCOMPRESSED": "none", "GZIP": "gzip", "BROTLI": "brotli", "ZSTD": "zstd", "LZ4": "lz4"}


class TableWriter:
    """A column that only some sources have is null in the rows of the others. No column changes its type."""

    def __init__(self, sources: Sequence[Source], sink: Any, kind: str, name: str) -> None:
        self._name = name
        self._pending: list[Any] = []
        self._pending_bytes = 0
        self._is_open = True
        with refusing(name, "the inputs' columns do not fit in one table"):
            schemas = [schema_of(source) for source in sources]
            self._schema = pa.unify_schemas(schemas)
        for index, field in enumerate(self._schema):
            if any(field.name not in schema.names for schema in schemas):
                self._schema = self._schema.set(index, field.with_nullable(True))
        with sources[0].path.open("rb") as file, refusing(name, "it cannot be written"):
            if kind == "parquet":
                codec = _codec_of(file) if sources[0].format == "parquet" else "snappy"
                self._writer = pq.ParquetWriter(sink, self._schema, compression=codec)
            else:
                is_file = file.read(6) == b"ARROW1" and kind != "dataset"
                self._writer = (pa.ipc.new_file if is_file else pa.ipc.new_stream)(sink, self._schema)

    def add(self, batch: Batch, flags: Sequence[bool]) -> None:
        with refusing(self._name, "it cannot be written"):
            table = _filtered(batch.table, flags)
            columns = [
                table[field.name] if field.name in table.schema.names else pa.nulls(len(table), field.type)
                for field in self._schema
            ]
            self._pending.append(pa.Table.from_arrays(columns, schema=self._schema))
        self._pending_bytes += table.nbytes
        if self._pending_bytes >= _ROW_GROUP_BYTES:
            self._flush()

    def _flush(self) -> None:
        with refusing(self._name, "it cannot be written"):
            if any(map(len, self._pending)):
                self._writer.write_table(pa.concat_tables(self._pending))
        self._pending, self._pending_bytes = [], 0

    def finish(self) -> None:
        self._flush()
        self._is_open = False
        with refusing(self._name, "it cannot be written"):
            self._writer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Left open after a failure, it would write to a closed file when it is collected.
        if self._is_open:
            with suppress(pa.ArrowException, OSError, ValueError):
                self._writer.close()


def _codec_of(file: Any) -> str:
    metadata = pq.read_metadata(file)
    if not metadata.num_row_groups or not metadata.num_columns:
        return "snappy"
    return _PARQUET_CODECS.get(metadata.row_group(0).column(0).compression, "snappy")


def _filtered(batch: Any, flags: Sequence[bool]) -> Any:
    try:
        return pa.Table.from_batches([batch.filter(pa.array(flags, pa.bool_()))])
    except pa.ArrowNotImplementedError:
        # Some types, such as the string views that Polars writes, can only be sliced.
        rows = [batch.slice(index, 1) for index, stays in enumerate(flags) if stays]
        return pa.Table.from_batches(rows, batch.schema).combine_chunks()


@contextmanager
def dataset_folder(
    sources: Sequence[Source], name: str
) -> Iterator[tuple[Callable[[Batch, Sequence[bool]], None], Callable[[], None]]]:
    """Each row stays in its split."""
    target = Path(os.path.realpath(name))
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise AuditError(f"cannot write {name}: it exists, and a dataset needs a new or empty folder")
    splits = {source.dataset_split: source for source in reversed(sources)}
    if None in splits and len(splits) > 1:
        raise AuditError("only some of the datasets have splits; choose one with --hf-split, or write a file")
    partial = target.with_name(f".merlin-{secrets.token_hex(8)}.partial")
    try:
        partial.mkdir()
        with ExitStack() as stack:
            writers = {}
            for split in splits:
                if split is not None and (Path(split).name != split or split == ".."):
                    raise AuditError(f"cannot write {name}: {split!r} is not the name of a split")
                (partial / (split or "")).mkdir(exist_ok=True)
                file = stack.enter_context((partial / (split or "") / _SHARD_NAME).open("wb"))
                members = [source for source in sources if source.dataset_split == split]
                writers[split] = stack.enter_context(TableWriter(members, file, "dataset", name))

            def finish() -> None:
                for writer in writers.values():
                    writer.finish()
                stack.close()
                for split, source in splits.items():
                    _describe_split(partial / (split or ""), source)
                if None not in splits:
                    order = list(dict.fromkeys(source.dataset_split for source in sources))
                    (partial / "dataset_dict.json").write_text(json.dumps({"splits": order}))

            yield lambda batch, flags: writers[batch.source.dataset_split].add(batch, flags), finish
        with suppress(FileNotFoundError):
            target.rmdir()
        partial.rename(target)
    except OSError as error:
        raise file_error("write", name, error) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _describe_split(folder: Path, source: Source) -> None:
    info = {}
    if source.saved_in:
        with refusing(str(source.saved_in / "dataset_info.json"), "it cannot be read"):
            info = json.loads((source.saved_in / "dataset_info.json").read_bytes())
    # The sizes are no longer true, and the shard itself declares the features.
    for stale in ("splits", "dataset_size", "size_in_bytes", "features"):
        info.pop(stale, None)
    with (folder / _SHARD_NAME).open("rb") as shard:
        # `datasets` caches results by fingerprint, so other rows need another.
        fingerprint = hashlib.file_digest(shard, "sha256").hexdigest()[:16]
    state: dict[str, Any] = {
        "_data_files": [{"filename": _SHARD_NAME}],
        "_fingerprint": fingerprint,
        "_format_columns": None,
        "_format_kwargs": {},
        "_format_type": None,
        "_output_all_columns": False,
        "_split": source.dataset_split,
    }
    (folder / "dataset_info.json").write_text(json.dumps(info, indent=2))
    (folder / "state.json").write_text(json.dumps(state, indent=2))
