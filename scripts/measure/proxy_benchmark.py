"""Measures `audit serve` against a loopback upstream, and prints reports/proxy.md. Needs the `serve` extra.

Each request goes straight to the upstream and then through the proxy, and the difference is the added time.
It exits with 1 if a target is missed.
"""

import argparse
import asyncio
import contextlib
import http.client
import itertools
import json
import multiprocessing
import random
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import aiohttp
import psutil
from aiohttp import web

from audit.report.blocks import Block, Table, Text
from audit.report.markdown import render_blocks
from measure.agent_runs import Chat
from measure.machine import describe

ROUTE = "/v1/chat/completions"
REQUEST_BYTES = 100_000
ADDED_MS_MAX = 5
STREAMS = 200
CHUNKS = 20
# What counts as linear and as level.
RATE_RATIO_MAX = 1.5
MEMORY_RATIO_MAX = 1.1


class Section(NamedTuple):
    target: str
    measured: str
    is_met: bool
    blocks: list[Block]


def run_upstream(listener: socket.socket) -> None:
    together = asyncio.Barrier(STREAMS)

    async def answer(request: web.Request) -> web.StreamResponse:
        size = len(await request.read())
        if "stream" not in request.query:
            return web.json_response({"bytes": size})
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        # No stream goes on until all are open.
        await together.wait()
        for number in range(CHUNKS):
            await response.write(event(request.query["stream"], number))
            await asyncio.sleep(0.005)
        return response

    app = web.Application(client_max_size=1 << 30)
    app.router.add_post(ROUTE, answer)
    web.run_app(app, sock=listener, print=None, access_log=None, backlog=1024)


def event(stream: object, number: int) -> bytes:
    return f'data: {{"stream": {stream}, "chunk": {number}}}\n\n'.encode()


@contextlib.contextmanager
def servers() -> Iterator[tuple[int, int, psutil.Process]]:
    """The upstream's port, the proxy's, and the proxy."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        upstream = multiprocessing.Process(target=run_upstream, args=(listener,), daemon=True)
        upstream.start()
    command = [sys.executable, "-m", "audit", "serve", "--port=0", f"--upstream=http://127.0.0.1:{port}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as proxy:
        try:
            assert proxy.stderr is not None
            yield port, int(proxy.stderr.readline().rpartition(":")[2]), psutil.Process(proxy.pid)
        finally:
            proxy.terminate()
            upstream.terminate()


def request_of(runs: list[Chat], size: int, chance: random.Random) -> bytes:
    """Recorded runs, end to end and in a random order, cut at the message that reaches the size."""
    messages, total = [], 0
    while True:
        for run in chance.sample(runs, len(runs)):
            for message in run:
                messages.append(message)
                total += len(json.dumps(message)) + 2
                if total >= size:
                    return json.dumps({"model": "m", "messages": messages}).encode()


def timed(ports: tuple[int, int], bodies: list[bytes]) -> dict[str, float]:
    connections = [http.client.HTTPConnection("127.0.0.1", port) for port in ports]
    times: list[list[float]] = [[], []]
    arrived = [0, 0]
    for body in [bodies[0], *bodies]:
        for side, connection in enumerate(connections):
            started = time.perf_counter()
            connection.request("POST", ROUTE, body, {"Content-Type": "application/json"})
            answer = connection.getresponse().read()
            times[side].append((time.perf_counter() - started) * 1000)
            arrived[side] += json.loads(answer)["bytes"]
    for connection in connections:
        connection.close()
    added = sorted(through - direct for direct, through in zip(times[0][1:], times[1][1:], strict=True))
    return {
        "bytes": statistics.median(map(len, bodies)),
        "direct": statistics.median(times[0][1:]),
        "added": statistics.median(added),
        "high": added[len(added) * 95 // 100],
        "saved": 1 - arrived[1] / arrived[0],
    }


async def whole_streams(port: int, body: bytes) -> int:
    """How many of the streams arrive byte for byte."""

    async def is_whole(session: aiohttp.ClientSession, stream: int) -> bool:
        try:
            async with session.post(f"http://127.0.0.1:{port}{ROUTE}?stream={stream}", data=body) as answer:
                return await answer.read() == b"".join(event(stream, number) for number in range(CHUNKS))
        except (aiohttp.ClientError, TimeoutError):
            return False

    limits = aiohttp.ClientTimeout(total=60)
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0), timeout=limits) as session:
        return sum(await asyncio.gather(*(is_whole(session, stream) for stream in range(STREAMS))))


def latency(ports: tuple[int, int], sets: dict[str, list[Chat]], count: int) -> Section:
    chance, results = random.Random(42), {}
    for name, runs in sets.items():
        bodies = (request_of(runs, REQUEST_BYTES, chance) for _ in range(100 * count))
        close = (body for body in bodies if len(body) < 1.1 * REQUEST_BYTES)
        results[name] = timed(ports, list(itertools.islice(close, count)))
    rows = [
        [name, int(got["bytes"]), f"{got['saved']:.1%}"]
        + [round(got[key], 2) for key in ("direct", "added", "high")]
        for name, got in results.items()
    ]
    headers = ["set", "bytes", "body saved", "direct, ms", "added, ms", "added at 95%, ms"]
    method = (
        f"Medians of {count} requests each, made of a set's runs end to end in a random order. The added "
        "time covers the extra hop, parsing, shortening, the check that it restores, and writing. The "
        "proxy keeps nothing from one request to the next. Times are by the clock, so they rise when the "
        "machine is busy."
    )
    added = [got["added"] for got in results.values()]
    return Section(
        f"Under {ADDED_MS_MAX} ms added to a request of 100 KB, at the median",
        f"{min(added):.1f} to {max(added):.1f} ms, by set",
        max(added) < ADDED_MS_MAX,
        [Table(rows, headers, "A request of 100 KB"), Text(method)],
    )


def growth(ports: tuple[int, int], runs: list[Chat], sizes: list[int]) -> Section:
    chance, rows, rates = random.Random(42), [], []
    for size in sizes:
        got = timed(ports, [request_of(runs, size, chance) for _ in range(max(5, min(50, 10**7 // size)))])
        rates.append(got["added"] / got["bytes"] * REQUEST_BYTES)
        rows.append([int(got["bytes"]), f"{got['saved']:.1%}", round(got["added"], 1), round(rates[-1], 2)])
    table = Table(rows, ["bytes", "body saved", "added, ms", "ms for each 100 KB"], "Larger requests")
    return Section(
        f"Linear time: no size costs over {RATE_RATIO_MAX} times as much a byte as the smallest",
        f"at most {max(rates) / rates[0]:.2f} times, up to {max(sizes) / 10**6:g} MB",
        max(rates) <= RATE_RATIO_MAX * rates[0],
        [table, Text("Medians of 5 to 50 requests, which draw on all sets.")],
    )


def streaming(port: int, proxy: psutil.Process, body: bytes, rounds: int) -> Section:
    counts, sizes = [], []
    for _ in range(rounds):
        counts.append(asyncio.run(whole_streams(port, body)))
        sizes.append(round(proxy.memory_info().rss / 2**20, 1))
    rows = list(zip(itertools.count(1), counts, sizes))
    table = Table(rows, ["round", "whole streams", "proxy's memory, MiB"], f"{STREAMS} streams at once")
    method = (
        f"Each sends {len(body):,} bytes and gets {CHUNKS} chunks, which are compared byte for byte. The "
        "upstream holds them until all are open. Memory is the resident size after the round."
    )
    lost = STREAMS * rounds - sum(counts)
    return Section(
        f"{STREAMS} streams at once: none lost, and memory within {MEMORY_RATIO_MAX} times the first round's",
        f"{lost} of {STREAMS * rounds:,} lost; at most {max(sizes) / sizes[0]:.2f} times",
        not lost and max(sizes) <= MEMORY_RATIO_MAX * sizes[0],
        [table, Text(method)],
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path, help="JSON Lines of recorded runs, with `messages`")
    parser.add_argument("--requests", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10**5, 3 * 10**5, 10**6, 3 * 10**6, 10**7])
    options = parser.parse_args()
    sets = {
        path.stem: [json.loads(line)["messages"] for line in path.read_bytes().splitlines()]
        for path in options.sets
    }
    every = [run for runs in sets.values() for run in runs]
    with servers() as (direct, through, proxy):
        sections = [
            latency((direct, through), sets, options.requests),
            streaming(through, proxy, request_of(every, REQUEST_BYTES, random.Random(42)), options.rounds),
            growth((direct, through), every, sorted(options.sizes)),
        ]
    targets = Table([section[:3] for section in sections], ["target", "measured", "met"])
    machine = Table(list(describe("uvicorn", "uvloop", "h11", "aiohttp").items()), title="Machine")
    print("# What the proxy costs\n")
    print("The client, `audit serve` and an upstream that answers at once are three processes on loopback,")
    print("without TLS. Each request goes straight to the upstream and then through the proxy, and the")
    print("difference is the added time. The sets of runs are those of [the savings report](spans.md).\n")
    print(render_blocks([targets, *(block for section in sections for block in section.blocks), machine]))
    print("On a busy machine, `chrt` keeps other programs from adding their time to the proxy's.\n")
    print("```sh\nchrt --rr 1 scripts/report proxy_benchmark SETS/*.jsonl > reports/proxy.md\n```")
    return 0 if all(section.is_met for section in sections) else 1


if __name__ == "__main__":
    sys.exit(main())
