"""A pulled cable, on loopback."""

import ctypes
import socket
import struct
from contextlib import contextmanager, suppress
from pathlib import Path

SO_ATTACH_FILTER, SO_DETACH_FILTER = 26, 27
DROP_ALL = struct.pack("HBBI", 0x06, 0, 0, 0)  # the BPF instruction "return 0"


@contextmanager
def unplugged(connection):
    """Nothing reaches this socket and nothing is acknowledged, so the other end keeps resending."""
    program = ctypes.create_string_buffer(DROP_ALL)
    connection.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(program)))
    try:
        yield
    finally:
        with suppress(OSError):
            connection.setsockopt(socket.SOL_SOCKET, SO_DETACH_FILTER, 0)


def states_of_the_other_end(connection):
    """As the kernel lists them, 1 being established. A socket that was closed is listed while it has data to resend."""
    ends = [f":{address[1]:04X}" for address in (connection.getpeername(), connection.getsockname())]
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    return [int(row[3], 16) for row in rows if [row[1][-5:], row[2][-5:]] == ends]
