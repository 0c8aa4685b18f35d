"""The user's cache folder, shared safely by audits that run at the same time."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from audit.errors import AuditError


def cache_folder() -> Path:
    if named := os.environ.get("MERLIN_AUDIT_CACHE"):
        folder = Path(named).absolute()
    elif os.path.isabs(base := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", "")):
        folder = Path(base, "merlin-audit")
    else:
        folder = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "merlin-audit"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise AuditError(
            f"cannot write to the cache folder {folder}: {error.strerror}; name another in MERLIN_AUDIT_CACHE"
        ) from error
    return folder


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Waits for other holders. The system lets go for one that is killed. It does nothing on Windows."""
    with (cache_folder() / f"{name}.lock").open("ab") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def cached(name: str, fill: Callable[[Path], None]) -> Path:
    """The folder `name`, filled once. It appears in one step, so it is never seen half made."""
    folder = cache_folder() / name
    with locked(name):
        if not folder.is_dir():
            partial = Path(tempfile.mkdtemp(prefix="partial-", dir=folder.parent))
            try:
                fill(partial)
                partial.rename(folder)
            except OSError:
                if not folder.is_dir():  # Else, with no lock to wait on, another audit finished first.
                    raise
            finally:
                shutil.rmtree(partial, ignore_errors=True)
    return folder
