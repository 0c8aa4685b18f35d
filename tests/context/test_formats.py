"""What must stay, and what must be found, in each message format and with both units."""

import json
import re
import warnings
from importlib.util import find_spec
from types import SimpleNamespace

import pytest

import audit
from audit.context.messages import texts_of
from tests.support import FIXTURES, require

ORDER = "\n".join(f"order {number} was paid, and waits at the side door" for number in range(1181, 1187))
PROGRAM = {"type": "program", "caller_id": "p"}
both_units = pytest.mark.parametrize("unit", ["message", "span"])


def sample(name):
    return json.loads((FIXTURES / "chat" / f"{name}.json").read_bytes())


def output(call, **more):
    return {"type": "function_call_output", "call_id": call, "output": ORDER, **more}


def call(name, **more):
    return {"type": "function_call", "call_id": name, "name": "order", "arguments": "{}", **more}


def turn(role, content=ORDER, **more):
    return {"role": role, "content": content, **more}


def said(**more):
    return turn("assistant", [{"type": "output_text", "text": ORDER, **more}], type="message")


GO_ON = turn("user", "Go on.")
STAYING = {
    **{name: sample(name) for name in ("compaction", "program_anthropic", "annotations", "prefill")},
    "compaction item": [output("a"), {"type": "compaction", "encrypted_content": "x"}, output("b")],
    "compaction of turns": [turn("user"), turn("assistant", [{"type": "compaction"}]), turn("user")],
    "a program's call": [output("a"), call("b", caller=PROGRAM), output("b")],
    "a program's result": [output("a"), output("b", caller=PROGRAM)],
    "seen by a program only": [call("a", caller=PROGRAM), output("a"), call("b"), output("b")],
    "a program's chat call": [
        turn("tool", tool_call_id="a"),
        turn("assistant", None, tool_calls=[{"id": "b", "caller": {"type": "code_execution_20250825"}}]),
        turn("tool", tool_call_id="b"),
    ],
    "reasoning item": [said(), GO_ON, {"type": "reasoning", "encrypted_content": "x"}, said(), GO_ON],
    "signed chat turn": [turn("assistant"), turn("assistant", reasoning_details=[{"data": "x"}]), GO_ON],
    "cited item": [said(), said(annotations=[{"type": "url_citation"}]), GO_ON],
    "cited user text": [turn("user"), turn("user", [{"type": "text", "text": ORDER, "citations": [{}]}])],
    "prefilled item": [said(), GO_ON, said()],
    "a user's words after a tool's": [output("a"), turn("user")],
}


@both_units
@pytest.mark.parametrize("name", STAYING)
def test_what_stays(name, unit):
    assert audit.dedup_messages(STAYING[name], unit=unit) == STAYING[name]


@both_units
def test_repeats_after_a_compaction_and_of_direct_calls_are_found(unit):
    direct = call("c", caller={"type": "direct"})
    messages = [output("a"), {"type": "compaction"}, output("b"), direct, output("c")]
    shorter = audit.dedup_messages(messages, unit=unit)
    assert shorter[:4] == messages[:4]
    assert shorter.replaced_count == 1


def test_an_assistants_turn_is_replaced_whole_but_never_by_spans():
    messages = [said(), {"type": "reasoning"}, GO_ON, said(), GO_ON]
    assert audit.dedup_messages(messages).replaced_count == 1
    assert audit.dedup_messages(messages, unit="span") == messages


@pytest.mark.parametrize(("unit", "count"), [("message", 3), ("span", 5)])
def test_the_outputs_of_other_tools(unit, count):
    assert audit.dedup_messages(sample("other_outputs"), unit=unit).replaced_count == count


@both_units
def test_two_histories_give_two_outputs(unit):
    first, second = (audit.dedup_messages(sample(f"same_pointer_{n}"), unit=unit) for n in (1, 2))
    assert first.replaced_count == second.replaced_count == 1
    assert first != second


def test_a_part_of_a_result_has_an_address_of_its_own():
    first, second = (texts_of(audit.dedup_messages(sample(f"same_pointer_{n}")))[-1] for n in (1, 2))
    assert "message 3 part 1 part 2 above" in first
    assert "message 3 part 2 above" in second


@both_units
def test_the_quote_fits_one_result(unit):
    *earlier, pointer = texts_of(audit.dedup_messages(sample("same_opening"), unit=unit))
    pieces = re.split(r"\.\.\.|…", pointer[pointer.index('"') + 1 : -2])
    assert [text for text in earlier if all(piece in text for piece in pieces)] == [earlier[1]]


@both_units
@pytest.mark.parametrize(
    "message",
    [
        pytest.param({"role": "user", "parts": [{"text": ORDER}]}, id="Gemini"),
        pytest.param(turn("user", [{"text": ORDER}]), id="Bedrock"),
        pytest.param(turn("user", [{"toolResult": {"content": [{"text": ORDER}]}}]), id="Bedrock's result"),
        pytest.param({"type": "human", "content": ORDER}, id="LangChain's dict"),
        pytest.param(SimpleNamespace(type="tool", content=ORDER), id="LangChain's object"),
        pytest.param({"from": "human", "value": ORDER}, id="ShareGPT"),
        pytest.param({"role": "assistant", "blocks": [{"text": ORDER}]}, id="LlamaIndex's dict"),
    ],
)
def test_another_format_gets_a_warning(message, unit):
    with pytest.warns(UserWarning, match="2 of 2 messages.*neither OpenAI's nor Anthropic's"):
        assert audit.dedup_messages([message, message], unit=unit) == [message, message]


@both_units
def test_the_sdks_objects_are_compared_and_stay_fit_to_send(unit):
    from openai.types.responses import ResponseFunctionToolCall
    from openai.types.responses.response_input_item import FunctionCallOutput

    asking = ResponseFunctionToolCall(**call("b"))
    messages = [FunctionCallOutput(**output("a")), asking, FunctionCallOutput(**output("b"))]
    with warnings.catch_warnings(action="error"):
        shorter = audit.dedup_messages(messages, unit=unit)
    assert shorter[1] is asking
    assert shorter.replaced_count == 1
    assert set(shorter[2]) == {"type", "call_id", "output"}
    assert messages[2].output == ORDER
    hidden = [output("a"), ResponseFunctionToolCall(**call("b", caller=PROGRAM)), output("b")]
    assert audit.dedup_messages(hidden, unit=unit) == hidden


@pytest.mark.slow
def test_llama_indexs_messages_get_a_warning():
    require(find_spec("llama_index"), "llama-index-core is not installed")
    from llama_index.core.llms import ChatMessage

    messages = [ChatMessage(role=role, content=ORDER) for role in ("user", "assistant", "tool")]
    with pytest.warns(UserWarning, match="3 of 3 messages"):
        assert audit.dedup_messages(messages, unit="span") == messages
