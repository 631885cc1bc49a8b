"""The real service on the simulated plant, without the sockets between them, on a clock that moves in steps."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import Engine

from drivers.device import Device
from service.clock import Clock
from service.demo.devices import with_generic_devices
from service.runtime import Service
from service.site.schema import Control, Site
from service.site.wiring import wire
from simulator.plant import Plant
from simulator.weather import Weather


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


def generic_devices(site: Site, without: Collection[str] = ()) -> list[Device]:
    """Every generic device, less the series named: `read NAME` or `set NAME`. Cooling falls back on a thermostat."""
    devices = []
    for device in wire(with_generic_devices(site), Path("site.toml")):
        readings = {name: point for name, point in device.readings.items() if f"read {name}" not in without}
        setpoints = {name: point for name, point in device.setpoints.items() if f"set {name}" not in without}
        if "cooling_kw" in device.setpoints.keys() - setpoints.keys() and "set cooling_c" not in without:
            setpoints["cooling_c"] = device.setpoints["cooling_kw"]
        devices.append(replace(device, readings=readings, setpoints=setpoints))
    return devices


class SteppedSite:
    def __init__(
        self, site: Site, weather: Weather, clock: SteppedClock, database: Engine, without: Collection[str] = ()
    ) -> None:
        self.site = site.model_copy(update={"control": Control(mode="auto")})
        self.weather, self.clock, self._database = weather, clock, database
        self.devices = generic_devices(site, without)
        self.asleep: set[str] = set()  # devices that neither answer nor take setpoints
        self.plant = Plant(site)
        self.restart()
        self.plant.fit(self.service.equipment.levers)

    def restart(self) -> None:
        """A new service on the same plant and store, as after a crash."""
        self.service = Service(self.site, self.devices, self._database, self.clock)
        self._due_s: dict[str, float] = {}

    def step(self) -> None:
        """The plant moves on, and is polled, controlled, recorded and written to once. A slow device waits its turn."""
        plant, service = self.plant, self.service
        plant.step(self.clock.step_s, self.weather.at(self.clock.true_time()))
        self.clock.elapsed_s += self.clock.step_s
        sensed = plant.faults.sensed(plant.readings)
        now_s = self.clock.elapsed_s
        awake = [d for d in self.devices if d.name not in self.asleep and self._due_s.get(d.name, now_s) <= now_s]
        for device in awake:
            self._due_s[device.name] = now_s + device.timing.period_s
            service.readings.update({name: sensed[name] for name in device.readings if name in sensed}, device.name)
        service.control.cycle()
        service.recorder.record()
        wanted = service.control.to_write() or {}
        plant.setpoints |= {name: wanted[name].value for device in awake for name in device.setpoints if name in wanted}
