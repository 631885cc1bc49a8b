"""The poll loop of one bus. It also carries the setpoints, so that the bus sees one request at a time."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from drivers.device import Bus, Device, DeviceError
from service.alarms import Alarms
from service.clock import Clock
from service.control.signals import Setpoint
from service.field.readings import Readings
from service.store import schema
from service.store.journal import Journal

PERIOD_S = 1.0
SHORTEST_PERIOD_REAL_S = 0.05
RETRY_S = 5.0  # a device that failed is left alone for so long, so that it does not hold up its bus
REFRESH_S = 60.0  # an unchanged setpoint is written again, in case the device has restarted
DEADBAND = 0.01

log = logging.getLogger("gridhelm")


@dataclass
class Link:
    """A device and how talking to it goes."""

    device: Device
    error: str | None = None
    answered_at_s: float | None = None
    retry_at_s: float = float("-inf")
    written: dict[str, tuple[float, float]] = field(default_factory=dict)  # value and when


class Poller:
    def __init__(
        self,
        bus: Bus,
        devices: list[Device],
        readings: Readings,
        to_write: Callable[[], Mapping[str, Setpoint]],
        journal: Journal,
        alarms: Alarms,
        clock: Clock,
    ) -> None:
        self._bus, self._readings, self._to_write = bus, readings, to_write
        self._journal, self._alarms, self._clock = journal, alarms, clock
        self.links = [Link(device) for device in devices]

    async def run(self) -> None:
        try:
            async for _ in self._clock.ticks(self._clock.at_least(PERIOD_S, SHORTEST_PERIOD_REAL_S)):
                for link in self.links:
                    if self._clock.monotonic() >= link.retry_at_s:
                        await self._visit(link)
        finally:
            await self._bus.close()

    async def _visit(self, link: Link) -> None:
        device = link.device
        try:
            if device.readings:
                self._readings.update(await self._bus.read(device))
                link.answered_at_s = self._clock.monotonic()
            for name in device.setpoints:
                await self._write(link, name)
            link.error = None
        except Exception as error:  # whatever one device or its library does, the others go on
            if not isinstance(error, DeviceError) and link.error is None:
                log.exception("Unexpected failure of %s", device.name)
            link.error, link.retry_at_s = str(error) or repr(error), self._clock.monotonic() + RETRY_S
            link.written.clear()
        self._alarms.set(f"device:{device.name}", link.error and f"Device {device.name}: {link.error}")

    async def _write(self, link: Link, name: str) -> None:
        setpoint, now_s = self._to_write().get(name), self._clock.monotonic()
        if setpoint is None:
            link.written.pop(name, None)
            return
        last, when_s = link.written.get(name, (None, 0.0))
        changed = last is None or abs(setpoint.value - last) > DEADBAND * abs(last)
        if changed or now_s - when_s >= self._clock.at_least(REFRESH_S, real_s=2.0):
            await self._bus.write(link.device, name, setpoint.value)
            link.written[name] = setpoint.value, now_s
            if setpoint.value != last:
                row = {"device": link.device.name, "series": name, "value": setpoint.value, "reason": setpoint.reason}
                self._journal.add(schema.setpoints, **row)
