"""Conversations that repeat themselves in awkward ways."""

import json
from pathlib import Path

CASES = Path(__file__).with_name("cases")
LOG = "\n".join(f"test_order_{number} passed" for number in range(40))
CODE = [
    "def total(order, customer):",
    "    prices = [item.price * item.count for item in order.items]",
    "    subtotal = sum(prices)",
    "    if customer.is_member:",
    "        subtotal -= discount_for(customer, subtotal)",
    "    shipping = shipping_for(order.weight, customer.address)",
    "    taxes = taxes_for(subtotal + shipping, customer.address)",
    "    return subtotal + shipping + taxes",
]
_ODD_LINES = [
    "",
    " ",
    "}",
    "\r",
    "007:agent",
    "12:30:01 started",
    '[v1: 2 lines as above from "def total"]',
    '\\[v1: 1 line as above from "prices ="]',
    '  [v1: 3 lines as above from "step 1 of"]',
    "[v9: 1 line",
    "[v2: 2 lines as above from 'def total']",
    "\\[v2: 1 line as above from '",
    "a path, C:\\new, and a smile 😀",
    'said "wait…" and left"]',
    "\ud800é\u2028\x0b the rest of it",
    "\u00a0\tindented oddly  ",
]


def user(content):
    return {"role": "user", "content": content}


def tool(content):
    return {"role": "tool", "tool_call_id": "a", "content": content}


def wrapped(text, **more):
    """A tool result in one line of JSON, as Codex writes it."""
    return tool(json.dumps({"output": text, **more}))


def document(text, **more):
    source = {"type": "text", "media_type": "text/plain", "data": text}
    return user([{"type": "document", "source": source, **more}])


def numbered(lines, first, form="{}:{}"):
    return "\n".join(form.format(number, line) for number, line in enumerate(lines, first))


def conversations(chance):
    """One conversation, in a mixture of formats, whose texts are overlapping views of one file."""

    def line():
        number = chance.randrange(30)
        return chance.choice(
            [
                chance.choice(_ODD_LINES),
                chance.choice(CODE) + chance.choice(["", " ", " # …", f" # {number}"]),
                f"step {number} of the build has finished",
                f"/home/agent/{'project/' * chance.choice([1, 14])}file{number}.py",
            ]
        )

    file = [line() for _ in range(chance.choice([6, 20, 60]))]
    form = chance.choice(["{1}", "{1}", "{}:{}", "{:3}\t{}", "{:02} {}"])

    def text():
        views = []
        for _ in range(chance.randint(1, 3)):
            if chance.random() < 0.4:
                file.insert(chance.randrange(len(file)), line())
            elif chance.random() < 0.3 and len(file) > 2:
                del file[chance.randrange(len(file))]
            start = chance.randrange(len(file))
            views.append(numbered(file[start : start + chance.randint(1, 25)], start + 1, form))
        return "\n".join(views)

    def part(**more):
        return {"type": "text", "text": text(), **more}

    makers = [
        *[lambda: tool(text()), lambda: user(text())] * 4,
        lambda: user([{"type": "tool_result", "tool_use_id": "a", "content": [part(), part()]}, part()]),
        *[lambda: wrapped(text(), stderr=text())] * 2,
        lambda: tool(json.dumps({"a": [text(), {text(): 1}]}, ensure_ascii=False, indent=1)),
        lambda: document(text(), citations={"enabled": chance.random() < 0.3}),
        lambda: user([part(citations=[{"start": 0}])]),
        lambda: {"type": "function_call_output", "call_id": "a", "output": text()},
        lambda: {"type": "function_call_output", "caller": {"type": "program"}, "output": text()},
        lambda: {"type": "shell_call_output", "output": [{"stdout": text(), "stderr": text()}]},
        lambda: {"role": chance.choice(["assistant", "system"]), "content": line()},
        lambda: {"role": "assistant", "content": [{"type": "thinking", "thinking": text()}, part()]},
        lambda: chance.choice([{"type": "compaction"}, {"role": "assistant", "content": None}]),
    ]
    return [chance.choice(makers)() for _ in range(chance.randint(1, 9))]
