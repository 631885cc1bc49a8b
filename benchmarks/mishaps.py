"""Random faults for the soak. Each kind is a context: it begins on entry, and is put right on exit."""

import math
import os
import random
import signal
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from benchmarks.stepped import RealisticSteppedSite
from simulator.weather import Weather

SHORTEST_S = 300.0
HARMLESS = ("no demand", "dead meter")
GENSET_FAULTS: list[dict[str, Any]] = [
    {"failing_starts": 2},
    {"failing_starts": 1000},
    {"tripped": True},
    {"out_of_fuel": True},
    {"by_hand": False},
    {"by_hand": True},
    {"slow_start_s": 30, "slow_stop_s": 900},
]


@dataclass(frozen=True)
class WeatherChange:
    by_series: dict[str, tuple[float, float]]  # a factor, and an amount to add
    start: datetime
    fade_s: float


class Moody:
    """Weather that can be made worse."""

    def __init__(self, weather: Weather) -> None:
        self._weather = weather
        self.changes: list[WeatherChange] = []

    def at(self, moment: datetime) -> dict[str, float]:
        conditions = dict(self._weather.at(moment))
        for change in self.changes:
            share = min((moment - change.start).total_seconds() / change.fade_s, 1.0) if change.fade_s else 1.0
            for name, (factor, more) in change.by_series.items():
                conditions[name] += share * (conditions[name] * (factor - 1) + more)
        return conditions


@dataclass(frozen=True)
class Schedule:
    """First come harmless faults, then faults of every kind one at a time, and then faults that overlap freely."""

    alone_from_s: float
    together_from_s: float
    every_s: float = 2 * 3600.0  # on average
    longest_s: float = 8 * 3600.0


@dataclass(frozen=True)
class _Active:
    until_s: float
    detail: str
    undo: ExitStack


class Mishaps:
    """`changed_s` is when a fault last began or ended. Each kind yields a few words on how it was drawn."""

    def __init__(self, island: RealisticSteppedSite, weather: Moody, seed: int, schedule: Schedule) -> None:
        self._island, self._weather, self._random, self._schedule = island, weather, random.Random(seed), schedule
        self._plant, self._site = island.plant, island.site
        self._kinds: dict[str, Callable[[], AbstractContextManager[str]]] = {
            "no demand": self._no_demand,
            "dead meter": partial(self._silent_device, "-meter"),
            "silent device": partial(self._silent_device, ""),
            "silent BMS": partial(self._silent_device, "-bms"),
            "BMS limits": self._bms_limits,
            "reversed sign": self._reversed_sign,
            "dark and busy": self._dark_and_busy,
            "overload": self._overload,
            "SOC reads high": partial(self._lost_charge, 0.06, 0.15),
            "flat battery": partial(self._lost_charge, 0.0, 0.01),
            "battery out": partial(self._changed, self._plant.faults, battery_out=True),
            "battery out, genset by hand": self._battery_service,
            "inverter fan": partial(self._changed, self._plant.faults, inverter_fan_failed=True),
            "frost": self._frost,
            "locked store": self._locked_store,
            "dead planner": self._dead_planner,
            "clock jump": self._clock_jump,
            "override": self._override,
        }
        for genset in self._site.genset:
            self._kinds[f"{genset.name} fails"] = partial(self._genset_fails, genset.name)
            self._kinds[f"{genset.name} is weak"] = partial(self._genset_is_weak, genset.name)
        self._bag: list[str] = []
        self._next_s = self._random.expovariate(1 / schedule.every_s)
        self._weak: dict[str, tuple[float, float]] = {}  # each genset's share of its rating, and until when
        self._changes: list[tuple[object, dict[str, object]]] = []
        self.active: dict[str, _Active] = {}
        self.begun: list[str] = []
        self.changed_s = 0.0

    @property
    def kinds(self) -> list[str]:
        return list(self._kinds)

    @property
    def harmless_so_far(self) -> bool:
        return self._island.clock.elapsed_s < self._schedule.alone_from_s

    def described(self) -> tuple[str, ...]:
        return tuple(f"{kind} ({one.detail})" if one.detail else kind for kind, one in self.active.items())

    def proven_share(self, genset: str) -> float:
        """Of its rating. One that was weak cannot be known to have recovered before its rating is tried again."""
        share, until_s = self._weak.get(genset, (1.0, 0.0))
        return share if self._island.clock.elapsed_s < until_s else 1.0

    def advance(self, now_s: float) -> None:
        for kind in [kind for kind, one in self.active.items() if now_s >= one.until_s]:
            self.active.pop(kind).undo.close()
            self.changed_s = now_s
        schedule = self._schedule
        if now_s < self._next_s or (self.active and now_s < schedule.together_from_s):
            return
        # Drawn without replacement, so that a short soak meets every kind too.
        self._bag = self._bag or self._random.sample(self.kinds, len(self._kinds))
        kind = self._random.choice(HARMLESS) if self.harmless_so_far else self._bag.pop()
        until_s = now_s + self._random.uniform(SHORTEST_S, schedule.longest_s)
        self._next_s = (until_s if now_s < schedule.together_from_s else now_s) + self._random.expovariate(
            1 / schedule.every_s
        )
        if kind not in self.active:
            undo = ExitStack()
            self.active[kind] = _Active(until_s, undo.enter_context(self._kinds[kind]()), undo)
            self.begun.append(kind)
            self.changed_s = now_s

    def end(self) -> None:
        while self.active:
            self.active.popitem()[1].undo.close()

    @contextmanager
    def _changed(self, faults: object, **changes: object) -> Iterator[str]:
        """Set fields of `Faults` or `GensetFaults`, and afterwards put back their defaults, or what others have set."""
        entry = faults, changes
        self._changes.append(entry)
        vars(faults).update(changes)
        yield ""
        self._changes = [other for other in self._changes if other is not entry]
        for name in changes:
            values = [others[name] for target, others in self._changes if target is faults and name in others]
            setattr(faults, name, values[-1] if values else getattr(type(faults), name))

    @contextmanager
    def _weather_changed(self, by_series: dict[str, tuple[float, float]], fade_s: float = 0.0) -> Iterator[None]:
        change = WeatherChange(by_series, self._island.clock.true_time(), fade_s)
        self._weather.changes.append(change)
        yield
        self._weather.changes.remove(change)

    @contextmanager
    def _genset_fails(self, name: str) -> Iterator[str]:
        changes = self._random.choice(GENSET_FAULTS)
        with self._changed(self._plant.faults.genset[name], **changes):
            yield " ".join(f"{field}={value}" for field, value in changes.items())
        self._island.service.control.clear_lockout(name, "the mechanic")

    @contextmanager
    def _genset_is_weak(self, name: str) -> Iterator[str]:
        share = self._random.uniform(0.55, 0.8)
        self._weak[name] = min(share, self.proven_share(name)), math.inf
        with self._changed(self._plant.faults.genset[name], weakened_to=share):
            yield f"{share:.0%}"
        retry_s = 3600 * self._plant.gensets[name].spec.derating_retry_hours
        self._weak[name] = self._weak[name][0], self._island.clock.elapsed_s + retry_s

    @contextmanager
    def _battery_service(self) -> Iterator[str]:
        name = self._site.genset[0].name
        with (
            self._changed(self._plant.faults, battery_out=True),
            self._changed(self._plant.faults.genset[name], by_hand=True),
        ):
            yield name

    @contextmanager
    def _lost_charge(self, least_soc: float, most_soc: float) -> Iterator[str]:
        """The bank holds far less than its monitor has counted. Only a full charge puts that right."""
        battery = self._plant.battery
        soc = min(self._random.uniform(least_soc, most_soc), battery.soc)
        self._plant.bank.soc_error += battery.soc - soc
        battery.soc = soc
        yield f"{soc:.0%} reads {self._plant.bank.counted_soc:.0%}"

    @contextmanager
    def _silent_device(self, suffix: str) -> Iterator[str]:
        name = self._random.choice([device.name for device in self._island.devices if device.name.endswith(suffix)])
        self._island.asleep.add(name)
        yield name
        self._island.asleep.discard(name)

    @contextmanager
    def _bms_limits(self) -> Iterator[str]:
        battery = self._site.storage
        take_kw, give_kw = (self._random.uniform(0, 0.5) * kw for kw in (battery.take_max_kw, battery.give_max_kw))
        with self._changed(self._plant.faults, charge_max_kw=take_kw, discharge_max_kw=give_kw):
            yield f"takes {take_kw:.1f} kW, gives {give_kw:.1f} kW"

    @contextmanager
    def _reversed_sign(self) -> Iterator[str]:
        name = self._random.choice(self._site.assets).series("kw")
        self._plant.faults.backwards = {name}
        yield name
        self._plant.faults.backwards = set()

    @contextmanager
    def _no_demand(self) -> Iterator[str]:
        """By AC powers alone, a demand that vanishes within one sample is the same as a trip, so there it fades."""
        shows_voltage = any(name.endswith("ac_voltage_v") for one in self._island.devices for name in one.readings)
        series = [load.series(quantity) for load in self._site.load for quantity in ("kw", "inrush_kw")]
        with self._weather_changed(dict.fromkeys(series, (0.0, 0.0)), 0.0 if shows_voltage else SHORTEST_S):
            yield ""

    @contextmanager
    def _dark_and_busy(self) -> Iterator[str]:
        change = {pv.series("kw"): (0.1, 0.0) for pv in self._site.pv}
        with self._weather_changed(
            change | {x.series("kw"): (self._random.uniform(1, 3), 0.0) for x in self._site.load}
        ):
            yield ""

    @contextmanager
    def _overload(self) -> Iterator[str]:
        """One feeder draws about as much as the inverter can give, on top of its demand."""
        load = self._random.choice(self._site.load)
        more_kw = self._random.uniform(0.7, 1.4) * self._site.storage.discharge_max_kw
        with self._weather_changed({load.series("kw"): (1.0, more_kw)}):
            yield f"{more_kw:.0f} kW on {load.name}"

    @contextmanager
    def _frost(self) -> Iterator[str]:
        self._plant.battery.cell_c = self._plant.battery.enclosure_c = -7.0
        with self._weather_changed({"ambient_c": (1.0, -35.0)}):
            yield ""

    @contextmanager
    def _locked_store(self) -> Iterator[str]:
        with closing(sqlite3.connect(str(self._island.service.database.url.database))) as other:
            other.execute("BEGIN EXCLUSIVE")
            yield ""

    @contextmanager
    def _dead_planner(self) -> Iterator[str]:
        """The soak asks for no plans while this lasts."""
        if pid := self._island.service.plans.worker.pid:
            os.kill(pid, signal.SIGKILL)
        yield ""

    @contextmanager
    def _clock_jump(self) -> Iterator[str]:
        minutes = self._random.choice([25, 180, 400 * 24 * 60]) * self._random.choice([-1, 1])
        self._island.clock.error = timedelta(minutes=minutes)
        yield f"{minutes:+} min"
        self._island.clock.error = timedelta()

    @contextmanager
    def _override(self) -> Iterator[str]:
        service = self._island.service
        name, ends = self._random.choice(list(service.equipment.override_ranges(service.site).items()))
        override = service.operator.override(name, self._random.choice(ends), 86400, "a careless operator")
        yield f"{name}={override.value:g}"
        service.operator.cancel(override.id, "a careless operator")
