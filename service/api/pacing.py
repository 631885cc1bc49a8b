"""The API shares its event loop and its interpreter with the control loop. This keeps its share small."""

import asyncio
import gc
import sys

from anyio.to_thread import current_default_thread_limiter
from starlette.types import ASGIApp, Receive, Scope, Send

THREADS = 2  # with one, a long query would block all others
SWITCH_S = 0.001  # each may keep the interpreter this long whenever the event loop lets go of it; the default is 5 ms


def shorten_pauses() -> None:
    """For the whole process, once it has started up.

    Long replies set off full garbage collections, which would stop everything to walk through all imported modules.
    """
    sys.setswitchinterval(SWITCH_S)
    gc.collect()
    gc.freeze()


class Turnstile:
    """Lets one request begin in each turn of the event loop.

    A timer that falls due waits for the turn in progress. Left alone, fifty clients would put fifty requests into one.
    Nothing is held while a request runs, so a slow client or a slow query keeps nobody out.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._turn = app, asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        current_default_thread_limiter().total_tokens = THREADS
        async with self._turn:
            await asyncio.sleep(0)
        await self._app(scope, receive, send)
