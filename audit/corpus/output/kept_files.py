"""The output folder of `--split file`, which gets each file that is kept, and no other."""

import os
from pathlib import Path

from audit.corpus.formats.whole_files import as_one_table, row_paths
from audit.corpus.model import Source
from audit.corpus.output.publishing import writing_to
from audit.corpus.output.shards import relative_paths
from audit.corpus.output.writer import Piece


class KeptFilesDraft:
    """Files that are not yet published. They are written from the kept rows, into `staging`."""

    layout = None

    def __init__(self, source: Source, name: str, staging: Path) -> None:
        self._name, self._staging = name, staging
        self._relatives = dict(
            zip(row_paths(source.members), relative_paths(source.members, name), strict=True)
        )
        # Where each file lies, by its path in the output.
        self.paths: dict[str, Path] = {}

    def write(self, piece: Piece) -> None:
        with writing_to(self._name):
            for path, content in zip(
                piece.data["path"].to_pylist(), piece.data["text"].to_pylist(), strict=True
            ):
                self.paths[self._relatives[path]] = staged = self._staging / str(len(self.paths))
                staged.write_bytes(content)

    def finish(self) -> None:
        """Nothing is left to write."""

    def close(self) -> None:
        """No file is left open."""

    def written(self, spare: Path) -> list[Source]:
        """The files as they lie, read back as one table."""
        files = [
            Source(os.path.join(self._name, name), path, relative=name) for name, path in self.paths.items()
        ]
        return as_one_table(files, spare)
