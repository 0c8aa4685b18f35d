"""The child process of programs.py: limits itself, then runs the file `program` in its folder."""

import os
import random
import resource
import sys
from contextlib import suppress

_MEMORY_BYTES_MAX = 2 << 30
_FILE_BYTES_MAX = 1 << 20
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
# Python's audit events for starting or signalling processes, for the network, and for changing files.
_REFUSED_EVENTS = (
    *("os.exec", "os.fork", "os.kill", "os.posix_spawn", "os.spawn", "os.system", "subprocess."),
    *("socket.", "resource.setrlimit", "resource.prlimit", "shutil."),
    *("os.chmod", "os.chown", "os.link", "os.mkdir", "os.remove", "os.rename", "os.rmdir"),
    *("os.symlink", "os.truncate"),
)


def _refuse(event: str, arguments: tuple[object, ...]) -> None:
    is_writing = event == "open" and isinstance(arguments[2], int) and arguments[2] & _WRITING
    if is_writing or event.startswith(_REFUSED_EVENTS):
        raise PermissionError(f"{event} is not allowed here")


def _main(cpu_seconds: int, proof: str) -> None:
    with open("program", encoding="utf-8") as stream:
        program = stream.read()
    resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds + 1))
    resource.setrlimit(resource.RLIMIT_FSIZE, (_FILE_BYTES_MAX, _FILE_BYTES_MAX))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError):  # macOS has no such limit.
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES_MAX, _MEMORY_BYTES_MAX))
    # The program's own output goes nowhere.
    report = os.dup(1)
    os.dup2(2, 1)
    os.write(report, b"started ")
    del sys.argv[1:]
    random.seed(0)
    sys.addaudithook(_refuse)
    exec(program, {"__name__": "program"})
    os.write(report, proof.encode())
    os._exit(0)


if __name__ == "__main__":
    _main(int(sys.argv[1]), sys.argv[2])
