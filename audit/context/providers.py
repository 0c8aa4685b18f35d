"""What a request asks its provider to do with the conversation, as far as that bears on pointers."""

import re
from typing import Any

Request = dict[str, Any]

_CLAUDE = re.compile(r"claude|\b(?:opus|sonnet|haiku|fable|mythos)\b", re.I)
# Models before Claude 5 think only when the request asks for it. Later ones think unless it forbids that.
_THINKS_ONLY_IF_ASKED = re.compile(r"\b(?:claude|opus|sonnet|haiku)[-_. ]v?[1-4](?![0-9])", re.I)


def has_stored_history(request: Request, messages: list[dict[str, Any]]) -> bool:
    """True if the provider holds part of the prompt.

    Lines that are not in the request could make a quote ambiguous, and a program's call could be there.
    """
    if isinstance(request.get("prompt"), dict) or _names_gemini_cache(request):
        return True
    return any(map(request.get, ("previous_response_id", "conversation", "thread"))) or any(
        message.get("type") == "item_reference" or (len(message) == 1 and "id" in message)
        for message in messages
    )


def _names_gemini_cache(request: Request) -> bool:
    """Google's own place for the name is `extra_body.google`. Clients and gateways leave out either level."""
    holder: Any = request
    for key in ("extra_body", "google"):
        if holder.get("cached_content") or holder.get("cachedContent"):
            return True
        if isinstance(holder.get(key), dict):
            holder = holder[key]
    return bool(holder.get("cached_content") or holder.get("cachedContent"))


def lets_provider_trim(request: Request) -> bool:
    """True if the provider may drop old turns, and with them the lines that a pointer leads to."""
    if request.get("truncation") not in (None, "disabled"):
        return True
    # OpenRouter has the first two, and vLLM the third.
    if request.get("transforms") or _has_compression_plugin(request) or request.get("truncate_prompt_tokens"):
        return True
    management = request.get("context_management")
    edits = management.get("edits") if isinstance(management, dict) else management
    if not isinstance(edits, list):
        return bool(edits)
    # No pointer leads into thinking.
    return not all(isinstance(edit, dict) and "clear_thinking" in str(edit.get("type")) for edit in edits)


def _has_compression_plugin(request: Request) -> bool:
    plugins = request.get("plugins")
    return isinstance(plugins, list) and any(
        isinstance(one, dict) and one.get("id") == "context-compression" and one.get("enabled") is not False
        for one in plugins
    )


def may_start_thinking(request: Request) -> bool:
    """True if the reply could hold a thinking block, which Anthropic binds to the messages as we sent them.

    This must be known before the first such block. Once one rests on shortened messages, the API refuses
    every later request that has the original ones.
    """
    thinking = request.get("thinking")
    if isinstance(thinking, dict):
        return thinking.get("type") != "disabled"
    model = request.get("model")
    if not isinstance(model, str) or not _CLAUDE.search(model):
        return False
    # Gateways that speak OpenAI's format turn thinking on by these.
    is_asked = request.get("reasoning") or request.get("reasoning_effort") or "thinking" in model
    return bool(is_asked) or not _THINKS_ONLY_IF_ASKED.search(model)
