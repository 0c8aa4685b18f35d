"""An input at an https:// URL."""

import os
import time
from http import HTTPStatus
from pathlib import Path

import requests
import urllib3

from audit.errors import AuditError
from audit.progress import Progress
from audit.urls import without_secrets

_ATTEMPTS_MAX = 4
_FIRST_PAUSE_SECONDS = 0.25
_TIMEOUT_SECONDS = 60
_BLOCK_BYTES = 1 << 20


class _PassingError(Exception):
    """A failure after which another attempt may succeed."""


def download(url: str, target: Path) -> None:
    """Saves the URL's content. The library's messages are dropped, as they quote the URL's signature."""
    for attempt in range(_ATTEMPTS_MAX):
        time.sleep(_FIRST_PAUSE_SECONDS * (2**attempt - 1))
        try:
            return _download(url, target)
        except requests.exceptions.SSLError:
            raise _refusal(url, "its certificate is not trusted; SSL_CERT_FILE can name its root") from None
        except (requests.ConnectionError, requests.Timeout, urllib3.exceptions.HTTPError):
            cause = "the connection failed, or was lost"
        except requests.RequestException as error:
            raise _refusal(url, type(error).__name__) from None
        except _PassingError as error:
            cause = str(error)
    raise _refusal(url, f"{cause}, {_ATTEMPTS_MAX} times")


def _download(url: str, target: Path) -> None:
    with requests.get(
        url,
        headers={"Accept-Encoding": "identity"},
        stream=True,
        timeout=_TIMEOUT_SECONDS,
        verify=os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("SSL_CERT_FILE") or True,
    ) as reply:
        said = f"the server answered {reply.status_code}"
        if reply.status_code in (HTTPStatus.TOO_MANY_REQUESTS, *range(500, 600)):
            raise _PassingError(said)
        if reply.status_code != HTTPStatus.OK:
            raise _refusal(url, said)
        is_page = reply.headers.get("Content-Type", "").startswith("text/html")
        if is_page and not without_secrets(url).endswith((".html", ".htm")):
            raise _refusal(url, "it is a web page; give the URL of the raw file")
        size = reply.raw.length_remaining
        with target.open("wb") as copy, Progress("downloading", size, "bytes", ticks=True) as progress:
            # As it was sent: a compressed file is known by its first bytes.
            for block in reply.raw.stream(_BLOCK_BYTES, decode_content=False):
                progress.advance(copy.write(block))


def _refusal(url: str, cause: str) -> AuditError:
    return AuditError(f"cannot read {without_secrets(url)}: {cause}")
