"""Ports of loopback for a program that binds them later, or more than once."""

import atexit
import socket

# Linux gives any socket that asks for port 0 one from 32768 up, even one that was free a moment ago.
PORTS = range(21_000, 32_768)


def free_port() -> int:
    """No other call gets it while this process lives, here or in another: an abstract socket holds its name."""
    for port in PORTS:
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0gridhelm-port-{port}")
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            claim.close()
        else:
            atexit.register(claim.close)
            return port
    raise RuntimeError(f"no port from {PORTS.start} to {PORTS.stop} is free")
