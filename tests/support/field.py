"""Devices from a site's tables, and the real poller with no controller behind it."""

from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from drivers.buses import by_address, open_bus
from drivers.device import DeviceError
from drivers.values import Unknown
from service.alarms import Alarms
from service.control.causes import Cause
from service.control.signals import Setpoint
from service.field.installed import InstalledSettings
from service.field.poller import Poller
from service.field.readings import Readings
from service.site.wiring import wire
from service.words.events import event_wording
from tests.support.sites import make_site


def entry(profile, url, *assets, **more):
    return {"name": more.pop("name", profile), "profile": profile, "url": url, "assets": list(assets), **more}


def wired(*entries, folder=Path(), **tables):
    """On a site with 40 kW of PV, a 20 kW genset, and a battery of 100 kWh and 30 kW."""
    return wire(make_site(device=list(entries), **{"pv": {"rated_kw": 40}} | tables), folder / "site.toml")


def known(values):
    return {name: value for name, value in values.items() if not isinstance(value, Unknown)}


@asynccontextmanager
async def connected(one, **options):
    (device,) = wired(one, **options)
    bus = open_bus(device.address)
    try:
        yield bus, device
    finally:
        await bus.close()


async def read_at_last(bus, device):
    for _ in range(20):
        try:
            return await bus.read(device)
        except DeviceError:
            continue
    pytest.fail("it never recovered")


class Notebook:
    """Stands in for the journal."""

    def __init__(self):
        self.rows, self.events = [], []

    def add(self, table, **row):
        self.rows.append(row)

    def event(self, code, /, **parameters):
        self.events.append(event_wording(code, parameters).message)


class Field:
    def __init__(self, devices, clock, bus=None, installed=InstalledSettings):
        self.clock, self.journal, self.setpoints = clock, Notebook(), {}
        self.cause = Cause.PLAN
        self.readings = Readings((name for device in devices for name in device.readings), clock)
        self._alarms, buses = Alarms(self.journal, clock), by_address(devices)
        self.buses = [bus or open_bus(address) for address in buses]
        installed = installed(self.journal, self.readings.installed_kw)
        self.pollers = [
            Poller(one, members, self.readings, self._to_write, self.journal, self._alarms, clock, installed)
            for one, members in zip(self.buses, buses.values(), strict=True)
        ]

    def _to_write(self):
        """Setpoints of None stand for a service that is not in control."""
        if self.setpoints is None:
            return None
        return {name: Setpoint(value, self.cause) for name, value in self.setpoints.items()}

    @property
    def alarms(self):
        return {name: alarm.message for name, alarm in self._alarms.active.items()}

    async def run(self, seconds, every=1):
        """On a clock that stands still between the sweeps."""
        for _ in range(seconds // every):
            self.clock.elapsed_s += every
            for poller in self.pollers:
                await poller.sweep()
        return self.readings.good()
