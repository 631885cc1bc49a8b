"""One look at each device, for commissioning. Nothing is written."""

import asyncio
import time
from dataclasses import dataclass, field

from drivers.buses import by_address, open_bus
from drivers.device import Address, Bus, Device, DeviceError, Refused, Silent, sibling
from drivers.modbus.sunspec import BASES
from drivers.points import Sensor
from drivers.values import Unknown, Value
from service.site.points import is_used

UNITS = {"kw": "kW", "kwh": "kWh", "c": "°C", "v": "V", "a": "A", "hz": "Hz", "m2": "W/m²", "s": "s", "hours": "h"}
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
    by_bus = await asyncio.gather(*(_probe_bus(address, members) for address, members in by_address(devices).items()))
    findings = {finding.name: finding for found in by_bus for finding in found}
    return [findings[device.name] for device in devices]


async def _probe_bus(address: Address, devices: list[Device]) -> list[Finding]:
    bus = open_bus(address)
    try:
        return [await _probe_device(bus, device) for device in devices]
    finally:
        await bus.close()


async def _probe_device(bus: Bus, device: Device) -> Finding:
    """Silence ends a search for SunSpec models, and the next look takes it up at the following base."""
    for _ in range(len(BASES) if device.is_sunspec else 1):
        finding, started_s = Finding(device.name, device.profile, str(device.address), device.unit), time.monotonic()
        try:
            if device.readings:
                _judge(finding, device, await bus.read(device))
            finding.ok, finding.response_s = not finding.advice, round(time.monotonic() - started_s, 3)
            await _look_for_levers(finding, device, bus)
        except DeviceError as error:
            finding.ok, finding.error, finding.advice = False, str(error), [error.advice] * bool(error.advice)
            if isinstance(error, Silent):
                continue
        break
    return finding


async def _look_for_levers(finding: Finding, device: Device, bus: Bus) -> None:
    """A lever that is missing does not fail the device, which may be there only to be read."""
    for name in device.setpoints:
        try:
            lever = await bus.lever(device, name)
            if lever.confirm != "read-back" or lever.optional:
                continue
            found = await bus.read_back(device, name)
        except Refused as error:
            finding.advice.append(f"{error.advice}, since {name} cannot be set: {error}")
            continue
        if isinstance(found, Unknown) and not (lever.release or lever.write_on):  # those may rest at no value
            finding.advice.append(f"Check the profile, since {name} cannot be read back: {found.cause}")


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
    finding.advice += _contradicted_limits(device, values)
    if lacking:
        finding.advice.append(
            f"Compare {', '.join(lacking)} with the device's display, and the asset's rating with the site file. "
            "List under ignore what the device does not have"
        )


def _contradicted_limits(device: Device, values: dict[str, Value]) -> list[str]:
    """An inverter without a link to a BMS shows both of its limits as 0, while the battery works."""
    for name, sensor in device.readings.items():
        limits = [sibling(name, sensor, quantity) for quantity in ("charge_max_kw", "discharge_max_kw")]
        flows = sensor.quantity == "kw" and not isinstance(kw := values[name], Unknown) and abs(kw) > -BACKWARDS_KW
        if flows and all(values.get(limit) == 0 for limit in limits):
            return [
                f"{' and '.join(limits)} read 0 while a current flows, which is implausible. "
                "Check the link to the BMS. If there is none, list them under ignore"
            ]
    return []


def _unit(sensor: Sensor) -> str:
    last = sensor.quantity.rpartition("_")[2]
    return "fraction" if last in FRACTIONS else UNITS.get(last, "")
