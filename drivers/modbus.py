"""Modbus TCP. The only client code that touches pymodbus, whose API changes between minor versions."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from drivers import registers
from drivers.device import Address, Device, DeviceError

EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 10: "no such unit", 11: "no such unit"}


class ModbusBus:
    def __init__(self, address: Address) -> None:
        self._address = address
        # The library's retries would repeat writes, and its reconnection skips a first attempt that failed.
        # The timeout is each device's own, applied in `_ask`.
        self._client = AsyncModbusTcpClient(address.host, port=address.port, retries=0, reconnect_delay=0, timeout=3600)

    async def read(self, device: Device) -> dict[str, float | None]:
        values: dict[str, float | None] = {}
        for block in registers.blocks(device.readings):
            read = self._client.read_input_registers if block.table == "input" else self._client.read_holding_registers
            reply = await self._ask(device, partial(read, block.address, count=block.count, device_id=device.unit))
            if len(reply.registers) != block.count:
                raise DeviceError(f"sent {len(reply.registers)} registers for {block.count} at {block.address}")
            values |= block.decode(reply.registers)
        return values

    async def write(self, device: Device, setpoint: str, value: float) -> None:
        point = device.setpoints[setpoint]
        words = registers.encode(point, value)
        reply = await self._ask(
            device, partial(self._client.write_registers, point.address or 0, words, device_id=device.unit)
        )
        if (reply.address, reply.count) != (point.address, len(words)):
            raise DeviceError(f"confirmed a write to {reply.address} instead of {point.address}")

    async def close(self) -> None:
        self._client.close()

    async def _ask(self, device: Device, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        try:
            async with asyncio.timeout(device.timeout_s):
                if not self._client.connected and not await self._client.connect():
                    raise DeviceError(f"cannot connect to {self._address}")
                reply = await request()
        except (ModbusException, OSError) as error:
            self._client.close()  # on a new connection, a late reply cannot pass for the next one
            raise DeviceError(f"no answer from unit {device.unit} at {self._address}") from error
        if reply.isError():
            raise DeviceError(
                f"Modbus exception {reply.exception_code} ({EXCEPTIONS.get(reply.exception_code, 'device failure')})"
            )
        return reply
