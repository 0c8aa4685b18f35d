import shlex

from audit.native.binary import BINARY


def wrapped_engine(folder, script):
    """A shell script to stand in for the binary. In it, `real` is the binary itself."""
    path = folder / "engine"
    path.write_text(f'#!/bin/sh\nreal() {{ {shlex.quote(str(BINARY))} "$@"; }}\n{script}\n')
    path.chmod(0o755)
    return path
