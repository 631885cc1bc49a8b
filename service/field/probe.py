"""One look at each device, for commissioning. Nothing is written."""

import asyncio
import time
from collections import defaultdict
from dataclasses import dataclass, field

from drivers.buses import open_bus
from drivers.device import Address, Bus, Device, DeviceError, Refused
from drivers.profile import Sensor
from drivers.values import Unknown, Value
from service.field.readings import is_used

UNITS = {"kw": "kW", "kwh": "kWh", "c": "°C", "v": "V", "a": "A", "hz": "Hz", "m2": "W/m²", "s": "s"}
FRACTIONS = ("soc", "soh", "level")
BACKWARDS_KW = -0.2  # an inverter draws a little at night


@dataclass
class Found:
    value: float | None
    unit: str
    problem: str | None = None


@dataclass
class Finding:
    name: str
    profile: str
    url: str
    unit: int
    ok: bool = False
    error: str | None = None
    advice: list[str] = field(default_factory=list)
    response_s: float | None = None
    readings: dict[str, Found] = field(default_factory=dict)


async def probe(devices: list[Device]) -> list[Finding]:
    buses: dict[Address, list[Device]] = defaultdict(list)
    for device in devices:
        buses[device.address].append(device)
    by_bus = await asyncio.gather(*(_probe_bus(address, members) for address, members in buses.items()))
    findings = {finding.name: finding for found in by_bus for finding in found}
    return [findings[device.name] for device in devices]


async def _probe_bus(address: Address, devices: list[Device]) -> list[Finding]:
    bus, findings = open_bus(address), []
    try:
        for device in devices:
            finding, started_s = Finding(device.name, device.profile, str(address), device.unit), time.monotonic()
            findings.append(finding)
            try:
                if device.readings:
                    _judge(finding, device, await bus.read(device))
                finding.ok, finding.response_s = not finding.advice, round(time.monotonic() - started_s, 3)
                await _look_for_levers(finding, device, bus)
            except DeviceError as error:
                finding.ok, finding.error, finding.advice = False, str(error), [error.advice] * bool(error.advice)
    finally:
        await bus.close()
    return findings


async def _look_for_levers(finding: Finding, device: Device, bus: Bus) -> None:
    """A lever that is missing does not fail the device, which may be there only to be read."""
    for name, lever in device.setpoints.items():
        try:
            if lever.confirm == "read-back":
                await bus.read_back(device, name)
        except Refused as error:
            finding.advice.append(f"{error.advice}, since {name} cannot be set: {error}")


def _judge(finding: Finding, device: Device, values: dict[str, Value]) -> None:
    lacking = []
    for name, value in values.items():
        sensor = device.readings[name]
        if isinstance(value, Unknown):
            finding.readings[name] = Found(None, _unit(sensor), value.cause)
            lacking += [name] * is_used(sensor)
            continue
        finding.readings[name] = Found(value, _unit(sensor))
        if sensor.quantity == "kw" and not sensor.is_two_way and value < BACKWARDS_KW:
            finding.advice.append(f"{name} is negative. If it is wired backwards, add scale = {{ {name} = -1 }}")
    if lacking:
        finding.advice.append(
            f"Compare {', '.join(lacking)} with the device's display, and the asset's rating with the site file. "
            "List under ignore what the device does not have"
        )


def _unit(sensor: Sensor) -> str:
    last = sensor.quantity.rpartition("_")[2]
    return "fraction" if last in FRACTIONS else UNITS.get(last, "")
