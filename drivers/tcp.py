"""Keeping TCP from delivering a setpoint that has been given up."""

import asyncio
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def withdrawn_on_failure(transport: asyncio.BaseTransport | None) -> Iterator[None]:
    """If the block fails, closing the connection discards what it sent.

    The kernel goes on resending after an ordinary close. Once a cable was back, an old start command would then reach
    the device, perhaps after a newer stop. A linger of 0 s resets the connection instead. Reads keep the ordinary
    close, since that is resent too, and frees a device that takes one client only.
    """
    _reset_at_close(transport, True)
    yield
    _reset_at_close(transport, False)


def _reset_at_close(transport: asyncio.BaseTransport | None, wanted: bool) -> None:
    if transport and (connection := transport.get_extra_info("socket")):  # a serial line has none
        with suppress(OSError):  # the device has closed it
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", wanted, 0))
