"""The plant, running against a clock, behind its devices' sockets."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Protocol

from drivers.device import MODBUS_TCP, OPC_UA, Address, Device
from simulator.plant import Plant
from simulator.servers.modbus import ModbusServer
from simulator.servers.opcua import OpcUaServer
from simulator.weather import Weather

TICK_S = 0.025  # of real time
LONGEST_STEP = timedelta(seconds=30)


class DeviceServer(Protocol):
    async def start(self, setpoints: Mapping[str, float]) -> int:
        """Listen, with these setpoints in place. Returns the port."""

    async def stop(self) -> None: ...

    async def publish(self, readings: Mapping[str, float]) -> None: ...

    async def setpoints(self) -> dict[str, float | None]: ...


SERVERS: dict[str, Callable[[Address, list[Device]], DeviceServer]] = {MODBUS_TCP: ModbusServer, OPC_UA: OpcUaServer}


class LivePlant:
    def __init__(self, plant: Plant, weather: Weather) -> None:
        self.plant, self._weather = plant, weather
        self._servers: list[DeviceServer] = []
        self._usual = {genset.series("auto"): 1.0 for genset in plant.system.genset}
        self._usual |= {load.series("on"): 1.0 for load in plant.system.load}

    @asynccontextmanager
    async def serve(self, devices: list[Device], start: datetime) -> AsyncIterator[list[Device]]:
        """Listen at the devices' addresses. Yields the devices, with a real port wherever theirs was 0."""
        buses: dict[Address, list[Device]] = defaultdict(list)
        for device in devices:
            buses[device.address].append(device)
        self.plant.step(1e-3, self._weather.at(start))
        ports = {}
        async with AsyncExitStack() as stack:
            for address, members in buses.items():
                server = SERVERS[address.scheme](address, members)
                ports[address] = await server.start(self._usual | self.plant.setpoints)
                stack.push_async_callback(server.stop)
                await server.publish(self._usual | self.plant.readings)
                self._servers.append(server)
            yield [replace(device, address=replace(device.address, port=ports[device.address])) for device in devices]

    async def run(self, now: Callable[[], datetime]) -> None:
        reached = now()
        while True:
            await asyncio.sleep(TICK_S)
            for server in self._servers:
                written = await server.setpoints()
                self.plant.setpoints |= {name: max(value, 0.0) for name, value in written.items() if value is not None}
            target = now()
            while reached < target:
                step = min(target - reached, LONGEST_STEP)
                self.plant.step(step.total_seconds(), self._weather.at(reached))
                reached += step
            for server in self._servers:
                await server.publish(self._usual | self.plant.readings)
