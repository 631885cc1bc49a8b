"""A bus that leads straight to the simulated plant. Values pass through their profiles' raw numbers, but no socket."""

import math
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import lru_cache

from drivers.device import Device, Silent
from drivers.points import Lever, Sensor
from drivers.values import Unknown, Value, raw_range, scaled, sensed, tidy, to_raw
from simulator.plant import Plant
from simulator.servers.equipment import Equipment, demands_of
from simulator.servers.unit import FINEST_EXPONENT, fitting_exponent, raw_for

SILENT = Unknown("it is silent")
REMEMBERED = 4096  # raw numbers of one sensor, with their meanings


class DirectBus:
    """All of a site's devices. They keep what was written to them, whatever becomes of the service that wrote it.

    `now` and `monotonic` give the plant's time, by which levers lapse. `answers` tells whether a device is there.
    """

    def __init__(
        self,
        plant: Plant,
        devices: Iterable[Device],
        now: Callable[[], datetime],
        monotonic: Callable[[], float],
        answers: Callable[[str], bool],
    ) -> None:
        self._plant, self._now, self._answers = plant, now, answers
        self._equipment = {device.name: Equipment(device, plant.setpoints, monotonic) for device in devices}
        self._held: dict[str, dict[str, float | None]] = {}  # by device, each lever's position. None is released
        self._channels = {
            name: [_Channel(series, sensor) for series, sensor in one.device.readings.items()]
            for name, one in self._equipment.items()
        }
        self.writes: dict[tuple[str, str], int] = {}  # by device and series

    def found(self, device: Device) -> dict[str, Value]:
        """What the device's sensors send, before their ranges and each other are brought in."""
        equipment, codes = self._equipment[device.name], self._plant.codes_on(device)
        equipment.observe(*self._plant.shown_by(device), self._now())
        shown = equipment.shown
        found: dict[str, Value] = {}
        for channel in self._channels[device.name]:
            value = shown[channel.series]
            if value is None:
                found[channel.series] = SILENT
            elif channel.address in codes:
                found[channel.series] = channel.meaning(codes[channel.address])
            else:
                found[channel.series] = channel.arrived if value == channel.value else channel.send(value)
        return found

    def obey(self) -> None:
        """Give the plant its setpoints, as the devices now hold them."""
        self._plant.setpoints |= demands_of(self._equipment.values())

    async def read(self, device: Device) -> dict[str, Value]:
        self._reach(device)
        return device.finish(self.found(device))

    async def write(self, device: Device, setpoint: str, value: float) -> float:
        held = _rounded(device, setpoint, value)
        self._take(device, setpoint, held)
        return held

    async def lever(self, device: Device, setpoint: str) -> Lever:
        return device.setpoints[setpoint]

    async def read_back(self, device: Device, setpoint: str) -> Value:
        held = self._positions(device)[setpoint]
        return Unknown("it is switched off") if held is None else held

    async def release(self, device: Device, setpoint: str) -> None:
        if device.setpoints[setpoint].release:
            self._take(device, setpoint, None)

    async def close(self) -> None:
        """There is no connection."""

    def _reach(self, device: Device) -> None:
        if not self._answers(device.name):
            raise Silent("no answer")

    def _positions(self, device: Device) -> dict[str, float | None]:
        """They begin as the installer left them."""
        self._reach(device)
        if device.name not in self._held:
            self.found(device)  # a current or a share depends on what the device measures
            self._held[device.name] = {
                name: None if device.setpoints[name].release else _rounded(device, name, position)
                for name, position in self._equipment[device.name].positions().items()
            }
        return self._held[device.name]

    def _take(self, device: Device, setpoint: str, value: float | None) -> None:
        self._positions(device)[setpoint] = value
        self._equipment[device.name].take(setpoint, value)
        self.writes[device.name, setpoint] = self.writes.get((device.name, setpoint), 0) + 1


def _rounded(device: Device, setpoint: str, value: float) -> float:
    """As the lever's register holds it."""
    lever = device.setpoints[setpoint]
    if lever.quantity == "on":
        return float(value >= 0.5)
    exponent = 0 if lever.exponent_at is None else FINEST_EXPONENT
    held = scaled(lever, to_raw(lever, value, exponent), exponent)
    return value if isinstance(held, Unknown) else held


class _Channel:
    """One sensor's way from a true value to a raw number, and back. A sum is spread evenly over its registers."""

    def __init__(self, series: str, sensor: Sensor) -> None:
        self.series, self.address, self._sensor = series, -1 if sensor.address is None else sensor.address, sensor
        self._parts = 1 if sensor.is_flag else 1 + len(sensor.plus)
        self._is_integer = not (sensor.is_flag or sensor.type.startswith("f") or sensor.exponent_at is not None)
        self._offset, self._scale, (self._lowest, self._highest) = sensor.offset, sensor.scale, raw_range(sensor)
        self.meaning = lru_cache(REMEMBERED)(self._meaning)
        self.value = math.nan  # the last that was sent
        self.arrived: Value = SILENT

    def send(self, value: float) -> Value:
        self.value, part = value, value / self._parts
        if self._is_integer and self._lowest <= (raw := (part - self._offset) / self._scale) <= self._highest:
            self.arrived = self.meaning(round(raw))
        else:
            exponent = 0 if self._sensor.exponent_at is None else fitting_exponent(self._sensor, value)
            self.arrived = self.meaning(raw_for(self._sensor, part, exponent), exponent)
        return self.arrived

    def _meaning(self, raw: float, exponent: int = 0) -> Value:
        part = sensed(self._sensor, raw, exponent)
        return part if self._parts == 1 or isinstance(part, Unknown) else tidy(self._parts * part)
