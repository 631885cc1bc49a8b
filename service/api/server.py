"""The API on a socket, inside the service's own event loop."""

import asyncio
import ipaddress
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from service.api.app import create_app
from service.errors import ServiceError
from service.runtime import Service


def listen(host: str, port: int) -> socket.socket:
    """Bound before anything else starts, so that a port in use stops the service before it touches the plant."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise ServiceError(
            f"cannot listen on {host}, port {port}: {error.strerror}. Choose with --host and --port"
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals stop the whole service, not the API alone


async def serve_api(service: Service, listener: socket.socket) -> None:
    """Runs until it is cancelled."""
    app = create_app(service, loopback_only=ipaddress.ip_address(listener.getsockname()[0]).is_loopback)
    server = _Server(
        uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=2)
    )
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = True
        await serving
