"""Another working directory for a program under audit, and the files that it changes in the real one."""

import contextlib
import os
import shutil
import stat
import tempfile
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

# A copy is made for each of several runs, so what is larger stays a link.
_COPIED_FILES_MAX = 2000
_COPIED_BYTES_MAX = 64 << 20
_WATCHED_FILES_MAX = 20_000


def mirror(root: Path, name: str, is_copied: bool) -> Path:
    """The working directory under another path, so that a command's relative paths still work.

    Its parents are mirrored too, as links, for the sake of `..`.
    """
    here = Path.cwd()
    chain = [*reversed(here.parents), here]
    copies = [root.joinpath(*[name] * depth) for depth in range(1, len(chain) + 1)]
    copies[-1].mkdir(parents=True)
    for entry in _copied_entries(here) if is_copied else ():
        _copy(here / entry, copies[-1] / entry)
    for real, copy in zip(chain, copies, strict=True):
        link_entries(real, copy)
    if is_copied:
        shutil.copystat(here, copies[-1])
    return copies[-1]


def link_entries(real: Path, copy: Path) -> None:
    for entry in _names(real):
        with contextlib.suppress(FileExistsError):
            (copy / entry).symlink_to(real / entry)
            _date_alike(copy / entry)
    _date_alike(copy)


def can_be_copied_whole(folder: Path) -> bool:
    return len(_copied_entries(folder)) == len(_names(folder))


def _copied_entries(folder: Path) -> list[str]:
    """The smallest first, and never our own temporary files."""
    temporary = Path(tempfile.gettempdir()).resolve()
    sizes = []
    for name in _names(folder):
        with contextlib.suppress(OSError):
            if not (
                temporary.is_relative_to(folder / name)
                or (folder == temporary and name.startswith("merlin-audit-"))
            ):
                found = list(islice(_tree(folder / name), _COPIED_FILES_MAX + 1))
                if all(_is_copyable(path, status) for path, status in found):
                    sizes.append((len(found), sum(status.st_size for _, status in found), name))
    chosen, files_left, bytes_left = [], _COPIED_FILES_MAX, _COPIED_BYTES_MAX
    for count, size, name in sorted(sizes):
        if count <= files_left and size <= bytes_left:
            chosen.append(name)
            files_left, bytes_left = files_left - count, bytes_left - size
    return chosen


def _is_copyable(path: Path, status: os.stat_result) -> bool:
    is_plain = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
    return stat.S_ISLNK(status.st_mode) or (is_plain and os.access(path, os.R_OK))


def _copy(source: Path, target: Path) -> None:
    if source.is_dir() and not source.is_symlink():
        shutil.copytree(source, target, symlinks=True)
    else:
        shutil.copy2(source, target, follow_symlinks=False)


def _tree(path: Path, *, skips_hidden: bool = False) -> Iterator[tuple[Path, os.stat_result]]:
    """Breadth first, so that a caller who stops early has seen the top."""
    waiting = deque([path])
    while waiting:
        with contextlib.suppress(FileNotFoundError, PermissionError):
            status = (path := waiting.popleft()).lstat()
            yield path, status
            for name in _names(path) if stat.S_ISDIR(status.st_mode) else ():
                if not (skips_hidden and name.startswith((".", "__pycache__"))):
                    waiting.append(path / name)


def _names(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError:
        return []


def link_targets(folder: Path) -> set[Path]:
    links = (path for path, status in _tree(folder) if stat.S_ISLNK(status.st_mode))
    return {Path(os.path.realpath(link)) for link in links}


def file_dates(root: Path | None = None) -> dict[Path, int]:
    """Of the files under it, or the working directory, to tell afterwards which the command wrote."""
    found = islice(_tree(root or Path.cwd(), skips_hidden=True), _WATCHED_FILES_MAX)
    return {path: status.st_ctime_ns for path, status in found if stat.S_ISREG(status.st_mode)}


def _date_alike(path: Path) -> None:
    """So that two mirrors differ in nothing but their paths."""
    if os.utime in os.supports_follow_symlinks:
        os.utime(path, (0, 0), follow_symlinks=False)
