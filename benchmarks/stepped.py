"""The real service on the simulated plant, without the sockets between them, on a clock that moves in steps."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import Engine

from drivers.device import Device
from drivers.profile import Sensor
from drivers.values import Unknown, Value, sensed
from service.clock import Clock
from service.demo.devices import with_generic_devices
from service.runtime import Service
from service.site.schema import Control, Site
from service.site.wiring import wire
from simulator.plant import Plant
from simulator.realistic.plant import RealisticPlant
from simulator.servers.equipment import Equipment
from simulator.servers.unit import fitting_exponent, raw_for
from simulator.weather import Weather

# What `without` takes to leave the generic devices no voltage, frequency or alarm.
POWER_ONLY = [
    f"read battery_{name}" for name in ("voltage_v", "ac_voltage_v", "frequency_hz", "overload", "overheated")
]


class SteppedClock(Clock):
    """`error` is how wrong the wall clock is. Changing it sets that clock."""

    def __init__(self, start: datetime, step_s: float) -> None:
        self._start, self.step_s = start, step_s
        self.elapsed_s, self.error = 0.0, timedelta()

    def true_time(self) -> datetime:
        return self._start + timedelta(seconds=self.elapsed_s)

    def now(self) -> datetime:
        return self.true_time() + self.error

    def monotonic(self) -> float:
        return self.elapsed_s

    def at_least(self, seconds: float, real_s: float) -> float:
        return max(seconds, self.step_s)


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


class SteppedSite:
    """On the ideal plant, whose true readings reach the service as they are."""

    def __init__(
        self, site: Site, weather: Weather, clock: SteppedClock, database: Engine, without: Collection[str] = ()
    ) -> None:
        self.site = site.model_copy(update={"control": Control(mode="auto")})
        self.weather, self.clock, self._database = weather, clock, database
        self.asleep: set[str] = set()  # devices that neither answer nor take setpoints
        self.conditions: dict[str, float] = {}  # of the last step
        self.plant, self.devices = self._build(without)
        self.restart()
        self.plant.fit(self.service.equipment.levers)

    def _build(self, without: Collection[str]) -> tuple[Plant, list[Device]]:
        return Plant(self.site), generic_devices(self.site, without)

    def restart(self) -> None:
        """A new service on the same plant and store, as after a crash."""
        self.service = Service(self.site, self.devices, self._database, self.clock)
        self._due_s: dict[str, float] = {}

    def step(self) -> None:
        """The plant moves on, and is polled, controlled, recorded and written to once. A slow device waits its turn."""
        plant, service = self.plant, self.service
        self.conditions = self.weather.at(self.clock.true_time())
        plant.step(self.clock.step_s, self.conditions)
        self.clock.elapsed_s += self.clock.step_s
        now_s = self.clock.elapsed_s
        awake = [d for d in self.devices if self.answers(d.name) and self._due_s.get(d.name, now_s) <= now_s]
        for device in awake:
            self._due_s[device.name] = now_s + device.timing.period_s
            service.readings.update(self._read(device), device.name)
        service.control.cycle()
        service.recorder.record()
        wanted = service.control.to_write() or {}
        plant.setpoints |= {name: wanted[name].value for device in awake for name in device.setpoints if name in wanted}

    def answers(self, device: str) -> bool:
        return device not in self.asleep

    def _read(self, device: Device) -> dict[str, Value]:
        shown, silent = self.plant.shown_by(device)
        return {name: shown[name] for name in device.readings if name in shown and name not in silent}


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

    def _build(self, without: Collection[str]) -> tuple[Plant, list[Device]]:
        return RealisticPlant(self.site, self._seed), generic_devices(self.site, without, ideal=False)

    def restart(self) -> None:
        super().restart()
        self._equipment = {device.name: Equipment(device, self.plant.setpoints) for device in self.devices}
        self._links = {link.device.name: link for poller in self.service.pollers for link in poller.links}

    def answers(self, device: str) -> bool:
        return super().answers(device) and (self.plant.bus_live or device not in self.plant.bus_powered)

    def _read(self, device: Device) -> dict[str, Value]:
        equipment = self._equipment[device.name]
        equipment.observe(*self.plant.shown_by(device), self.clock.true_time())
        found = {name: _transmitted(sensor, equipment.shown[name]) for name, sensor in device.readings.items()}
        values = self._links[device.name].checks.screen(device.finish(found))
        return {name: value for name, value in values.items() if equipment.shown[name] is not None}


def _transmitted(sensor: Sensor, value: float | None) -> Value:
    if value is None:
        return Unknown("it is silent")
    exponent = 0 if sensor.exponent_at is None else fitting_exponent(sensor, value)
    return sensed(sensor, raw_for(sensor, value, exponent), exponent)
