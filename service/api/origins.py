"""Keeps other web pages, open in an operator's browser, away from the service."""

import ipaddress
import re
from collections.abc import Collection

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_AUTHORITY = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+?)\.?)(?::\d{1,5})?")
# A route may send stricter ones. The inline script is that of /docs.
REPLY_HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def host_name(authority: str) -> str:
    """The name or address in a Host header, or nothing if that is malformed."""
    found = _AUTHORITY.fullmatch(authority.lower())
    return (found["v6"] or found["name"]) if found else ""


def is_loopback_name(authority: str) -> bool:
    name = host_name(authority)
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


class SameOrigin:
    """On loopback a read needs no token, so a page could read by pointing a name of its own at 127.0.0.1.

    Such a request carries that name as its Host. A page that asks across origins gives itself away by its Origin.
    """

    def __init__(self, app: ASGIApp, loopback_only: bool, names: Collection[str]) -> None:
        self._app, self._names = app, {host_name(name) for name in names}
        self._any_host = not loopback_only and not names

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in REPLY_HEADERS.items():
                    headers.setdefault(name, value)
                if scope["path"].startswith("/api/"):
                    headers.setdefault("Cache-Control", "no-store")
            await send(message)

        cause = self._objection(Headers(scope=scope))
        await (JSONResponse({"detail": cause}, 403) if cause else self._app)(scope, receive, send_with_headers)

    def _objection(self, headers: Headers) -> str | None:
        host, origin = headers.get("host", ""), headers.get("origin")
        if not (self._any_host or is_loopback_name(host) or host_name(host) in self._names):
            return f"Host: this service does not answer to {host[:100]!r}. If it should, start it with --allow-host"
        if origin is not None and origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}"):
            return f"Origin: a page of {origin[:100]!r} may not use this service. A proxy must pass Host on unchanged"
        return None
