"""Feeds a file through a pipe, in pieces of a chosen size."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Each of these waits for its reader. The rest of the file goes at full speed.
_PACED_WRITES_MAX = 1024
_PAUSE_SECONDS = 50e-6
_PAUSE_SECONDS_MAX = 0.01
_BLOCK_BYTES = 1 << 20


@contextlib.contextmanager
def piped(path: Path, chunk_bytes: int | None) -> Iterator[int]:
    """The pipe's reading end."""
    reader, writer = os.pipe()
    is_over = threading.Event()
    with ThreadPoolExecutor(1) as background:
        feeding = background.submit(_feed, path, writer, chunk_bytes, is_over)
        try:
            yield reader
        finally:
            is_over.set()
            if sys.platform != "win32":
                os.set_blocking(reader, True)  # The subject shares this flag, and may have cleared it.
            # Drained, not just closed: a straggler that still holds this end would block the writer.
            while os.read(reader, _BLOCK_BYTES):
                pass
            os.close(reader)
        feeding.result()


def _feed(path: Path, writer: int, chunk_bytes: int | None, is_over: threading.Event) -> None:
    with open(writer, "wb") as pipe, path.open("rb") as source:
        for _ in range(_PACED_WRITES_MAX if chunk_bytes else 0):
            if is_over.is_set() or not pipe.write(source.read(chunk_bytes)):
                return
            pipe.flush()
            _wait_until_read(writer, is_over)
        while not is_over.is_set() and pipe.write(source.read(_BLOCK_BYTES)):
            pass


def _wait_until_read(writer: int, is_over: threading.Event) -> None:
    """Else the pipe would join the pieces again. Only Linux tells the writer; elsewhere a pause must do."""
    pause = _PAUSE_SECONDS
    time.sleep(pause)
    while _has_unread_bytes(writer) and not is_over.is_set():
        time.sleep(pause := min(2 * pause, _PAUSE_SECONDS_MAX))


def _has_unread_bytes(writer: int) -> bool:
    if sys.platform != "linux":
        return False
    import fcntl
    import termios

    return any(fcntl.ioctl(writer, termios.FIONREAD, bytes(4)))
