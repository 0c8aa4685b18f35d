import copy
import json
import random
import shlex
import sys

import pytest

import audit
from audit.checks.context.comparison import compare
from audit.checks.context.violations import ViolationError
from audit.context import requests
from audit.context.messages import texts_of
from tests.context.conversations import CODE, conversations, numbered, tool, user
from tests.context.test_formats import STAYING
from tests.support import FIXTURES, assert_refused, run_audit

FILE = "\n".join(CODE)
POINTER = '[v1: 8 lines as above from "def total"]'
TRANSCRIPT = FIXTURES / "chat" / "requests.jsonl"


def subject(statement):
    """A program that does this to each request's `messages`."""
    program = f"""import sys, json, audit
for request in map(json.loads, sys.stdin):
    messages = request['messages']
    {statement}
    print(json.dumps(request))"""
    return shlex.join([sys.executable, "-c", program])


def judged(old, new, **more):
    """The kind of violation, or None."""
    try:
        compare({"messages": old, **more}, {"messages": new, **more})
    except ViolationError as violation:
        return violation.kind
    return None


def test_it_reports_the_saving_and_passes_our_own_output():
    saved = sum(
        audit.dedup_messages(json.loads(line)["messages"], unit="span", careful=True).bytes_saved
        for line in TRANSCRIPT.read_bytes().splitlines()
    )
    own = audit.check_context(TRANSCRIPT)
    piped = audit.check_context(
        TRANSCRIPT, command=subject("messages[:] = audit.dedup_messages(messages, unit='span', careful=True)")
    )
    assert (own.verdict, own.result["conversations"], own.result["violations"]) == ("pass", 2, 0)
    assert own.result["bytes_saved"] == saved > 0
    assert piped.result | {"command": None, "bytes_left": own.result["bytes_left"]} == own.result


def test_a_subject_that_drops_one_line_fails_and_the_place_is_shown():
    dropping = subject(f"messages[3]['content'] = messages[3]['content'].replace({CODE[2] + chr(10)!r}, '')")
    done = run_audit("context", TRANSCRIPT, "--command", dropping)
    assert done.returncode == 1
    assert "requests.jsonl:1, message 4, line 3" in " ".join(done.stdout.split())
    assert CODE[2] in done.stdout
    assert CODE[0] in done.stdout


def test_a_fault_in_our_own_step_fails_though_restoring_shares_it(monkeypatch):
    monkeypatch.setattr(
        requests,
        "shorten",
        lambda slots, real=requests.shorten, **rules: [
            change._replace(text=change.text.replace("8 lines", "7 lines")) for change in real(slots, **rules)
        ],
    )
    assert audit.check_context(TRANSCRIPT).verdict == "fail"
    monkeypatch.setattr(
        requests, "with_texts", lambda *given, real=requests.with_texts: Agreeable(real(*given))
    )
    assert audit.check_context(TRANSCRIPT).result["first_violation"]["expected"] == CODE[7]


class Agreeable(list):
    def __ne__(self, other):
        return False


def test_random_conversations_pass_with_both_units_and_fail_without_any_one_line():
    for seed in range(150):
        chance = random.Random(seed)
        old = conversations(chance)
        assert judged(old, audit.dedup_messages(old)) is None, seed
        new = audit.dedup_messages(old, unit="span")
        assert judged(old, new) is None, seed
        for at, message in enumerate(new):
            if isinstance(message.get("content"), str):
                lines = message["content"].split("\n")
                del lines[chance.randrange(len(lines))]
                broken = {**message, "content": "\n".join(lines)}
                assert broken == message or judged(old, [*new[:at], broken, *new[at + 1 :]]), seed


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (POINTER, None),
        ("[↑8L same as msg 0: 'def total(order, ...']", None),
        (f"{CODE[0]}\n(see above)\n<<ref 2>>\n{CODE[7]}", None),
        (f"A note from the proxy\n{FILE}", None),
        ('[same as message 1 above: "def total..."]', None),
        ('[same as message 2 above: "def total..."]', "wrong_pointer"),
        ('[same as message 1 above: "def other..."]', "wrong_pointer"),
        (POINTER[:-1], "wrong_pointer"),
        (POINTER.replace("8", "7"), "lost_text"),
        (POINTER.replace("def total", "prices =").replace("8", "7"), "wrong_pointer"),
        (POINTER.replace("def total", "subtotal").replace("8", "1"), "wrong_pointer"),
        ("[↑7L same as msg 0: 'def total(order, ...']", "lost_text"),
        ("[7 duplicate lines omitted]", "lost_text"),
        ("[8 duplicate lines omitted]", None),
        ("[1,008 lines omitted]", "lost_text"),
        ("[same as 'def total', 7 lines]", "lost_text"),
        ("... 8 lines omitted ...", None),
        ("Same as message 1.", None),
        (f"{CODE[0]}\n{CODE[1][:20]}... (see the file)", "lost_text"),
        (POINTER.replace("v1", "v2"), "wrong_pointer"),
        (f" {POINTER}", "wrong_pointer"),
        (f"\\{POINTER}", "wrong_pointer"),
        ("", "lost_text"),
        ("[...]", "lost_text"),
        (FILE.replace("+ taxes", "- taxes"), "lost_text"),
        (FILE.replace("    ", "\t"), "lost_text"),
        ("\n".join(reversed(CODE)), "lost_text"),
    ],
)
def test_what_may_stand_for_a_repeat(text, kind):
    assert judged([tool(FILE), tool(FILE)], [tool(FILE), tool(text)]) == kind


def test_another_programs_pointer_needs_its_lines_whole_and_above():
    assert judged([tool(FILE), tool(FILE)], [tool("[see below]"), tool(FILE)]) == "lost_text"
    assert judged([tool(FILE), tool(f"{FILE}\nnew")], [tool(FILE), tool("[see above]")]) == "lost_text"
    assert (
        judged([tool(FILE), tool(f"{CODE[3]}\n{CODE[0]}")], [tool(FILE), tool("[see above]")]) == "lost_text"
    )
    old = [tool(numbered(CODE, 1)), tool(numbered(CODE, 4))]
    assert judged(old, [old[0], tool("[↑8L same as msg 0 +3L]")]) is None
    assert judged(old, [old[0], tool("[↑8L same as msg 0]")]) == "lost_text"
    edited = [tool("see(above, 1)"), tool("see(above, 2)")]
    assert judged([edited[0]] * 2, edited) == "lost_text"


@pytest.mark.parametrize(
    ("line", "edited"),
    [
        ("status: paid", "status: refunded"),
        ("next = node.next", "previous = node.next"),
        ("</output>", "</ou [rest omitted]"),
        ("[finished in 2s]", "[fini [rest omitted]"),
        ("(paid)", "(refunded)"),
        ('{"status": "ok"}', '{"error": "bad message"}'),
        ("[1, 2, 3, 4]", "[1, 2, others omitted]"),
        ("[INFO] wrote [orders.py]", "[see] wrote [orders.py]"),
        ("(1, see 2)", "(3, see 4)"),
    ],
)
def test_an_edit_of_a_repeated_line_is_no_pointer(line, edited):
    assert judged([tool(line)] * 2, [tool(line), tool(edited)]) == "lost_text"


def test_cache_control_is_a_mark_on_a_tool_or_block_and_data_within_one():
    def request(mark=None, **data):
        marks = {"cache_control": mark} if mark else {}
        call = {"type": "tool_use", "id": "a", "name": "put", "input": {"name": "f", **data}, **marks}
        return {
            "messages": [{"role": "assistant", "content": [call]}],
            "tools": [{"name": "put", "input_schema": {"properties": {"name": {}, **data}}, **marks}],
        }

    assert compare(request(), request({"type": "ephemeral"})) == compare(request(), request())
    old = request(cache_control="no-store")
    for key in old:
        for other in (request(), request(cache_control="public")):
            for pair in ((old, old | {key: other[key]}), (old | {key: other[key]}, old)):
                with pytest.raises(ViolationError):
                    compare(*pair)


@pytest.mark.parametrize(
    "more",
    [
        {"tools": [{"name": "a"}]},
        {"messages": [user("Bye")]},
        {"previous_response_id": "r"},
        {"truncation": "auto"},
    ],
)
def test_a_subject_may_not_add_tools_history_or_trimming(more):
    with pytest.raises(ViolationError):
        compare({"input": "Hello"}, {"input": "Hello", **more})


@pytest.mark.parametrize("name", [name for name in STAYING if name != "a user's words after a tool's"])
def test_a_pointer_where_text_must_stay_fails(name):
    old = STAYING[name]
    longest = max(map(json.dumps, texts_of(old) or ["x"]), key=len)
    if name == "program_anthropic":
        longest = json.dumps(old[-1]["content"][0]["content"])
    before, found, after = json.dumps(old).rpartition(longest)
    assert found
    assert judged(old, old) is None
    assert judged(old, json.loads(f'{before}"[see above]"{after}')) in ("lost_text", "protected_text")


def test_roles_order_and_tool_calls():
    call = {"id": "a", "type": "function", "function": {"name": "read", "arguments": "{}"}}
    old = [user("Read."), {"role": "assistant", "tool_calls": [call]}, tool(FILE), user("Thanks.")]
    for breaking in (
        lambda new: new.insert(1, new.pop(2)),
        lambda new: new.pop(),
        lambda new: new.append(user("More.")),
        lambda new: new[0].update(role="system"),
        lambda new: new[1]["tool_calls"][0]["function"].update(arguments="[see above]"),
        lambda new: new[2].update(tool_call_id="b"),
        lambda new: new[2].update(content=None),
    ):
        new = copy.deepcopy(old)
        breaking(new)
        assert judged(old, new) == "structure"
    assert judged(old, old[::-1]) == "lost_text"
    marked = user([{"type": "text", "text": "Thanks.", "cache_control": {"type": "ephemeral"}}])
    assert judged(old, [*old[:3], marked]) is None


@pytest.mark.parametrize(
    "more",
    [
        {"system": "Be brief."},
        {"instructions": "Be brief."},
        {"tools": [{"name": "a"}]},
        {"chat_template_kwargs": {"documents": [{"text": "a"}]}},
        {"response_format": {"type": "json_object"}},
        {"text": {"format": {"type": "json_object"}}},
        {"previous_response_id": "r"},
    ],
)
def test_the_rest_of_the_prompt_must_stay(more):
    with pytest.raises(ViolationError):
        compare({"input": "Hello", **more}, {"input": "Hello"})


def test_settings_may_change_and_are_named(tmp_path):
    request = {"model": "a", "text": {"verbosity": "low"}, "messages": [user("Hello")]}
    changed = request | {"model": "b", "text": {}, "system": "Be brief."}
    (tmp_path / "t.jsonl").write_text(json.dumps(request))
    report = audit.check_context(tmp_path / "t.jsonl", command=shlex.join(["echo", json.dumps(changed)]))
    assert report.verdict == "pass"
    assert report.notes[-1].endswith(": model, system, text.")


def test_another_programs_pointer_may_lead_to_the_system_prompt_and_ours_may_not():
    assert judged([tool(FILE)], [tool("[see above]")], system=FILE) is None
    assert judged([tool(FILE)], [tool(POINTER)], system=FILE) == "wrong_pointer"


@pytest.mark.parametrize("opening", ["\ud800 half a pair", "x" * 31 + ".", "wait.... or go"])
def test_our_whole_pointers_pass_whatever_they_quote(opening):
    old = [tool(f"{opening}\n{FILE}{end}") for end in (" one", " two", " two")]
    new = audit.dedup_messages(old)
    assert (new.replaced_count, judged(old, new)) == (1, None)


def test_a_value_that_is_no_number_equals_itself():
    assert judged(*[[user("Hello") | {"weight": float("nan")}]] * 2) is None


def test_pointers_into_turns_that_the_provider_may_drop_fail():
    assert judged([tool(FILE)] * 2, [tool(FILE), tool(POINTER)], truncation="auto") == "wrong_pointer"


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        ("cat; exit 3", "command_failed"),
        ("sed 1q", "bad_output"),
        ("cat; echo {1}", "bad_output"),
        ("cut -c2-", "bad_output"),
        ("""sed 's/^./{"messages": [], /'""", "bad_output"),
        ("""sed 's/^./{"top_p": NaN, /'""", "bad_output"),
    ],
)
def test_a_command_that_misbehaves_fails(command, kind):
    report = audit.check_context(TRANSCRIPT, command=command)
    assert (report.verdict, report.result["first_violation"]["kind"]) == ("fail", kind)


def test_what_cannot_be_checked_does_not_pass(tmp_path):
    assert_refused(run_audit("context", "-", stdin='{"prompt": "Hi"}\n'), "needs `messages`", "prompt")
    for line, said in [("", "no requests"), ('{"messages": [{"role": "user", "parts": []}]}', "neither")]:
        (tmp_path / "t.jsonl").write_text(line)
        with pytest.raises(audit.AuditError, match=said):
            audit.check_context(tmp_path / "t.jsonl")
    with pytest.raises(audit.AuditError, match="could not start"):
        audit.check_context(TRANSCRIPT, command="./no-such-program")
    (tmp_path / "t.jsonl").write_text('{"messages": []}')
    assert audit.check_context(tmp_path / "t.jsonl").verdict == "inconclusive"


@pytest.mark.parametrize(
    ("role", "stand_in"),
    [
        ("user", []),
        ("user", ["edited"]),
        ("user", ["[v1: 1 line as"]),
        ("user", ['[v1: 1 line as above from "nowhere"]']),
        ("assistant", ["[same as above]"]),
    ],
)
def test_a_difference_is_shown_among_its_neighbours(role, stand_in):
    old, new = (
        {"messages": [user("d"), {"role": role, "content": "\n".join(lines)}]}
        for lines in ("abcdefg", [*"abc", *stand_in, *"efg"])
    )
    with pytest.raises(ViolationError) as caught:
        compare(old, new)
    same = [(line, f"b'{text}'", f"b'{text}'", False) for line, text in enumerate("abcdefg", 1)]
    odd = 4, "b'd'", repr(stand_in[0].encode()) if stand_in else None, True
    assert [tuple(row.values()) for row in caught.value.context] == [*same[1:3], odd, *same[4:6]]
