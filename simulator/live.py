"""The plant, running against a clock, behind its devices' sockets."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Protocol

from drivers.device import OPC_UA, Address, Device
from simulator.plant import Plant
from simulator.servers.equipment import Equipment, demands_of
from simulator.servers.modbus import ModbusServer
from simulator.servers.opcua import OpcUaServer
from simulator.weather import Weather

TICK_S = 0.025  # of real time
LONGEST_STEP = timedelta(seconds=30)


class DeviceServer(Protocol):
    async def start(self) -> int:
        """Listen. Returns the port."""

    async def stop(self) -> None: ...

    async def exchange(self) -> None:
        """Show what the equipment shows, and pass on to it what clients have written."""


class LivePlant:
    def __init__(self, plant: Plant, weather: Weather) -> None:
        self.plant, self._weather = plant, weather
        self._servers: list[DeviceServer] = []
        self._equipment: list[Equipment] = []

    @asynccontextmanager
    async def serve(self, devices: list[Device], start: datetime) -> AsyncIterator[list[Device]]:
        """Listen at the devices' addresses. Yields the devices, with a real port wherever theirs was 0."""
        self.plant.fit({name for device in devices for name in device.setpoints})
        self.plant.step(1e-3, self._weather.at(start))
        self._equipment = [Equipment(device, self.plant.setpoints) for device in devices]
        self._observe(start)
        buses: dict[Address, list[Equipment]] = defaultdict(list)
        for one in self._equipment:
            buses[one.device.address].append(one)
        ports, self._servers = {}, []
        async with AsyncExitStack() as stack:
            for address, members in buses.items():
                server = (OpcUaServer if address.scheme == OPC_UA else ModbusServer)(address, members)
                ports[address] = await server.start()
                stack.push_async_callback(server.stop)
                self._servers.append(server)
            yield [replace(device, address=replace(device.address, port=ports[device.address])) for device in devices]

    async def run(self, now: Callable[[], datetime]) -> None:
        reached = now()
        while True:
            await asyncio.sleep(TICK_S)
            self._obey()
            target = now()
            while reached < target:
                step = min(target - reached, LONGEST_STEP)
                self.plant.step(step.total_seconds(), self._weather.at(reached))
                reached += step
            self._observe(reached)
            for server in self._servers:
                await server.exchange()

    def _observe(self, now: datetime) -> None:
        for one in self._equipment:
            one.observe(*self.plant.shown_by(one.device), now)
            one.codes = self.plant.codes_on(one.device)

    def _obey(self) -> None:
        self.plant.setpoints |= demands_of(self._equipment)
