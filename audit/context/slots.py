"""Finds the texts in OpenAI's and Anthropic's messages, and says what may be done with each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

Voice = Literal["system", "user", "assistant", "tool"]
# The keys and positions that lead from the list of messages to a text.
Route = tuple[Any, ...]

_VOICE_OF_ROLE: dict[str, Voice] = {
    "system": "system",
    "developer": "system",
    "user": "user",
    "assistant": "assistant",
    "tool": "tool",
    "function": "tool",
}
_TEXT_TYPES = ("text", "input_text", "output_text")
_OUTPUT_TYPES = (
    "function_call_output",
    "custom_tool_call_output",
    "shell_call_output",
    "local_shell_call_output",
    "apply_patch_call_output",
)
_DOCUMENT_TYPES = ("document", "search_result")
_COMPACTION_TYPES = ("compaction", "compaction_summary", "context_compaction")
# Providers want the turn around signed reasoning back as they sent it, and a citation counts characters.
_SIGNED_TYPES = ("thinking", "redacted_thinking")
_SEALING_KEYS = {"annotations", "citations", "thinking_blocks", "reasoning_details", "extra_content"}
_LANGCHAIN_TYPES = ("human", "ai", "system", "tool", "function", "chat", "constructor", "AIMessageChunk")


class Slot(NamedTuple):
    """A text that the model sees."""

    route: Route
    text: str
    voice: Voice
    # The voice, or "document", or for Responses' special tools the item's type.
    kind: str
    # Where it is, in words.
    address: str
    is_replaceable: bool

    @property
    def takes_spans(self) -> bool:
        """A model imitates its own turns, and a pointer in a command that it wrote would be run as it is."""
        return self.is_replaceable and self.voice != "assistant"

    @property
    def is_document(self) -> bool:
        return self.kind == "document"


class Slots:
    """All texts of a conversation, in order. The results that a program reads are not among them."""

    def __init__(self, messages: Sequence[Any]) -> None:
        # A provider drops all that precedes a compaction, so each begins a new window.
        self.windows: list[list[Slot]] = [[]]
        # The numbers of the messages in a format that is not read.
        self.unread: list[int] = []
        # Whether a turn holds one of Anthropic's thinking blocks, in its own format or a gateway's.
        self.has_thinking = False
        self._program_calls: set[str] = set()
        self._follows_reasoning = False
        for position, message in enumerate(messages):
            if not (isinstance(message, dict) or hasattr(message, "role") or hasattr(message, "type")):
                raise TypeError(
                    f"message {position + 1} is a {type(message).__name__}, not a dict with a role"
                )
            self._read_message(message, position, position == len(messages) - 1)

    def all(self) -> list[Slot]:
        return [slot for window in self.windows for slot in window]

    def _read_message(self, original: Any, position: int, is_last: bool) -> None:
        message = original if type(original) is dict else _fields(original)
        kind, role = message.get("type"), message.get("role")
        voice = _VOICE_OF_ROLE.get(role) if isinstance(role, str) else None
        if voice and kind in (None, "message") and "parts" not in message:
            # Both APIs require content of these voices, so the text of such a message is somewhere else.
            if "content" not in message and (voice in ("user", "tool") or "blocks" in message):
                self.unread.append(position + 1)
            self._read_turn(message, position, voice, is_last)
        elif kind in _COMPACTION_TYPES:
            self.windows.append([])
        elif kind == "reasoning":
            self._follows_reasoning = True
        elif kind in _OUTPUT_TYPES:
            self._follows_reasoning = False
            if not self._is_for_program(message, "call_id"):
                kind = "tool" if kind == "function_call_output" else kind
                slot = Slot((position, "output"), "", "tool", kind, f"message {position + 1}", True)
                self._read(message.get("output"), slot)
        elif kind not in (None, *_LANGCHAIN_TYPES) and "parts" not in message and (voice or role is None):
            self._is_for_program(message, "call_id")
        elif set(message) - {"type"} != {"id"}:  # A reference to a stored item may leave out its type.
            self.unread.append(position + 1)

    def _read_turn(self, message: Mapping[str, Any], position: int, voice: Voice, is_last: bool) -> None:
        content, calls = message.get("content"), message.get("tool_calls")
        if calls and isinstance(calls, list | tuple):
            for call in calls:
                self._is_for_program(_fields(call), "id")
        if voice == "tool" and self._is_for_program(message, "tool_call_id"):
            return
        stays = voice == "system" or _is_sealed(message)
        if voice == "assistant":
            self.has_thinking |= stays and _has_gateway_thinking(message)
            # The model goes on from a last turn of its own: a prefill.
            stays = stays or self._follows_reasoning or (is_last and not calls)
        else:
            self._follows_reasoning = False
        text = content if isinstance(content, str) else ""
        slot = Slot((position, "content"), text, voice, voice, f"message {position + 1}", not stays)
        if text is content:
            self.windows[-1].append(slot)
        else:
            self._read(content, slot)

    def _read(self, content: Any, slot: Slot, is_nested: bool = False) -> None:
        if isinstance(content, str):
            self.windows[-1].append(Slot(slot.route, content, *slot[2:]))
        elif isinstance(content, list | tuple):
            parts = list(map(_fields, content))
            is_signed = any(part.get("type") in _SIGNED_TYPES for part in parts)
            self.has_thinking |= is_signed
            for position, part in enumerate(parts):
                # The first part's address is its holder's, so that wrapping a string in a part (as adding
                # a cache mark requires) or appending a part changes no pointer.
                holder = f"{slot.address} part 1" if is_nested and slot.route[2] == 0 else slot.address
                address = f"{holder} part {position + 1}" if position else slot.address
                self._read_part(
                    part, slot._replace(route=(*slot.route, position), address=address), is_signed
                )

    def _read_part(self, part: Mapping[str, Any], slot: Slot, is_signed: bool) -> None:
        kind = part.get("type")
        if kind in _TEXT_TYPES:
            if isinstance(text := part.get("text"), str):
                is_free = slot.is_replaceable and not is_signed and not _is_sealed(part)
                self.windows[-1].append(Slot((*slot.route, "text"), text, *slot[2:5], is_free))
        elif kind == "tool_result":
            if not self._is_for_program(part, "tool_use_id"):
                inner = Slot((*slot.route, "content"), "", "tool", "tool", slot.address, slot.is_replaceable)
                self._read(part.get("content"), inner, is_nested=True)
        elif kind in _DOCUMENT_TYPES:
            self._read_document(part, slot)
        elif kind == "tool_use":
            self._is_for_program(part, "id")
        elif kind in _COMPACTION_TYPES:
            self.windows.append([])
        elif slot.kind == "shell_call_output":
            for stream in ("stdout", "stderr"):
                address = slot.address if stream == "stdout" else f"{slot.address} stderr"
                if isinstance(text := part.get(stream), str):
                    self._read(text, slot._replace(route=(*slot.route, stream), address=address))
        elif kind in (None, "tool-result") and slot.route[0] + 1 not in self.unread[-1:]:
            self.unread.append(slot.route[0] + 1)

    def _read_document(self, part: Mapping[str, Any], slot: Slot) -> None:
        """Reads a block of retrieved text. One that can be cited stays, as citations count characters."""
        can_be_cited = bool(_fields(part.get("citations")).get("enabled"))
        slot = slot._replace(kind="document", is_replaceable=slot.is_replaceable and not can_be_cited)
        holder, route = part, slot.route
        if part["type"] == "document":
            holder, route = _fields(part.get("source")), (*route, "source")
        key = "data" if holder.get("type") == "text" else "content"
        content = holder.get(key)
        if isinstance(content, str):
            self.windows[-1].append(slot._replace(route=(*route, key), text=content))
        for position, block in enumerate(map(_fields, content) if isinstance(content, list | tuple) else ()):
            if block.get("type") == "text":
                self._read_part(block, slot._replace(route=(*route, key, position)), is_signed=False)

    def _is_for_program(self, item: Mapping[str, Any], id_key: str) -> bool:
        """Whether running code made this call, or reads this result. Either of the two may say so."""
        call, caller = item.get(id_key), item.get("caller")
        is_marked = bool(caller) and _fields(caller).get("type") != "direct"
        if not isinstance(call, str):
            return is_marked
        if is_marked:
            self._program_calls.add(call)
        return call in self._program_calls


def _has_gateway_thinking(message: Mapping[str, Any]) -> bool:
    """True if LiteLLM or OpenRouter put a thinking block of Anthropic's into this turn."""
    details = message.get("reasoning_details")
    formats = (_fields(one).get("format") for one in details) if isinstance(details, list | tuple) else ()
    return bool(message.get("thinking_blocks")) or any(str(one).startswith("anthropic") for one in formats)


def _is_sealed(holder: Mapping[str, Any]) -> bool:
    return not _SEALING_KEYS.isdisjoint(holder) and any(map(holder.get, _SEALING_KEYS))


def _fields(value: Any) -> Mapping[str, Any]:
    """An SDK's object gives what its client would send. Any other gives nothing that could be replaced."""
    if type(value) is dict or isinstance(value, Mapping):
        return value
    if hasattr(value, "model_dump"):
        hidden = getattr(value, "__api_exclude__", None)
        if getattr(value, "type", None) not in _LANGCHAIN_TYPES:
            return dict(value.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=hidden))
    kind = getattr(value, "type", None)
    return {"type": None if kind in (*_TEXT_TYPES, "message") else kind}


def copied(value: Any) -> Any:
    """Unlike `deepcopy`, this parts a message that is in the list twice, and leaves SDKs' objects alone."""
    if isinstance(value, Mapping):
        return {name: copied(member) for name, member in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    return value


def with_texts(messages: Sequence[Any], texts: Iterable[tuple[Route, str]]) -> list[Any]:
    """The messages with these texts in place. What is not on a route is shared with the input."""
    output = list(messages)
    for route, text in texts:
        output[route[0]] = _with_text(output[route[0]], route[1:], text)
    return output


def _with_text(holder: Any, route: Route, text: str) -> Any:
    if not route:
        return text
    copy: Any = list(holder) if isinstance(holder, list | tuple) else dict(_fields(holder))
    copy[route[0]] = _with_text(copy[route[0]], route[1:], text)
    return tuple(copy) if isinstance(holder, tuple) else copy
