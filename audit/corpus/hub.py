"""`hf:NAME`, streamed through the `datasets` library."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from audit.corpus.model import CHUNK_ROWS_MAX, ReadOptions, Source
from audit.errors import AuditError, import_extra

PREFIX = "hf:"


@contextmanager
def _refusing(datasets: Any, name: str) -> Iterator[None]:
    """One line for whatever goes wrong: the library raises, and logs, errors of many kinds."""
    verbosity = datasets.logging.get_verbosity()
    had_bars = datasets.is_progress_bar_enabled()
    datasets.logging.set_verbosity(datasets.logging.CRITICAL + 1)
    if not (sys.stderr and sys.stderr.isatty()):
        datasets.disable_progress_bars()
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise AuditError(f"cannot read {name}: {cause}") from error
    finally:
        datasets.logging.set_verbosity(verbosity)
        if had_bars:
            datasets.enable_progress_bars()


def hub_tables(name: str, options: ReadOptions) -> Iterator[tuple[str, Any]]:
    """Each split's name, with each of its pyarrow tables in turn. Without `hf_split`, every split."""
    datasets = import_extra("datasets", "hub", f"reading {name}")
    with _refusing(datasets, name):
        splits = datasets.load_dataset(
            name.removeprefix(PREFIX), options.hf_config, revision=options.hf_revision, streaming=True
        )
    if options.hf_split not in (None, *splits):
        raise AuditError(f"{name} has no split {options.hf_split!r}; its splits are: {', '.join(splits)}")
    for split in [options.hf_split] if options.hf_split else splits:
        tables = splits[split].with_format("arrow").iter(CHUNK_ROWS_MAX)
        row = 1
        while True:
            with _refusing(datasets, f"{name}[{split}], from row {row}"):
                if (table := next(tables, None)) is None:
                    break
            yield str(split), table
            row += len(table)


def download(name: str, options: ReadOptions, folder: Path) -> list[Source]:
    """An audit reads its corpus more than once, so each split becomes an Arrow file in `folder`."""
    import pyarrow as pa

    folder.mkdir()
    sources: list[Source] = []
    current = None
    with ExitStack() as open_files:
        for split, table in hub_tables(name, options):
            # Where a dataset declares no types, those of its files may differ.
            if (split, table.schema) != current:
                current = split, table.schema
                open_files.close()
                parts = sum(source.dataset_split == split for source in sources)
                label = f"{name}[{split}]" + (f" part {parts + 1}" if parts else "")
                sources.append(Source(label, folder / str(len(sources)), "arrow", dataset_split=split))
                writer = open_files.enter_context(pa.ipc.new_stream(str(sources[-1].path), table.schema))
            writer.write_table(table)
    return sources
