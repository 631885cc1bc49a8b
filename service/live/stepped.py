"""The real service on a simulated plant, on a clock that moves in steps."""

from collections.abc import Coroutine, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Engine

from drivers.device import Device
from service.clock import Clock
from service.runtime import Service
from service.site.schema import Control, Site
from simulator.direct import DirectBus
from simulator.plant import Plant
from simulator.weather import Weather


class SteppedClock(Clock):
    """`error` is how wrong the wall clock is. Changing it sets that clock."""

    def __init__(self, start: datetime, step_s: float) -> None:
        self._start, self.step_s = start, step_s
        self.elapsed_s, self.error = 0.0, timedelta()
        self._known = 0.0, start  # the time is asked for many times in each step

    def true_time(self) -> datetime:
        if self._known[0] != self.elapsed_s:
            self._known = self.elapsed_s, self._start + timedelta(seconds=self.elapsed_s)
        return self._known[1]

    def now(self) -> datetime:
        return self.true_time() + self.error

    def origin(self) -> datetime:
        return self._start + self.error

    def monotonic(self) -> float:
        return self.elapsed_s

    def at_least(self, seconds: float, real_s: float) -> float:
        return max(seconds, self.step_s)


class SteppedService:
    """Readings pass through their profiles and the plausibility checks, and setpoints through the writers.

    It is in `auto`. Plans are solved, and the journal is flushed, only when the caller awaits that.
    """

    def __init__(
        self, site: Site, devices: list[Device], plant: Plant, weather: Weather, clock: SteppedClock, database: Engine
    ) -> None:
        self.site = site.model_copy(update={"control": Control(mode="auto")})
        self.devices, self.plant, self.weather, self.clock, self._database = devices, plant, weather, clock, database
        self.asleep: set[str] = set()  # devices that neither answer nor take setpoints
        self.conditions: dict[str, float] = {}  # of the last step
        self.bus = DirectBus(plant, devices, clock.true_time, clock.monotonic, self.answers)
        self.restart()
        plant.fit(self.service.equipment.levers)

    def restart(self) -> None:
        """A new service on the same plant and store, as after a crash."""
        self.service = Service(self.site, self.devices, self._database, self.clock, lambda address: self.bus)
        self._links = {link.device.name: (poller, link) for poller in self.service.pollers for link in poller.links}
        self._due_s: dict[str, float] = {}

    def step(self) -> None:
        """The plant moves on, and is polled, controlled, recorded and written to once. A slow device waits its turn."""
        self._move_plant()
        now_s = self.clock.elapsed_s
        due = self._reachable([one for one in self.devices if self._due_s.get(one.name, now_s) <= now_s])
        for device in due:
            self._due_s[device.name] = now_s + device.timing.period_s
            self._read(device)
        self.service.control.cycle()
        self.service.recorder.record()
        self._write(due)

    def step_unattended(self) -> None:
        """The plant moves on without the service. Its devices keep what they were told, until that lapses."""
        self._move_plant()
        self.bus.obey()

    def answers(self, device: str) -> bool:
        return device not in self.asleep and self.plant.powers(device)

    def _move_plant(self) -> None:
        self.conditions = self.weather.at(self.clock.true_time())
        self.plant.step(self.clock.step_s, self.conditions)
        self.clock.elapsed_s += self.clock.step_s

    def _reachable(self, devices: list[Device]) -> list[Device]:
        """A poller finds out for itself which devices answer."""
        return devices

    def _read(self, device: Device) -> None:
        poller, link = self._links[device.name]
        _finish(poller.visit(link, write=False))

    def _write(self, devices: Sequence[Device]) -> None:
        for device in devices:
            poller, link = self._links[device.name]
            if link.writers and not link.error:
                _finish(poller.visit(link, read=False))
        self.bus.obey()


def _finish(work: Coroutine[Any, Any, None]) -> None:
    """Nothing on a direct bus waits, so a visit needs no event loop."""
    try:
        work.send(None)
    except StopIteration:
        return
    raise RuntimeError("a visit on the direct bus has waited")
