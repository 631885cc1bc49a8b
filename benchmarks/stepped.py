"""The stepped service with short cuts, for the soak and the tests: setpoints reach the plant without the writers."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Engine

from drivers.device import Device
from service.demo.devices import with_generic_devices
from service.live.stepped import SteppedClock, SteppedService
from service.site.schema import Site
from service.site.wiring import wire
from simulator.direct import SILENT
from simulator.plant import Plant
from simulator.realistic.plant import RealisticPlant
from simulator.weather import Weather

# What `without` takes to leave the generic devices no voltage, frequency or alarm.
POWER_ONLY = [
    f"read battery_{name}" for name in ("voltage_v", "ac_voltage_v", "frequency_hz", "overload", "overheated")
]


def generic_devices(site: Site, without: Collection[str] = (), *, ideal: bool = True) -> list[Device]:
    """The site's own devices, or else every generic one, less the series named: `read NAME` or `set NAME`.

    Cooling falls back on a thermostat.
    """
    devices = []
    for device in wire(with_generic_devices(site, ideal=ideal), Path("site.toml")):
        readings = {name: point for name, point in device.readings.items() if f"read {name}" not in without}
        setpoints = {name: point for name, point in device.setpoints.items() if f"set {name}" not in without}
        if "cooling_kw" in device.setpoints.keys() - setpoints.keys() and "set cooling_c" not in without:
            setpoints["cooling_c"] = device.setpoints["cooling_kw"]
        devices.append(replace(device, readings=readings, setpoints=setpoints))
    return [device for device in devices if device.readings or device.setpoints]


class SteppedSite(SteppedService):
    """On the ideal plant, whose true readings reach the service as they are."""

    def __init__(
        self, site: Site, weather: Weather, clock: SteppedClock, database: Engine, without: Collection[str] = ()
    ) -> None:
        super().__init__(site, *self._build(site, without), weather, clock, database)

    def _build(self, site: Site, without: Collection[str]) -> tuple[list[Device], Plant]:
        return generic_devices(site, without), Plant(site)

    def _reachable(self, devices: list[Device]) -> list[Device]:
        return [device for device in devices if self.answers(device.name)]

    def _read(self, device: Device) -> None:
        shown, silent = self.plant.shown_by(device)
        values = {name: shown[name] for name in device.readings if name in shown and name not in silent}
        self.service.readings.update(values, device.name)

    def _write(self, devices: Sequence[Device]) -> None:
        wanted = self.service.control.to_write() or {}
        taken = (name for device in devices for name in device.setpoints if name in wanted)
        self.plant.setpoints |= {name: wanted[name].value for name in taken}


class RealisticSteppedSite(SteppedSite):
    """On the realistic plant. Each reading passes through its profile's raw number, range and plausibility checks."""

    plant: RealisticPlant

    def __init__(
        self,
        site: Site,
        weather: Weather,
        clock: SteppedClock,
        database: Engine,
        without: Collection[str] = (),
        seed: int = 0,
    ) -> None:
        self._seed = seed
        super().__init__(site, weather, clock, database, without)

    def _build(self, site: Site, without: Collection[str]) -> tuple[list[Device], Plant]:
        devices = generic_devices(site, without, ideal=False)
        return devices, RealisticPlant(site, self._seed, devices)

    def _read(self, device: Device) -> None:
        found, (_, link) = self.bus.found(device), self._links[device.name]
        values = link.checks.screen(device.finish(found))
        heard = {name: value for name, value in values.items() if found[name] is not SILENT}
        self.service.readings.update(heard, device.name)
