"""Records which of our files a run executes, and on whose behalf."""

import functools
import sys
import threading
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import audit

PACKAGE = Path(audit.__file__).parent
# A call belongs to the first of these that led to it, unless a guard did. The rest are the runner's.
OWNERS = {
    "guards/": "guards",
    "opening/": "opening",
    "oracle/": "oracle",
    "judge/": "oracle",
    "pipeline/": "engine",
    "corpus/output/file.py": "engine",
    "corpus/output/shards.py": "engine",
    "corpus/output/kept_files.py": "engine",
}


@functools.cache
def _name_of(file):
    """The file's name within the package, or None."""
    return Path(file).relative_to(PACKAGE).as_posix() if file.startswith(str(PACKAGE)) else None


def _owner_of(frame):
    owners = [getattr(threading.current_thread(), "owner", "runner")]
    while frame:
        name = _name_of(frame.f_code.co_filename) or ""
        owners[1:1] = [owner for start, owner in OWNERS.items() if name.startswith(start)]
        frame = frame.f_back
    return "guards" if "guards" in owners else next((one for one in owners if one != "runner"), "runner")


@contextmanager
def traced(patch):
    """Gives the files that each owner executes in the block. A thread works for whoever started it."""
    files = defaultdict(set)
    start = threading.Thread.start

    def start_for_the_caller(thread):
        thread.owner = _owner_of(sys._getframe())
        start(thread)

    def record(frame, event, _):
        # late.py only imports a library, and only in the first run that needs it.
        if event == "call" and (name := _name_of(frame.f_code.co_filename)) and name != "late.py":
            files[_owner_of(frame)].add(name)

    patch.setattr(threading.Thread, "start", start_for_the_caller)
    threading.setprofile(record)
    sys.setprofile(record)
    try:
        yield files
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
