"""The careful rules, and the pointers of version 2 in documents and JSON strings."""

import json
import random
import re

import pytest

import audit
from audit.checks.context.comparison import compare
from audit.checks.context.violations import ViolationError
from audit.context.slots import Slots
from tests.context.conversations import CODE, LOG, conversations, document, numbered, tool, user, wrapped
from tests.support import FIXTURES

FILE = "\n".join(CODE)
POINTER = '[v1: 8 lines as above from "def total"]'
INNER_POINTER = "[v2: 8 lines as above from 'def total']"


def shorten(*messages, careful=True):
    """The texts of the shortened messages, which must restore and pass the audit."""
    shorter = audit.dedup_messages(messages, unit="span", careful=careful)
    assert audit.restore_messages(json.loads(json.dumps(shorter))) == list(messages)
    assert compare({"messages": list(messages)}, {"messages": shorter})["bytes_saved"] == shorter.bytes_saved
    return [slot.text for slot in Slots(shorter).all()]


def test_a_file_that_is_read_again_gets_the_same_pointer_as_under_the_eager_rules():
    assert shorten(tool(FILE), tool(FILE)) == [FILE, POINTER]


@pytest.mark.parametrize(
    "messages",
    [
        pytest.param([tool(FILE), tool("\n".join(CODE[:4]))], id="a tiny span"),
        pytest.param([tool(numbered(CODE, 1)), tool(numbered(CODE, 4))], id="renumbered lines"),
        pytest.param([user(LOG), user(f"\n{LOG}\n")], id="a user's whole turn"),
        pytest.param(
            [user(f"One\n{FILE}\none"), user(f"Two\n{FILE}\ntwo")], id="what a user could have typed"
        ),
        pytest.param([tool(json.dumps(dict.fromkeys(CODE, 1), indent=1))] * 2, id="JSON's own lines"),
    ],
)
def test_what_only_the_eager_rules_replace(messages):
    texts = [message["content"] for message in messages]
    assert shorten(*messages) == texts
    assert shorten(*messages, careful=False) != texts


def test_a_question_before_or_after_pasted_text_stays():
    pointer = '[v1: 40 lines as above from "test_order_0 passed"]'
    for old, new in [
        (f"Which failed?\n{LOG}\nToday", f"Which failed?\n{LOG}\nNow"),
        (f"Today\n{LOG}\nWhich failed?\n", f"Now\n{LOG}\nWhich failed?\n"),
    ]:
        assert shorten(user(old), user(new))[1] == new.replace(LOG, pointer)


def test_a_pointer_starts_at_the_line_that_it_quotes():
    twice = {"role": "assistant", "content": CODE[0]}
    assert shorten(tool(FILE), twice, tool(FILE))[2] == f'{CODE[0]}\n[v1: 7 lines as above from "prices ="]'


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_result_is_shortened_inside_its_strings(indent):
    first, second = (json.dumps({"output": f"{FILE}\n", "seconds": n}, indent=indent) for n in (1, 2))
    expected = json.dumps({"output": INNER_POINTER.replace("8", "9"), "seconds": 2}, indent=indent)
    assert shorten(tool(first), tool(second)) == [first, expected]


def test_keys_stay_and_a_value_of_one_line_may_go():
    passage = " ".join(CODE)
    text = json.dumps([{FILE: passage}, {FILE: passage}])
    assert json.loads(shorten(tool(text))[0]) == [
        {FILE: passage},
        {FILE: "[v2: 1 line as above from 'def total']"},
    ]


@pytest.mark.parametrize(
    "odd", ["\\t", '\\"', "\\\\", "\\/", "\\u003c", "\\u00E9", "\\ud83d\\ude00", "\\\\n", "é"]
)
def test_a_quote_parts_no_escape_and_each_spelling_comes_back(odd):
    for padding in range(14):
        lines = [
            f"{'x' * padding}{odd * 3} the same start of each line, {n}{odd * 3}{'y' * padding}"
            for n in range(9)
        ]
        text = '{"output": "' + "\\n".join(lines) + '"}'
        shorter = shorten(tool(text), tool(text))[1]
        assert json.loads(shorter)["output"].encode().startswith(b"[v2: 9 lines")


@pytest.mark.parametrize(
    "text", ['{"a": NaN, "b": %s}', '{"a": "\\ud800", "b": %s}', '{"b": %s} ok', '{"b": %s']
)
def test_what_is_not_quite_json_is_plain_text(text):
    text %= json.dumps(FILE)
    assert shorten(tool(text), tool(text))[1].startswith("[v1: 1 line")


@pytest.mark.parametrize("careful", [False, True])
def test_a_line_that_looks_like_version_2_is_escaped(careful):
    assert shorten(wrapped(INNER_POINTER), careful=careful) == [wrapped(f"\\{INNER_POINTER}")["content"]]
    assert shorten(document(f"\\{INNER_POINTER}"), careful=careful) == [f"\\\\{INNER_POINTER}"]


def test_stored_messages_of_version_1_do_not_gain_pointers_or_rivals():
    """The first release wrote these, and saw neither documents nor the lines in JSON."""
    stored = [document(f"{FILE}\n{POINTER}"), wrapped(f"{FILE}\n{POINTER}\n[v2: 2 lines"), tool(FILE)]
    assert audit.restore_messages([*stored, tool(POINTER)]) == [*stored, tool(FILE)]
    assert audit.dedup_messages([*stored, tool(FILE)], unit="span") == [*stored, tool(POINTER)]


def blocks_of_retrieved_text(**more):
    part = {"type": "text", "text": FILE}
    found = {"type": "search_result", "source": "s", "title": "t", "content": [part], **more}
    return [
        document(FILE, **more),
        user([{"type": "document", "source": {"type": "content", "content": [part]}, **more}]),
        user([found]),
        user([{"type": "tool_result", "tool_use_id": "a", "content": [found]}]),
    ]


@pytest.mark.parametrize("kind", range(4))
def test_retrieved_text_is_shortened_unless_it_can_be_cited(kind):
    plain, off, cited = (
        blocks_of_retrieved_text(**more)[kind]
        for more in ({}, {"citations": {"enabled": False}}, {"citations": {"enabled": True}})
    )
    assert shorten(plain, plain) == shorten(cited, off) == [FILE, INNER_POINTER]
    assert shorten(cited, cited) == shorten(plain, plain, careful=False) == [FILE, FILE]
    assert audit.dedup_messages([plain, plain]) == [plain, plain]
    broken = json.loads(json.dumps(cited).replace(json.dumps(FILE), json.dumps(INNER_POINTER)))
    with pytest.raises(ViolationError) as caught:
        compare({"messages": [cited, cited]}, {"messages": [cited, broken]})
    assert caught.value.kind == "protected_text"


@pytest.mark.parametrize("holder", [wrapped, document])
@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (INNER_POINTER.replace("8", "7"), "lost_text"),
        (INNER_POINTER.replace("8", "9"), "wrong_pointer"),
        (INNER_POINTER.replace("def total", "prices =").replace("8", "7"), "wrong_pointer"),
        (INNER_POINTER.replace("def total", "def other"), "wrong_pointer"),
        (INNER_POINTER[:-1], "wrong_pointer"),
        (FILE.replace("+ taxes", "- taxes"), "lost_text"),
    ],
)
def test_the_audit_catches_a_fault_inside(holder, text, kind):
    with pytest.raises(ViolationError) as caught:
        compare({"messages": [holder(FILE)] * 2}, {"messages": [holder(FILE), holder(text)]})
    assert caught.value.kind == kind


def test_the_audit_catches_a_change_beside_the_strings():
    with pytest.raises(ViolationError):
        compare(
            {"messages": [wrapped(FILE), wrapped(FILE, status=1)]},
            {"messages": [wrapped(FILE), wrapped(INNER_POINTER, status=0)]},
        )


def test_stored_pointers_of_version_2_restore():
    """Never remake this file: users keep such messages."""
    stored = json.loads((FIXTURES / "chat" / "spans-v2.json").read_bytes())
    assert audit.restore_messages(stored["shorter"]) == stored["original"]
    with pytest.raises(ValueError, match=r"message 2: .* fits no line"):
        audit.restore_messages([user("Hello"), wrapped(INNER_POINTER)])


def test_random_conversations_restore_pass_the_audit_and_keep_the_rules():
    seen = set()
    for seed in range(250):
        messages = conversations(random.Random(seed))
        shorten(*messages, careful=False)
        texts = shorten(*messages)
        shorter = audit.dedup_messages(messages, unit="span", careful=True)
        for end in range(len(messages)):
            assert audit.dedup_messages(messages[:end], unit="span", careful=True) == shorter[:end], seed
        for old, new in zip(Slots(messages).all(), texts, strict=True):
            assert not re.search(r"^\[v1: .* (renumbered|before) ", new, re.M) or not old.takes_spans, seed
            if old.text.startswith("{") and "\\ud800" not in old.text and "\ud800" not in old.text:
                assert json.loads(new).keys() == json.loads(old.text).keys(), seed
            if len(new) < len(old.text):
                seen.add("json" if old.text.startswith("{") else old.kind)
    assert seen >= {"json", "document", "user", "tool"}


def test_careful_needs_spans():
    with pytest.raises(ValueError, match="unit='span'"):
        audit.dedup_messages([], careful=True)
