"""The shorteners that can be audited: the proxy's own step, and another program."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple

from audit.checks.context.conversation import key_of
from audit.checks.context.violations import ViolationError
from audit.context.providers import Request
from audit.context.requests import DOUBTS, DoubtError, Policy, shorten_request
from audit.errors import AuditError
from audit.progress import waiting
from audit.verify.command import run_command

# JSON's escapes can make an honest output several times as long.
_OUTPUT_GROWTH_MAX = 10
_OUTPUT_SLACK_BYTES = 16 << 20
_NOT_STARTED = (126, 127)


class Outcome(NamedTuple):
    request: Request
    # The key in DOUBTS of the reason that the proxy would leave the request as it is.
    doubt: str | None = None


def shortened_by_us(request: Request, policy: Policy) -> Outcome:
    try:
        return Outcome(shorten_request(request, key_of(request), policy).request)
    except DoubtError as doubt:
        if doubt.args[0] == "not_restored":
            raise ViolationError("lost_text", DOUBTS["not_restored"]) from None
        return Outcome(request, doubt.args[0])


def run_on(
    command: str, requests: Iterable[tuple[str, Request]], scratch: Path, output: IO[bytes], timeout: float
) -> str | None:
    """Runs the command on the requests, each given with its place. Returns what went wrong, if anything."""
    path = scratch / "requests.jsonl"
    with path.open("wb") as stream:
        for where, request in requests:
            try:
                stream.write(json.dumps(request, allow_nan=False).encode() + b"\n")
            except (TypeError, ValueError) as error:
                raise AuditError(f"{where}: the request cannot be written as JSON ({error})") from error
    bytes_max = _OUTPUT_GROWTH_MAX * path.stat().st_size + _OUTPUT_SLACK_BYTES
    with waiting("running the command"):
        ending = run_command(command, path, output, timeout, output_bytes_max=bytes_max)
    if ending.status in _NOT_STARTED:
        raise AuditError(f"the command could not start: {ending.last_error_line}")
    output.seek(0)
    return ending.failure


def parsed(line: bytes | None) -> Request:
    """The request on a line that the command printed. Raises ViolationError."""
    if line is None:
        raise ViolationError("bad_output", "it printed no line for this request")
    try:
        request = json.loads(line.decode("utf-8-sig"), object_pairs_hook=_object, parse_constant=int)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        got = line.decode(errors="backslashreplace").strip()
        raise ViolationError("bad_output", "the line that it printed is no JSON object", got=got)
    return request


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) != len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise ViolationError("bad_output", "it repeats a key, and a provider may read either value", got=name)
    return members
