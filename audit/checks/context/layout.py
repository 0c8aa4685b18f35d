from collections.abc import Iterator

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
        requests = counted(result["conversations"], "request")
        yield Text(f"In the output of {subject}, the model can still find every text of {requests}.")
    else:
        yield Text("Nothing was compared, because the requests hold no text.")
    share = result["bytes_saved"] / max(1, result["bytes_in"])
    yield Table(
        [
            ["requests", result["conversations"]],
            ["shortened", result["changed"]],
            ["text", f"{result['bytes_in']:,} bytes"],
            ["saved", f"{result['bytes_saved']:,} bytes ({share:.1%})"],
            ["pointers", result["pointers"]],
            ["violations", result["violations"]],
        ]
    )


def faults(report: Report) -> Faults:
    result = report.result
    changed = f"{result['changed']:,} of {counted(result['conversations'], 'request')} changed"
    return {
        f"a lost or altered text ({changed})": result["bytes_in"] > 0,
        "a pointer to the wrong place": result["pointers"] > result["unfollowed_pointers"],
        "worse answers from the model": False,
    }
