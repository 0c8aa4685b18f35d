"""Where requests go, and what to say when they do not get there."""

import re
import urllib.request
from typing import NamedTuple

import aiohttp
from yarl import URL

from audit.errors import AuditError

# The end of a base URL that names the API's version, as `/v1` does, or Gemini's `/v1beta/openai`.
_VERSION = re.compile(r"(?:/v\d\w*(?:/openai)?|/endpoints/openapi)$")


class Upstream(NamedTuple):
    url: URL
    # The company's HTTP proxy that connections go through.
    forward_proxy: URL | None = None

    def url_for(self, path: str, query: str) -> URL:
        """The URL of a request. Only its path and query come from the client, so it cannot name a host."""
        base = self.url.raw_path.rstrip("/")
        # Clients and users differ on whether a base URL ends in a version. The upstream's is the one to use.
        if version := _VERSION.search(base):
            own = version[0] if path.startswith(f"{version[0]}/") else "/v1"
            path = path.removeprefix(own) if path.startswith(f"{own}/") else path
        return URL.build(
            scheme=self.url.scheme,
            authority=self.url.raw_authority,
            path=base + path,
            query_string=query,
            encoded=True,
        )

    def problem(self, error: Exception) -> str:
        """Why a call got no answer. It leaves out the error's own text, which could quote a key."""
        if isinstance(error, aiohttp.ClientHttpProxyError):
            return f"the forward proxy refused the connection with status {error.status}"
        if isinstance(error, aiohttp.ClientProxyConnectionError):
            return "the forward proxy cannot be reached"
        problem = f"the upstream gave no answer ({type(error).__name__})"
        if self.forward_proxy is None and _proxy_in_environment(self.url):
            problem += "; to connect through the proxy that the environment names, add --use-env-proxy"
        return problem


def upstream_at(address: str, use_env_proxy: bool) -> Upstream:
    """The upstream that the options name. The errors leave URLs out, as they may hold a key."""
    url = _http_url(address)
    if url is None:
        raise AuditError("--upstream takes a base URL that begins with http:// or https://")
    if url.user or url.password or url.query_string or url.fragment:
        raise AuditError("--upstream takes no user, password or query; the client sends those")
    if not use_env_proxy:
        return Upstream(url)
    variable = f"{url.scheme.upper()}_PROXY"
    if not urllib.request.getproxies_environment().keys() & {url.scheme, "all"}:
        raise AuditError(f"--use-env-proxy needs {variable}, which is not set")
    if (named := _proxy_in_environment(url)) is None:
        return Upstream(url)
    if (forward_proxy := _http_url(named if "://" in named else f"http://{named}")) is None:
        raise AuditError(f"{variable} must be a URL that begins with http:// or https://")
    return Upstream(url, forward_proxy)


def _proxy_in_environment(url: URL) -> str | None:
    """The proxy for this URL, unless NO_PROXY exempts its host.

    aiohttp's `trust_env` would find it too, but would also add the passwords in ~/.netrc to requests.
    """
    proxies = urllib.request.getproxies_environment()
    named = proxies.get(url.scheme) or proxies.get("all")
    return None if not named or urllib.request.proxy_bypass(f"{url.host}:{url.port}") else named


def _http_url(address: str) -> URL | None:
    try:
        url = URL(address)
    except ValueError:
        return None
    return url if url.scheme in ("http", "https") and url.host else None
