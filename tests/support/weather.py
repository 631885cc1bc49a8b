"""A weather provider on loopback, and replies in the providers' shapes."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress
from datetime import timedelta

import httpx

HOUR = timedelta(hours=1)


def http(status=200, body=b"", **headers):
    """A whole reply. It has no length, and ends when the connection does."""
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    lines = [f"HTTP/1.1 {status} X", *(f"{name.replace('_', '-')}: {value}" for name, value in headers.items())]
    return "\r\n".join([*lines, "Connection: close", "", ""]).encode() + body


def open_meteo(start, radiation, temperature=None, wind=None):
    """A value for each hour from `start`, as Open-Meteo stamps them."""
    hourly = {
        "time": [int((start + hour * HOUR).timestamp()) for hour in range(len(radiation))],
        "shortwave_radiation": radiation,
        "temperature_2m": temperature or [20] * len(radiation),
        "wind_speed_10m": wind or [3] * len(radiation),
    }
    return {"utc_offset_seconds": 0, "hourly_units": {"time": "unixtime", "wind_speed_10m": "m/s"}, "hourly": hourly}


def met_norway(start, details_by_hour):
    timeseries = [
        {"time": f"{start + hour * HOUR:%FT%TZ}", "data": {"instant": {"details": details}}}
        for hour, details in details_by_hour.items()
    ]
    return {"type": "Feature", "properties": {"meta": {"updated_at": f"{start:%FT%TZ}"}, "timeseries": timeseries}}


class Provider:
    """`reply` is what it sends, or a function that gives that. With None, it waits until the client gives up."""

    def __init__(self):
        self.url, self.reply, self.requests = "", b"", []

    async def serve(self, reader, writer):
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
            headers = dict(line.split(": ", 1) for line in lines)
            self.requests.append(httpx.Request("GET", self.url + first.split()[1], headers=headers))
            if (reply := self.reply() if callable(self.reply) else self.reply) is None:
                await reader.read()
            else:
                writer.write(reply)
                await writer.drain()
        writer.close()


@asynccontextmanager
async def weather_provider():
    provider = Provider()
    server = await asyncio.start_server(provider.serve, "127.0.0.1", 0)
    provider.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    try:
        yield provider
    finally:
        server.close()
