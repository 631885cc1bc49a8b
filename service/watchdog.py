"""Tells systemd that the control loop is cycling, by the protocol of sd_notify(3)."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress

PERIOD_S = 1.0


async def feed_watchdog(cycles: Callable[[], int]) -> None:
    """Feeds it only after a cycle has been completed, so a loop that fails starves it just as one that hangs."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        await asyncio.Event().wait()
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as channel:
        seen = 0
        while True:
            if cycles() != seen:
                seen = cycles()
                with suppress(OSError):  # systemd is busy or starting anew, and the next will do
                    channel.sendto(b"READY=1\nWATCHDOG=1", "\0" + address[1:] if address[0] == "@" else address)
            await asyncio.sleep(PERIOD_S)
