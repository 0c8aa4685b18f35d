from collections.abc import Iterator
from typing import Any

from audit.checks.context.bill import BYTES_PER_TOKEN
from audit.checks.context.leftovers import REASONS
from audit.report.blocks import Block, Items, Table, Text, counted
from audit.report.evidence import context_blocks, text_blocks
from audit.report.model import Report
from audit.report.scope import Faults
from audit.report.violation_blocks import OUR_FAULT

_RUN_IT = "Run the command alone. It must print one request, as a line of JSON, for each that it reads."
_ADVICE = {
    "lost_text": "Remove a text only where the same text, byte for byte, stays earlier in the request.",
    "wrong_pointer": "Check which message and lines the pointer names. They must hold the text it replaces.",
    "protected_text": "Leave this text as it is, even where it repeats.",
    "broke_cache": "Decide what to do with a message from the messages up to it, and from nothing later.",
    "structure": "Change only the texts. Keep every message, role, id and other member as it is.",
}


def blocks(report: Report) -> Iterator[Block]:
    result = report.result
    subject = f"`{result['command']}`" if result["command"] else "merlin-audit"
    if first := result["first_violation"]:
        request = first["source"] and f"{first['source']}:{first['row']}"
        place = ", ".join(
            filter(None, [request, first["place"], first["line"] and f"line {first['line']:,}"])
        )
        yield Text(f"In the output of {subject}{f' for {place}' if place else ''}: {first['message']}.")
        if first.get("context"):
            yield from context_blocks(first["context"], "line")
        elif first["expected"] is not None or first["got"] is not None:
            yield from text_blocks(first["expected"], first["got"], first["line"])
        yield Items("What to try", [_ADVICE.get(first["kind"], _RUN_IT) if result["command"] else OUR_FAULT])
    elif report.verdict == "pass":
        checked = counted(result["conversations"], "conversation")
        stable = " No earlier turn changes as they grow." if result.get("earlier_requests") else ""
        yield Text(f"In the output of {subject}, the model can still find every text of {checked}.{stable}")
    elif result["bytes_in"]:
        yield Text("No text is lost, but --stable-prefix had nothing to check: no conversation has a reply.")
    else:
        yield Text("Nothing was compared, because the requests hold no text.")
    share = result["bytes_saved"] / max(1, result["bytes_in"])
    yield Table(
        [
            ["conversations", result["conversations"]],
            ["shortened", result["changed"]],
            ["text", f"{result['bytes_in']:,} bytes"],
            ["saved", f"{result['bytes_saved']:,} bytes ({share:.1%})"],
            *_cost_rows(result),
            ["pointers", result["pointers"]],
            ["violations", result["violations"]],
        ]
    )
    if bill := result.get("bill"):
        yield Text(_bill_method(bill))
    if left := result.get("bytes_left"):
        reasons = [f"{size:,}: {REASONS.get(name, name)}." for name, size in left.items()]
        yield Items(f"Repeated bytes that were left: {sum(left.values()):,}", reasons)


def _cost_rows(result: dict[str, Any]) -> list[list[str]]:
    """No rows for a report of the first release, which has no bill."""
    if "bill" not in result:
        return []
    share = result["bill"]["share"]
    change = f"about {abs(share):.1%} {'higher' if share < 0 else 'lower'}" if share else "the same"
    return [
        ["tokens saved", f"about {result['tokens_saved']:,} of {result['tokens_in']:,} (estimated)"],
        ["bill with caching", change],
    ]


def _bill_method(bill: dict[str, Any]) -> str:
    prices = bill["prices"]
    covered = counted(bill["requests"], "request")
    if bill["recorded_requests"]:
        covered += f", with the log's own token counts for {bill['recorded_requests']:,}"
    return (
        f"The bill covers {covered}. "
        f"A cached token costs {prices['cache_read']:g} times the input price, a new one "
        f"{prices['cache_write']:g} times, and one of output {prices['output']:g} times. "
        f"A token is estimated at {BYTES_PER_TOKEN} bytes."
    )


def faults(report: Report) -> Faults:
    result = report.result
    changed = f"{result['changed']:,} of {counted(result['conversations'], 'request')} changed"
    return {
        f"a lost or altered text ({changed})": result["bytes_in"] > 0,
        "a pointer to the wrong place": result["pointers"] > result["unfollowed_pointers"],
        **({"a change that breaks a prompt cache": True} if result.get("earlier_requests") else {}),
        "worse answers from the model": False,
    }
