"""A device on a bus, and the interface that every kind of bus has."""

from dataclasses import dataclass
from typing import Protocol
from urllib.parse import urlsplit

from drivers.profile import Point

MODBUS_TCP, OPC_UA = "modbus-tcp", "opc.tcp"
DEFAULT_PORTS = {MODBUS_TCP: 502, OPC_UA: 4840}


class DeviceError(Exception):
    """A device did not answer, or refused. The next call tries afresh."""


@dataclass(frozen=True)
class Address:
    """Where a bus is. Devices at the same address share one connection."""

    scheme: str
    host: str
    port: int
    path: str = ""

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            parts = urlsplit(url)
            if parts.scheme in DEFAULT_PORTS and parts.hostname and not parts.username:
                return cls(
                    parts.scheme, parts.hostname, parts.port or DEFAULT_PORTS[parts.scheme], parts.path.rstrip("/")
                )
        except ValueError:
            pass
        raise ValueError("must be modbus-tcp://host:port or opc.tcp://host:port")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"


@dataclass(frozen=True)
class Device:
    """A profile put to use: its points under the names of the site's series."""

    name: str
    address: Address
    unit: int
    readings: dict[str, Point]
    setpoints: dict[str, Point]
    namespace: str | None = None
    timeout_s: float = 2.0

    def node(self, point: Point) -> str:
        """A point's OPC-UA identifier within the namespace."""
        return (point.node or "").replace("{unit}", str(self.unit))


class Bus(Protocol):
    """One connection, for one call at a time. It connects when it must, and fails with `DeviceError`."""

    async def read(self, device: Device) -> dict[str, float | None]:
        """Every reading of the device. None is a value that it gave but that cannot be trusted."""

    async def write(self, device: Device, setpoint: str, value: float) -> None: ...

    async def close(self) -> None: ...
