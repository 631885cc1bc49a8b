"""The tokens as the API knows them, and the count of failed sign-ins."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from service.store.tokens import Token, all_tokens, digest

PATIENCE_S = 3.0
MOST_FAILURES, WINDOW_S = 10, 60.0
MOST_ADDRESSES = 1000


class Keyring:
    """Asks the store at every look-up, so that revoking acts at once. Look-ups that wait together share one query.

    While the store fails, the tokens that were last read hold: that is when an operator is needed most.
    """

    def __init__(self, database: Engine) -> None:
        self._database = database
        self._tokens: dict[str, Token] | None = None
        self._reading: asyncio.Task[None] | None = None

    async def find(self, secret: str) -> Token | None:
        """Raises LookupError if the store has never been read."""
        await self.refresh()
        if self._tokens is None:
            raise LookupError
        return self._tokens.get(digest(secret))

    async def refresh(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_S):
                if self._reading:  # it may have begun before a token was revoked
                    await asyncio.shield(self._reading)
                self._reading = self._reading or asyncio.create_task(self._read())
                await asyncio.shield(self._reading)

    async def _read(self) -> None:
        try:
            with suppress(SQLAlchemyError):
                self._tokens = await asyncio.to_thread(all_tokens, self._database)
        finally:
            self._reading = None


class Failures:
    """Failed sign-ins by address, in windows of real time."""

    def __init__(self, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._monotonic = monotonic
        self._counts: Counter[str] = Counter()
        self._until_s = -math.inf
        self.in_window = self.total = 0

    def add(self, address: str) -> int | None:
        """Count one. Past the limit, it gives the seconds that are left of the window."""
        now_s = self._monotonic()
        if now_s >= self._until_s:
            self._counts, self._until_s, self.in_window = Counter(), now_s + WINDOW_S, 0
        if address not in self._counts and len(self._counts) >= MOST_ADDRESSES:
            address = "others"
        self._counts[address] += 1
        self.in_window += 1
        self.total += 1
        return math.ceil(self._until_s - now_s) if self._counts[address] > MOST_FAILURES else None
