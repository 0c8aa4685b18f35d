"""The folder that `datasets.load_from_disk` opens."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from audit.corpus.arrow.arrays import refusing
from audit.corpus.formats.arrow import ARROW
from audit.corpus.formats.tables import schema_of
from audit.corpus.model import AnyPath, Source
from audit.corpus.output.shards import OutputShard
from audit.corpus.reading import Corpus
from audit.errors import AuditError


class DatasetLayout:
    """The files of an output dataset. Each row stays in its split, and each input shard gives one."""

    def __init__(self, corpus: Corpus, name: str) -> None:
        sources = [*corpus.sources, *corpus.seen_splits]
        if len({source.dataset_split is None for source in sources}) > 1:
            raise AuditError(
                "only some of the datasets have splits; choose one with --hf-split, or write a file"
            )
        self._splits: dict[str, list[Source]] = {}
        for source in sources:
            if (split := source.dataset_split or "") and (Path(split).name != split or split == ".."):
                raise AuditError(f"cannot write {name}: {split!r} is not the name of a split")
            self._splits.setdefault(split, []).append(source)
        self.shards: dict[int, OutputShard] = {}
        # The shards of the splits that stay whole.
        self.copies: dict[str, AnyPath] = {}
        for split, members in self._splits.items():
            models = list({schema_of(one).serialize().to_pybytes(): one for one in members}.values())
            for source, file_name in zip(members, _shard_names(len(members)), strict=True):
                relative = _inside(split, file_name)
                if source in corpus.seen_splits:
                    self.copies[relative] = source.path
                else:
                    output = Source(os.path.join(name, relative), Path(), ARROW, source.index)
                    self.shards[source.index] = OutputShard(relative, output, models)

    def descriptions(self, fingerprint: str) -> Iterator[tuple[str, bytes]]:
        """The dataset's JSON files. `datasets` caches by fingerprint, so other rows need another."""
        for number, (split, members) in enumerate(self._splits.items()):
            state: dict[str, Any] = {
                "_data_files": [{"filename": one} for one in _shard_names(len(members))],
                "_fingerprint": f"{fingerprint[:14]}{number:02x}",
                "_format_columns": None,
                "_format_kwargs": {},
                "_format_type": None,
                "_output_all_columns": False,
                "_split": split or None,
            }
            yield _inside(split, "state.json"), json.dumps(state, indent=2).encode()
            yield _inside(split, "dataset_info.json"), json.dumps(_info_of(members[0]), indent=2).encode()
        if "" not in self._splits:
            yield "dataset_dict.json", json.dumps({"splits": list(self._splits)}).encode()


def _inside(split: str, name: str) -> str:
    return f"{split}/{name}" if split else name


def _shard_names(count: int) -> list[str]:
    return [f"data-{number:05}-of-{count:05}.arrow" for number in range(count)]


def _info_of(source: Source) -> dict[str, Any]:
    if not source.dataset_folder:
        return {}
    with refusing(str(path := source.dataset_folder / "dataset_info.json"), "it cannot be read"):
        info: dict[str, Any] = json.loads(path.read_bytes())
    # The sizes are no longer true, and the shard itself declares the features.
    for stale in ("splits", "dataset_size", "size_in_bytes", "features"):
        info.pop(stale, None)
    return info
