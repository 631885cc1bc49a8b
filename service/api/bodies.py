"""Limits on a request's body. It is read whole before any route runs, so a refused one changes nothing."""

import asyncio

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST_BODY = 2**20
PATIENCE_S = 60.0


class BodyLimits:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            unread: list[Message] = [{"type": "http.request", "body": await _read(Request(scope, receive))}]
        except ClientDisconnect:
            return
        except HTTPException as refusal:
            await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(scope, receive, send)
            return

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send)


async def _read(request: Request) -> bytes:
    too_large = HTTPException(413, f"The body is over {LARGEST_BODY:,} bytes. Send less at a time")
    declared, body = request.headers.get("content-length", ""), bytearray()
    if declared.isdecimal() and int(declared) > LARGEST_BODY:
        raise too_large
    try:
        async with asyncio.timeout(PATIENCE_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > LARGEST_BODY:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, f"The body took over {PATIENCE_S:g} s", {"Connection": "close"}) from None
    return bytes(body)
