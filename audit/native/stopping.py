"""Stops a `merlin-dedup` that another thread is waiting for."""

from contextlib import suppress


def stop_binary(argument: str) -> None:
    """Kills the child of this process that was given `argument`, which no other may have."""
    import psutil

    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if argument in child.cmdline():
                child.kill()
