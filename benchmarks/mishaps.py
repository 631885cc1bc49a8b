"""Random faults for the soak. Each kind is a context: it begins on entry, and is put right on exit."""

import os
import random
import signal
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from datetime import datetime, timedelta
from functools import partial

from benchmarks.stepped import SteppedSite
from service.control.balance import signs
from simulator.faults import GensetFaults
from simulator.weather import Weather

SHORTEST_S, LONGEST_S = 300.0, 8 * 3600.0


class Moody:
    """Weather that can be made worse."""

    def __init__(self, weather: Weather) -> None:
        self._weather = weather
        self.factors: dict[str, float] = {}

    def at(self, moment: datetime) -> dict[str, float]:
        return {name: value * self.factors.get(name, 1.0) for name, value in self._weather.at(moment).items()}


class Mishaps:
    """Faults of different kinds overlap freely. `changed_s` is when one last began or ended."""

    def __init__(self, island: SteppedSite, weather: Moody, seed: int, every_s: float) -> None:
        self._island, self._weather, self._random, self._every_s = island, weather, random.Random(seed), every_s
        self._kinds: dict[str, Callable[[], AbstractContextManager[None]]] = {
            "silent device": self._silent_device,
            "silent BMS": partial(self._silent_device, f"{island.site.storage.name}-bms"),
            "BMS limits": self._bms_limits,
            "reversed sign": self._reversed_sign,
            "dark and busy": self._dark_and_busy,
            "locked store": self._locked_store,
            "dead planner": self._dead_planner,
            "clock jump": self._clock_jump,
            "override": self._override,
        }
        self._kinds |= {f"{genset.name} fails": partial(self._genset, genset.name) for genset in island.site.genset}
        self._bag: list[str] = []
        self._next_s = self._random.expovariate(1 / every_s)
        self.active: dict[str, tuple[float, ExitStack]] = {}
        self.begun: list[str] = []
        self.changed_s = 0.0

    def advance(self, now_s: float) -> None:
        for kind in [kind for kind, (until_s, _) in self.active.items() if now_s >= until_s]:
            self.active.pop(kind)[1].close()
            self.changed_s = now_s
        if now_s >= self._next_s:
            self._next_s = now_s + self._random.expovariate(1 / self._every_s)
            # Drawn without replacement, so that a short soak meets every kind too.
            self._bag = self._bag or self._random.sample(list(self._kinds), len(self._kinds))
            if (kind := self._bag.pop()) not in self.active:
                stack = ExitStack()
                stack.enter_context(self._kinds[kind]())
                self.active[kind] = now_s + self._random.uniform(SHORTEST_S, LONGEST_S), stack
                self.begun.append(kind)
                self.changed_s = now_s

    def end(self) -> None:
        while self.active:
            self.active.popitem()[1][1].close()

    @contextmanager
    def _genset(self, name: str) -> Iterator[None]:
        faults = self._island.plant.faults.genset
        faults[name] = self._random.choice(
            [
                GensetFaults(failing_starts=2),
                GensetFaults(failing_starts=1000),
                GensetFaults(tripped=True),
                GensetFaults(out_of_fuel=True),
                GensetFaults(by_hand=False),
                GensetFaults(by_hand=True),
                GensetFaults(slow_start_s=30, slow_stop_s=900),
            ]
        )
        yield
        faults[name] = GensetFaults()
        self._island.service.control.clear_lockout(name, "the mechanic")

    @contextmanager
    def _silent_device(self, name: str | None = None) -> Iterator[None]:
        name = name or self._random.choice(self._island.devices).name
        self._island.asleep.add(name)
        yield
        self._island.asleep.discard(name)

    @contextmanager
    def _bms_limits(self) -> Iterator[None]:
        faults, battery = self._island.plant.faults, self._island.site.storage
        faults.charge_max_kw = self._random.uniform(0, 0.5) * battery.charge_max_kw
        faults.discharge_max_kw = self._random.uniform(0, 0.5) * battery.discharge_max_kw
        yield
        faults.charge_max_kw = faults.discharge_max_kw = float("inf")

    @contextmanager
    def _reversed_sign(self) -> Iterator[None]:
        self._island.plant.faults.backwards = {self._random.choice(list(signs(self._island.site)))}
        yield
        self._island.plant.faults.backwards = set()

    @contextmanager
    def _dark_and_busy(self) -> Iterator[None]:
        site = self._island.site
        self._weather.factors = {pv.series("kw"): 0.1 for pv in site.pv}
        self._weather.factors |= {load.series("kw"): self._random.uniform(1, 3) for load in site.load}
        yield
        self._weather.factors = {}

    @contextmanager
    def _locked_store(self) -> Iterator[None]:
        with closing(sqlite3.connect(str(self._island.service.database.url.database))) as other:
            other.execute("BEGIN EXCLUSIVE")
            yield

    @contextmanager
    def _dead_planner(self) -> Iterator[None]:
        """The soak asks for no plans while this lasts."""
        if pid := self._island.service.plans.worker.pid:
            os.kill(pid, signal.SIGKILL)
        yield

    @contextmanager
    def _clock_jump(self) -> Iterator[None]:
        minutes = self._random.choice([25, 180, 400 * 24 * 60]) * self._random.choice([-1, 1])
        self._island.clock.error = timedelta(minutes=minutes)
        yield
        self._island.clock.error = timedelta()

    @contextmanager
    def _override(self) -> Iterator[None]:
        service = self._island.service
        name, ends = self._random.choice(list(service.equipment.override_ranges(service.site).items()))
        override = service.operator.override(name, self._random.choice(ends), LONGEST_S, "a careless operator")
        yield
        service.operator.cancel(override.id, "a careless operator")
