"""A POST that reaches its own server or fails."""

import base64
import email.utils
import http.client
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping
from datetime import UTC

from pmu_app.outputs.servers.link import TIMEOUT_S, Rejected, TooLarge, Unreachable, describe_failure, tls_context
from pmu_app.settings.servers import HttpServer
from pmu_app.settings.version import version

# The others of the 400s can be mended at the server, such as a database that has not been created yet.
_NEVER_TAKEN = (400, 415, 422)
_TOO_LARGE = 413
_HINTS = {401: "Check the credentials", 403: "Check the credentials", 404: "Check the address"}
_THIS_COMPUTER = ("localhost", "127.0.0.1", "::1")


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and hand the credentials to another server."""

    def redirect_request(self, *_: object) -> None:
        return None


class Poster:
    def __init__(self, server: HttpServer, path: str, query: str, content_type: str, token_kind: str) -> None:
        path, query = (urllib.parse.quote(text, safe="/%&=+:@,;$!*'()?") for text in (path, query))
        self._url = urllib.parse.urlunsplit((server.parts.scheme, server.host, path, query, ""))
        self._headers = {"Content-Type": content_type, "User-Agent": f"desktop-pmu/{version()}"}
        if server.token:
            self._headers["Authorization"] = f"{token_kind} {server.token}"
        elif any(server.credentials):
            self._headers["Authorization"] = f"Basic {base64.b64encode(':'.join(server.credentials).encode()).decode()}"
        handlers: list[urllib.request.BaseHandler] = [_NoRedirects()]
        if context := tls_context(server):
            handlers.append(urllib.request.HTTPSHandler(context=context))
        if server.parts.hostname in _THIS_COMPUTER:
            handlers.append(urllib.request.ProxyHandler({}))
        self._opener = urllib.request.build_opener(*handlers)

    def post(self, text: str, headers: Mapping[str, str] | None = None) -> None:
        try:
            try:
                request = urllib.request.Request(self._url, text.encode(), {**self._headers, **(headers or {})})
                self._opener.open(request, timeout=TIMEOUT_S).close()
            except urllib.error.HTTPError as error:
                with error:
                    said = error.read(4096).decode(errors="replace").strip()
                # A page of HTML says no more than its status.
                said = "" if said.startswith("<") or error.code in (401, 403) else said
                words = ". ".join(filter(None, (f"{error.code} {error.reason}", _HINTS.get(error.code), said)))
                if error.code in (_TOO_LARGE, *_NEVER_TAKEN):
                    raise (TooLarge if error.code == _TOO_LARGE else Rejected)(words) from None
                raise Unreachable(words, _seconds_until(error.headers.get("Retry-After", ""))) from None
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise Unreachable(describe_failure(cause)) from None


def _seconds_until(retry_after: str) -> float:
    """The header holds seconds or a date. Zero if it holds neither."""
    if re.fullmatch(r"\s*\d{1,9}(\.\d+)?\s*", retry_after, re.ASCII):
        return float(retry_after)
    try:
        moment = email.utils.parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return max(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time(), 0.0)
