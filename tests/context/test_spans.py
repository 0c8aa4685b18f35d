import copy
import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import audit
from audit.context.messages import texts_of
from audit.context.slots import Slots
from tests.context.conversations import CODE, conversations, numbered, tool, user
from tests.support import FIXTURES

FILE = "\n".join(CODE)


def shorten(*messages, **options):
    shorter = audit.dedup_messages(messages, unit="span", **options)
    assert audit.restore_messages(json.loads(json.dumps(shorter))) == list(messages)
    return texts_of(shorter)


@pytest.mark.parametrize("role", [tool, user])
def test_a_file_that_is_read_again(role):
    assert shorten(role(FILE), role(f"$ cat\n{FILE}\n$")) == [
        FILE,
        '$ cat\n[v1: 8 lines as above from "def total"]\n$',
    ]


@pytest.mark.parametrize("form", ["{}:{}", "{:6}\t{}", "{:4}→{}", "{} | {}", "{}-{}\r"])
def test_lines_that_were_only_renumbered(form):
    pointer = shorten(tool(numbered(CODE, 5, form)), tool(numbered(CODE, 98, form)))[1]
    assert pointer.startswith("[v1: 8 lines as above, renumbered +93, from ")
    assert "\n" not in pointer


def test_a_changed_line_stays():
    changed = [*CODE[:4], "    discount = 0", *CODE[5:]]
    assert shorten(tool(FILE), tool("\n".join(changed)))[1].split("\n")[1:-1] == ["    discount = 0"]


def test_a_passage_that_repeats_within_one_text():
    assert shorten(user(f"{FILE}\n--\n{FILE}")) == [f'{FILE}\n--\n[v1: 8 lines as above from "def total"]']


def test_a_line_that_stands_twice_is_not_quoted():
    twice = {"role": "assistant", "content": CODE[0]}
    pointer = shorten(tool(FILE), twice, tool(FILE))[2]
    assert pointer == '[v1: 8 lines as above from 1 before "prices ="]'


def test_a_span_with_no_line_of_its_own_stays():
    assert shorten({"role": "system", "content": FILE}, tool(FILE), tool(FILE)) == [FILE, FILE]


def test_white_space_around_a_line_is_pythons():
    """Stored pointers and `audit context` go by it."""
    for char in map(chr, [*range(0x100), 0x1680, 0x180E, *range(0x2000, 0x2061), 0x3000, 0xFEFF]):
        messages = [tool(char + CODE[0]), tool("\n".join(CODE)), tool("\n".join(CODE))]
        shorter = audit.dedup_messages(messages, unit="span")
        assert ("def total" in shorter[2]["content"]) is not char.isspace(), ascii(char)
        assert audit.restore_messages(shorter) == messages


def test_messages_that_restore_to_many_times_their_size():
    assert len("".join(shorten(*[tool(FILE)] * 50))) < 10 * len(FILE)


def test_a_text_may_restore_to_nothing():
    shorter = [tool(f"\n{FILE}"), tool('[v1: 1 line as above from 1 before "def total"]')]
    assert audit.restore_messages(shorter)[1] == tool("")


def test_min_bytes():
    assert shorten(tool(FILE), tool(FILE), min_bytes=len(FILE) + 1) == [FILE, FILE]
    assert shorten(tool(FILE), tool(FILE), min_bytes=len(FILE)) != [FILE, FILE]


def test_text_that_holds_pointers_is_escaped():
    once = audit.dedup_messages([tool(FILE), tool(FILE)], unit="span")
    assert shorten(*once)[1] == "\\" + once[1]["content"]
    assert shorten(user("\\[v7: 2 lines")) == ["\\\\[v7: 2 lines"]
    assert shorten(user("[v1: notes] and [v1: 2 lines")) == ["[v1: notes] and [v1: 2 lines"]


@pytest.mark.parametrize(
    ("texts", "problem"),
    [
        (['[v1: 2 lines as above from "def total"]'], "message 1: .* fits no line"),
        ([FILE, FILE, '[v1: 2 lines as above from "def total"]'], "message 3: .* fits several lines"),
        ([FILE, '[v1: 9 lines as above from "def total"]'], "runs past"),
        ([FILE, '[v1: 3 lines as above from 1 before "def total"]'], "runs past"),
        ([f'{CODE[0]}\n[v1: 999999999 lines as above from "def total"]'], "runs past"),
        ([FILE, '[v2: 2 lines as above from "def total"]'], "another version"),
        ([FILE, '[v1: 2 lines as above from "def'], "damaged"),
    ],
)
def test_a_pointer_that_leads_nowhere_is_refused(texts, problem):
    with pytest.raises(ValueError, match=problem):
        audit.restore_messages(map(tool, texts))


def test_an_unknown_unit_is_refused():
    with pytest.raises(ValueError, match="'line'"):
        audit.dedup_messages([], unit="line")


def test_stored_pointers_of_version_1_restore():
    """Never remake this file: users keep such messages."""
    stored = json.loads((FIXTURES / "chat" / "spans-v1.json").read_bytes())
    assert audit.restore_messages(stored["shorter"]) == stored["original"]


def size(messages):
    return sum(len(slot.text.encode(errors="surrogatepass")) for slot in Slots(messages).all())


@settings(max_examples=300)
@given(st.integers().map(random.Random).map(conversations))
def test_it_restores_and_prefixes_are_stable(messages):
    before = copy.deepcopy(messages)
    shorter = audit.dedup_messages(messages, unit="span")
    assert messages == before
    assert audit.restore_messages(json.loads(json.dumps(shorter))) == messages
    assert shorter.bytes_saved == size(messages) - size(shorter)
    for end in range(len(messages)):
        assert audit.dedup_messages(messages[:end], unit="span") == shorter[:end]
    assert audit.restore_messages(audit.dedup_messages(shorter, unit="span")) == shorter


def test_the_random_conversations_reach_every_form_of_pointer():
    shorter = [audit.dedup_messages(conversations(random.Random(seed)), unit="span") for seed in range(100)]
    lines = [line for messages in shorter for text in texts_of(messages) for line in text.split("\n")]
    for form in ("renumbered +", "renumbered -", " before ", "…", "1 line "):
        assert any(line.startswith("[v1: ") and form in line for line in lines), form
    assert any(line.startswith("\\[v1: ") for line in lines)


def test_real_agent_runs(public_data):
    runs = json.loads((public_data / "agent" / "tau-bench-gpt-4o-airline.json").read_bytes())
    shorter = [audit.dedup_messages(run["traj"], unit="span") for run in runs]
    assert list(map(audit.restore_messages, shorter)) == [run["traj"] for run in runs]
    assert sum(messages.bytes_saved for messages in shorter) > 10_000
