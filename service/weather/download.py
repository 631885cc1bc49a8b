"""One GET, bounded in time and in size. No failure quotes the URL or the reply, since either may hold the key."""

import asyncio
import ssl
import zlib
from collections.abc import Mapping
from contextlib import aclosing
from dataclasses import dataclass
from typing import Literal

import httpx

PATIENCE_S = 90.0  # of real time, for the whole exchange
MOST_BYTES = 500_000  # as sent and as unpacked. The longest true reply, MET Norway's complete one, has a fifth of that
MOST_REDIRECTS = 3
GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS

Problem = Literal["unreachable", "slow", "too_large", "broken", "empty", "refused", "throttled", "failed", "no_contact"]


class FeedError(Exception):
    """`status` and `headers` are the reply's, if that was an HTTP error."""

    def __init__(self, problem: Problem, status: int | None = None, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(problem)
        self.problem, self.status, self.headers = problem, status, headers or {}


@dataclass(frozen=True)
class Reply:
    status: int  # a success, or 304
    headers: Mapping[str, str]
    body: bytes


async def download(url: httpx.URL, headers: Mapping[str, str], tls: ssl.SSLContext) -> Reply:
    """Redirects are followed here, since httpx would read each one's body, however long."""
    try:
        async with asyncio.timeout(PATIENCE_S), httpx.AsyncClient(verify=tls, timeout=None) as client:
            request = client.build_request("GET", url, headers={**headers, "Accept-Encoding": "gzip"})
            for _ in range(MOST_REDIRECTS + 1):
                async with aclosing(await client.send(request, stream=True)) as reply:
                    if reply.next_request is None:
                        return await _read(reply)
                    request = reply.next_request
            raise FeedError("failed", reply.status_code)
    except TimeoutError:
        raise FeedError("slow") from None
    except (zlib.error, httpx.InvalidURL, UnicodeError):
        raise FeedError("broken") from None
    except (httpx.HTTPError, OSError):
        raise FeedError("unreachable") from None


async def _read(reply: httpx.Response) -> Reply:
    status = reply.status_code
    if status == httpx.codes.NOT_MODIFIED:
        return Reply(status, reply.headers, b"")
    if not reply.is_success:
        refused: Problem = "throttled" if status == httpx.codes.TOO_MANY_REQUESTS else "refused"
        raise FeedError(refused if reply.is_client_error else "failed", status, reply.headers)
    if int(reply.headers.get("Content-Length", 0)) > MOST_BYTES:
        raise FeedError("too_large")
    body = bytearray()
    async for chunk in reply.aiter_raw():
        body += chunk
        if len(body) > MOST_BYTES:
            raise FeedError("too_large")
    packed = reply.headers.get("Content-Encoding", "").lower() in ("gzip", "deflate")
    unpacked = zlib.decompressobj(GZIP_OR_ZLIB).decompress(body, MOST_BYTES + 1) if packed else bytes(body)
    if len(unpacked) > MOST_BYTES:
        raise FeedError("too_large")
    return Reply(status, reply.headers, unpacked)
