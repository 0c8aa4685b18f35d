"""A model behind an OpenAI-compatible endpoint.

Retries are made here and not by the client, because an empty reply needs one too, and because an
interrupted run must stop waiting.
"""

import os
import random
import threading
from typing import Any
from urllib.parse import urlsplit

from audit.checks.quality.asking import CallError, Reply
from audit.checks.quality.examples import Chat
from audit.errors import AuditError, import_extra

KEY_VARIABLE = "OPENAI_API_KEY"

_FIRST_WAIT_SECONDS = 0.5
_WAIT_SECONDS_MAX = 60
_PASSING_STATUSES = (408, 409, 429)
_PROMPT_STATUSES = (400, 413, 422)
_KEY_STATUSES = (401, 403)
_MESSAGE_CHARS_MAX = 300
# A shorter key is a placeholder such as "EMPTY", which a reply may well hold as a word.
_SECRET_CHARS_MIN = 8


class _TryAgain(Exception):
    def __init__(self, message: str, seconds: float | None = None) -> None:
        super().__init__(message)
        self.seconds = seconds


def checked_url(base_url: str | None) -> str:
    """There is no default, so that prompts go only where the user said. It is saved, so it holds no key."""
    url = base_url or os.environ.get("OPENAI_BASE_URL")
    if not url:
        raise AuditError("say where the model is: --base-url URL for an endpoint, or --local")
    try:
        parts = urlsplit(url)
        is_web = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web or not url.isprintable():
        raise AuditError("--base-url takes an address such as http://localhost:11434/v1")
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise AuditError(f"--base-url may hold no password and no query; put the key in {KEY_VARIABLE}")
    return url.rstrip("/")


class Endpoint:
    def __init__(
        self, name: str, url: str, key_variable: str | None, window: int | None, retries: int, timeout: float
    ) -> None:
        self._openai = import_extra("openai", "openai", "an endpoint")
        self._name, self._url, self._window, self._retries = name, url, window, retries
        self._key_variable = key_variable or KEY_VARIABLE
        self._key = os.environ.get(self._key_variable, "").strip()
        # The name is not quoted: it may be the key itself, given by mistake.
        if key_variable and not self._key:
            raise AuditError("--api-key-env takes the name of a variable, and that one is not set")
        if not (self._key.isascii() and self._key.isprintable()):
            raise AuditError(f"the key in {self._key_variable} has characters that no key has")
        # The client insists on a key, which vLLM and Ollama do not need.
        self._client = self._openai.OpenAI(
            base_url=url, api_key=self._key or "none", max_retries=0, timeout=timeout
        )
        self._limit_name = "max_tokens"
        self.facts: dict[str, Any] = {"openai": self._openai.__version__}

    def ask(self, prompt: Chat, max_tokens: int, stop: threading.Event) -> Reply:
        tries = 0
        while True:
            tries += 1
            try:
                return self._reply(self._request(prompt, max_tokens), max_tokens)
            except _TryAgain as error:
                backoff = _FIRST_WAIT_SECONDS * 2 ** min(tries - 1, 10) * random.uniform(0.75, 1.25)
                seconds = min(backoff if error.seconds is None else error.seconds, _WAIT_SECONDS_MAX)
                if tries > self._retries or stop.wait(seconds):
                    raise CallError(f"{error} (tries: {tries})") from None

    def _request(self, prompt: Chat, max_tokens: int) -> Any:
        limit_name = self._limit_name
        try:
            return self._client.chat.completions.create(
                model=self._name, messages=prompt, temperature=0, **{limit_name: max_tokens}
            )
        except self._openai.APIStatusError as error:
            status, body = error.status_code, error.body
            detail = str(body.get("message", body) if isinstance(body, dict) else body or "no detail")
            # OpenAI's reasoning models take only the newer name, and some servers only the older.
            if status == 400 and limit_name == "max_tokens" and "max_completion_tokens" in detail:
                self._limit_name = "max_completion_tokens"
                return self._request(prompt, max_tokens)
            if status in _KEY_STATUSES:
                # The server's own words may quote a part of the key.
                raise CallError(f"HTTP {status}: access was refused; check {self._key_variable}") from None
            message = f"HTTP {status}: {self._quoted(detail)}"
            if status in _PASSING_STATUSES or status >= 500:
                raise _TryAgain(message, _seconds(error.response.headers.get("retry-after"))) from None
            raise CallError(message, is_prompt_at_fault=status in _PROMPT_STATUSES) from None
        except self._openai.APITimeoutError:
            raise _TryAgain("no reply in time; --timeout allows longer") from None
        except self._openai.APIConnectionError as error:
            raise _TryAgain(f"cannot reach {self._url}: {self._quoted(error.__cause__ or error)}") from None
        except UnicodeEncodeError:
            raise CallError("the prompt is not valid Unicode", is_prompt_at_fault=True) from None
        except (self._openai.APIError, ValueError):
            raise _TryAgain("the reply is not a chat completion") from None

    def _reply(self, response: Any, max_tokens: int) -> Reply:
        """The client does not check a reply's shape, and a router may send an error with status 200."""
        choices = getattr(response, "choices", None)
        if not isinstance(choices, list) or not choices:
            problem = getattr(response, "error", None)
            raise _TryAgain(self._quoted(problem) if problem else "the reply is not a chat completion")
        ending = getattr(choices[0], "finish_reason", None)
        text = getattr(getattr(choices[0], "message", None), "content", None)
        if isinstance(text, list):
            text = "".join(str(part.get("text", "")) for part in text if isinstance(part, dict))
        if ending in ("error", "content_filter"):
            raise _TryAgain(f"the provider broke off its reply ({ending})")
        if not isinstance(text, str) or not text.strip():
            if ending == "length":
                raise CallError(f"an empty reply: reasoning used all {max_tokens} tokens; raise --max-tokens")
            raise _TryAgain("an empty reply")
        count = getattr(getattr(response, "usage", None), "prompt_tokens", None)
        tokens = count if type(count) is int and count > 0 else None
        return Reply(
            text=self._hidden(text) if len(self._key) >= _SECRET_CHARS_MIN else text,
            truncated=tokens + max_tokens >= self._window if tokens and self._window else None,
            cut_short=ending == "length",
            prompt_tokens=tokens,
        )

    def _hidden(self, text: str) -> str:
        return text.replace(self._key, "[key]") if self._key else text

    def _quoted(self, problem: object) -> str:
        return " ".join(self._hidden(str(problem)).split())[:_MESSAGE_CHARS_MAX]


def _seconds(retry_after: str | None) -> float | None:
    """A date there is rare, and gets the ordinary backoff."""
    try:
        seconds = float(retry_after or "")
    except ValueError:
        return None
    return seconds if seconds >= 0 else None
