"""Devices as the units of a Modbus server: on TCP, on RTU over TCP, or on a serial line."""

import asyncio
import termios
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.device import MODBUS_RTU, MODBUS_TCP, Address
from drivers.points import Table
from simulator.servers.equipment import Equipment
from simulator.servers.unit import Unit

TABLES: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 16: "holding"}


class _Datastore:
    """What a pymodbus server asks of its context. Its own cannot tell a client's write from the plant's."""

    def __init__(self, units: dict[int, list[Unit]]) -> None:
        self._units = units

    def device_ids(self) -> list[int]:
        return list(self._units)

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[Any] | ExcCodes:
        if function not in TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        for one in self._sharing(unit):
            with suppress(KeyError):
                words = one.read(TABLES[function], address, count)
                return ExcCodes.DEVICE_FAILURE if None in words else words
        return ExcCodes.ILLEGAL_ADDRESS

    async def async_setValues(self, unit: int, function: int, address: int, values: Sequence[int]) -> ExcCodes | None:
        if function not in TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        for one in self._sharing(unit):
            with suppress(KeyError):
                taken = one.write(TABLES[function], address, [int(value) for value in values])
                return None if taken else ExcCodes.ILLEGAL_VALUE
        return ExcCodes.ILLEGAL_ADDRESS

    def _sharing(self, unit: int) -> list[Unit]:
        """The devices with this unit id, such as a board's relays. The first that has an address answers for it."""
        if unit not in self._units:
            raise NoSuchIdException(f"no unit {unit}")
        return self._units[unit]


class ModbusServer:
    def __init__(self, address: Address, equipment: list[Equipment]) -> None:
        self._address = address
        self._units: dict[int, list[Unit]] = {}
        for one in equipment:
            self._units.setdefault(one.device.unit, []).append(Unit(one))
        stand_in = SimDevice(1, [SimData(0, values=0, datatype=DataType.REGISTERS)])
        self._server: ModbusSerialServer | ModbusTcpServer
        if address.scheme == MODBUS_RTU:
            self._server = ModbusSerialServer(
                stand_in,
                port=address.path,
                baudrate=address.baud,
                parity=address.parity,
                stopbits=address.stop_bits,
                ignore_missing_devices=True,
            )
        else:
            is_rtu = address.scheme != MODBUS_TCP
            self._server = ModbusTcpServer(
                stand_in,
                framer=FramerType.RTU if is_rtu else FramerType.SOCKET,
                address=(address.host, address.port),
                ignore_missing_devices=is_rtu,
            )
        self._server.context = cast(Any, _Datastore(self._units))

    async def start(self) -> int:
        try:
            await self._server.serve_forever(background=True)
        except (RuntimeError, termios.error) as error:
            raise OSError(f"cannot listen on {self._address}; is the port in use?") from error
        if self._address.scheme == MODBUS_RTU:
            return 0
        return int(cast(asyncio.Server, self._server.transport).sockets[0].getsockname()[1])

    async def stop(self) -> None:
        await cast(Any, self._server).shutdown()

    async def exchange(self) -> None:
        for units in self._units.values():
            for unit in units:
                unit.show()
