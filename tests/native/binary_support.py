import json
import random
import subprocess

from audit.native.binary import BINARY


def merlin(*arguments, stdin=b"", **options):
    options.setdefault("stdout", subprocess.PIPE)
    if isinstance(stdin, bytes):
        options["input"] = stdin
    else:
        options["stdin"] = stdin
    return subprocess.run([BINARY, *map(str, arguments)], stderr=subprocess.PIPE, timeout=300, **options)


def run(*arguments, **options):
    """The output and the statistics of a run that must succeed."""
    done = merlin("--stats", *arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout, json.loads(done.stderr)


def start(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([BINARY, *map(str, arguments)], bufsize=0, **pipes)


def available_isas():
    names = ["scalar", "sse2", "avx2", "avx512", "neon"]
    return [name for name in names if merlin("--isa", name).returncode == 0]


def mixed_lines(count, distinct, seed=1):
    """Lines of many lengths, with their repeats far apart."""
    rng = random.Random(seed)
    numbers = (rng.randrange(distinct) for _ in range(count))
    return [b"%d" % n + b"\x00\xff." * (n % 40 if n % 97 else n % 700) + b"\n" for n in numbers]


def feed(process, data):
    rest = memoryview(data)
    while rest:
        rest = rest[process.stdin.write(rest) :]
