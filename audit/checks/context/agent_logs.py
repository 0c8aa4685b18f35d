"""Rebuilds conversations from the files that Claude Code, Codex and SWE-agent write."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from audit.checks.context.conversation import Conversation, Usage, is_by_model
from audit.errors import AuditError

Record = dict[str, Any]
# A log's records, each with the number of its line.
Numbered = Iterable[tuple[int, Record]]
Reader = Callable[[str, Numbered], Iterable[Conversation]]

_CLAUDE_CODE_KEYS = {"uuid", "sessionId", "session_id", "leafUuid", "messageId", "message"}
# The rest of a message is the agent's own bookkeeping, which it does not send.
_SENT_KEYS = ("role", "content", "tool_calls", "tool_call_id", "thinking_blocks")


def reader_for(first: Record) -> Reader | None:
    """The reader of a log that begins with this record, or None if it is no agent's log."""
    if str(first.get("trajectory_format")).startswith("mini-swe-agent") or (
        "messages" not in first and "input" not in first and {"history", "trajectory"} & first.keys()
    ):
        return _swe_agent
    if "messages" in first or "input" in first:
        return None
    if (
        {"type", "payload"} <= first.keys()
        or "record_type" in first
        or {"id", "instructions"} <= first.keys()
    ):
        return _codex
    return _claude_code if "type" in first and _CLAUDE_CODE_KEYS & first.keys() else None


def _swe_agent(source: str, records: Numbered) -> Iterator[Conversation]:
    for line, record in records:
        history = record.get("history", record.get("messages"))
        if not isinstance(history, list) or not all(isinstance(message, dict) for message in history):
            raise AuditError(
                f"{source}: the trajectory has no `history`, the list of messages that were sent"
            )
        # mini-swe-agent ends with a record of how the run ended.
        sent = [message for message in history if message.get("role") != "exit"]
        messages = [{key: one[key] for key in _SENT_KEYS if one.get(key) is not None} for one in sent]
        yield Conversation({"messages": messages}, source, line)


def _claude_code(source: str, records: Numbered) -> list[Conversation]:
    """The records form a tree. A compaction or a subagent starts a new root, and a rewind starts a branch."""
    conversations: list[Conversation] = []
    # The conversation of each record, and the number of messages that it had with that record.
    places: dict[str, tuple[Conversation, int]] = {}
    # The conversation that a record joins if it names no known parent, for the main agent and each other.
    latest: dict[str, Conversation] = {}
    for line, record in records:
        message = record.get("message") if record.get("type") in ("user", "assistant") else None
        uuid = record.get("uuid")
        if (message is None and uuid is None) or str(uuid) in places:
            continue
        agent = repr([record.get(key) or None for key in ("isSidechain", "agentId", "parent_tool_use_id")])
        is_root = record.get("parentUuid", "") is None or record.get("subtype") == "compact_boundary"
        conversation, length = places.get(str(record.get("parentUuid")), (latest.get(agent), None))
        if conversation is None or is_root:
            conversations.append(conversation := Conversation({"messages": []}, source, line))
        elif _is_prompt(record) and length is not None and length < len(conversation.request["messages"]):
            conversations.append(conversation := _branch(conversation, "messages", length, line))
        if message is not None:
            _add_claude_message(conversation, message, record["type"], f"{source}:{line}")
        latest[agent] = conversation
        if uuid is not None:
            is_aside = message is None and length is not None and not is_root
            places[str(uuid)] = (
                conversation,
                (length or 0) if is_aside else len(conversation.request["messages"]),
            )
    return [one for one in conversations if one.request["messages"]]


def _is_prompt(record: Record) -> bool:
    """True for what a user typed. The results of parallel tool calls branch too, but all of them are sent."""
    message = record.get("message")
    if record.get("type") != "user" or record.get("isMeta") or not isinstance(message, dict):
        return False
    return not any(_member(block, "type") == "tool_result" for block in _blocks(message.get("content")))


def _add_claude_message(conversation: Conversation, message: Any, role: str, where: str) -> None:
    if not isinstance(content := _member(message, "content"), str | list):
        raise AuditError(f"{where}: this record of a Claude Code log has no message with content")
    request, messages = conversation.request, conversation.request["messages"]
    # The log has a record for each block, and the API takes neighbours of one role for one turn.
    if messages and messages[-1]["role"] == role:
        messages[-1] = {"role": role, "content": _blocks(messages[-1]["content"]) + _blocks(content)}
    else:
        messages.append({"role": role, "content": content})
    if role != "assistant":
        return
    if isinstance(model := message.get("model"), str) and model != "<synthetic>":
        request["model"] = model
    if any("thinking" in str(_member(block, "type")) for block in _blocks(content)):
        # The log lacks the request's settings, but this one shows in the reply.
        request["thinking"] = {"type": "adaptive"}
    counted = message.get("usage")
    uncached = _count(counted, "input_tokens") + _count(counted, "cache_creation_input_tokens")
    usage = Usage(uncached, _count(counted, "cache_read_input_tokens"), _count(counted, "output_tokens"))
    if any(usage):
        conversation.usage[len(messages) - 1] = usage


def _blocks(content: Any) -> list[Any]:
    return content if isinstance(content, list) else [{"type": "text", "text": content}]


def _codex(source: str, records: Numbered) -> list[Conversation]:
    """Older logs hold the items of Responses as they are, and newer ones wrap each in a `payload`."""
    conversations = [Conversation({"input": []}, source, 1)]
    reply_start = 0
    for line, record in records:
        conversation = conversations[-1]
        request, items = conversation.request, conversation.request["input"]
        kind, payload = record.get("type"), record.get("payload", record)
        if not isinstance(payload, dict):
            raise AuditError(f"{source}:{line}: the payload of this record of a Codex log is no object")
        event = payload.get("type") if kind == "event_msg" else None
        if kind in ("session_meta", "turn_context", None):
            base = payload.get("base_instructions") or payload.get("instructions")
            found = {"instructions": _member(base, "text") or base, "model": payload.get("model")}
            request |= {key: value for key, value in found.items() if isinstance(value, str)}
        elif kind == "compacted":
            summary = {"role": "user", "content": str(payload.get("message"))}
            kept = payload.get("replacement_history")
            items = list(filter(_is_sent, kept)) if isinstance(kept, list) else [summary]
            conversations.append(Conversation({**request, "input": items}, source, line))
            reply_start = 0
        elif event == "thread_rolled_back":
            prompts = [at for at, item in enumerate(items) if item.get("role") == "user"]
            if dropped := prompts[max(0, len(prompts) - _count(payload, "num_turns")) :]:
                conversations.append(_branch(conversation, "input", dropped[0], line))
                reply_start = 0
        elif event == "token_count":
            counted = _member(payload.get("info"), "last_token_usage")
            cached = _count(counted, "cached_input_tokens")
            if total := _count(counted, "input_tokens"):
                conversation.usage[reply_start] = Usage(
                    total - cached, cached, _count(counted, "output_tokens")
                )
        elif (kind == "response_item" or payload is record) and _is_sent(payload):
            if is_by_model(payload) and not (items and is_by_model(items[-1])):
                reply_start = len(items)
            # Some versions log an output together with whether the call went well.
            output = _member(payload.get("output"), "content")
            items.append(payload if output is None else {**payload, "output": output})
    return [one for one in conversations if one.request["input"]]


def _is_sent(item: Any) -> bool:
    return isinstance(item, dict) and item.get("type") != "ghost_snapshot"


def _branch(conversation: Conversation, key: str, length: int, line: int) -> Conversation:
    """A new conversation that begins with the first `length` messages of this one."""
    request = {**conversation.request, key: conversation.request[key][:length]}
    usage = {end: one for end, one in conversation.usage.items() if end < length}
    return Conversation(request, conversation.source, line, usage)


def _member(holder: Any, name: str) -> Any:
    return holder.get(name) if isinstance(holder, dict) else None


def _count(holder: Any, name: str) -> int:
    """A number that a log records, or 0 where it is missing or was redacted."""
    value = _member(holder, name)
    return value if type(value) is int and value > 0 else 0
