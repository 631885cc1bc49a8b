"""Devices as units of a Modbus TCP server."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import cast

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers import registers
from drivers.device import Address, Device
from drivers.profile import Point

READ_FUNCTIONS = {"holding": 3, "input": 4}
UNUSED_ADDRESS = 65000  # pymodbus wants an entry in every table


class ModbusServer:
    def __init__(self, address: Address, devices: list[Device]) -> None:
        self._address, self._devices = address, devices
        self._server = ModbusTcpServer([_memory(device) for device in devices], address=(address.host, address.port))

    async def start(self, setpoints: Mapping[str, float]) -> int:
        for device in self._devices:
            await self._store(device, device.setpoints, setpoints)
        try:
            await self._server.serve_forever(background=True)
        except RuntimeError as error:
            raise OSError(f"cannot listen on {self._address}; is the port in use?") from error
        return int(cast(asyncio.Server, self._server.transport).sockets[0].getsockname()[1])

    async def stop(self) -> None:
        await self._server.shutdown()

    async def publish(self, readings: Mapping[str, float]) -> None:
        for device in self._devices:
            await self._store(device, device.readings, readings)

    async def setpoints(self) -> dict[str, float | None]:
        values: dict[str, float | None] = {}
        for device in self._devices:
            for block in registers.blocks(device.setpoints):
                words = await self._server.async_getValues(device.unit, 3, block.address, block.count)
                values |= block.decode(cast(list[int], words))
        return values

    async def _store(self, device: Device, points: Mapping[str, Point], values: Mapping[str, float]) -> None:
        for name in points.keys() & values.keys():
            point = points[name]
            words = registers.encode(point, values[name])
            await self._server.async_setValues(device.unit, READ_FUNCTIONS[point.table], point.address or 0, words)


def _memory(device: Device) -> SimDevice:
    """Separate tables with only the profile's addresses, so that a wrong function or address is refused."""
    points = [*device.readings.values(), *device.setpoints.values()]
    coils, inputs = ([SimData(UNUSED_ADDRESS, values=False, datatype=DataType.BITS)] for _ in range(2))
    return SimDevice(device.unit, (coils, inputs, _table(points, "holding"), _table(points, "input")))


def _table(points: Iterable[Point], table: str) -> list[SimData]:
    used = {(point.address or 0) + word for point in points if point.table == table for word in range(point.words)}
    return [SimData(address, values=0, datatype=DataType.REGISTERS) for address in sorted(used) or [UNUSED_ADDRESS]]
