"""What each genset really does: whether it is on the bus, what it can give, and which others it excludes."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from optimizer.assets import Genset
from optimizer.system import System
from service.control.equipment import Equipment
from service.control.estimate import GensetEstimate
from service.estimation.observation import Observation
from service.estimation.timers import SlidingMax, SlidingMin, Timer

# Shares of a genset's rating.
LOADED = 0.05  # so much power proves that it runs, and that it is on the bus
REVERSED = 0.02
SHORTFALL = 0.08  # from what is asked, which no meter's error explains
LEAST_CAPACITY, HEAVILY_LOADED = 0.2, 0.5
DISCHARGING_KW = 0.1  # less is a meter's noise
WEAK_S = 45.0  # for which it must fall short at a steady power
YIELDED = 0.1  # by which the charging must give way meanwhile, if the battery does not discharge
PROVEN_S = 20.0  # for which it must hold a power
SETTLE_S = 20.0  # from the bus's return to when a genset that would charge the battery is seen to
AT_ITS_LIMIT = 0.97  # of what it gave when the frequency sagged or the bus collapsed
# A collapse shows its limit only if its power had just risen so much: else it ran dry, or met a load that no meter saw.
RISE, RISE_S = 1.1, 40.0
WITHOUT_BATTERY = 4  # times as long before its rating is tried again, since a failed try would be a blackout
EXCLUSION_KEPT_S = 86400.0


@dataclass(frozen=True)
class Circumstances:
    """What the rest of the estimate says in this cycle."""

    dark: bool
    surely_dark: bool  # a voltage shows it, or so much time has passed that several pilot feeders have had their try
    collapsed: bool  # a blackout has just begun
    battery_usable: bool
    balance_closes: bool
    under_frequency: bool
    feeder_returned: bool  # in this cycle


class _Engine:
    def __init__(self, genset: Genset) -> None:
        self.genset = genset
        self.run, self.weak, self.sagging, self.blocked, self.reversed, self.alone = (Timer() for _ in range(6))
        self.unloaded = Timer()
        self.failed_alone = False  # it gave nothing when it was the only one, so no other is to blame
        self.held_kw, self.recent_kw = SlidingMin(PROVEN_S), SlidingMax(PROVEN_S)
        self.on_bus = False  # it has been seen there in this run, and not contradicted since
        self.weak_at_kw = 0.0  # its power when it began to fall short
        self.stuck, self.yielded = Timer(), Timer()
        self.stuck_at_kw = self.charging_kw = 0.0  # the same, and what the battery then took
        self.lowest_kw, self.rose_from_kw = SlidingMin(RISE_S), math.inf
        self.capacity_kw: float | None = None
        self.learnt_s = 0.0
        self.learnt_by_hand = False  # then its power may only have been set low
        self.excludes: dict[str, float] = {}  # since when, by name


class GensetEstimator:
    def __init__(self, system: System, equipment: Equipment) -> None:
        self._system, self._equipment = system, equipment
        self._engines = {genset.name: _Engine(genset) for genset in system.genset}

    def running(
        self, genset: Genset, values: Mapping[str, float], measured: Collection[str], asked: Mapping[str, float]
    ) -> bool | None:
        """By its meter, or else by its panel, which may know only its own start relay.

        Where no device reports its state, it is taken to do as it was asked.
        """
        if genset.series("on") not in self._equipment.measured:
            return self._carries(genset, values) or bool(asked.get(genset.series("on")))
        if genset.series("kw") in measured and self._carries(genset, values):
            return True
        return None if (on := values.get(genset.series("on"))) is None else bool(on)

    def learnt(self) -> dict[str, float]:
        """The capacities that must outlast a restart."""
        weak = (engine for engine in self._engines.values() if not engine.learnt_by_hand)
        return {engine.genset.name: round(engine.capacity_kw, 1) for engine in weak if engine.capacity_kw}

    def resume(self, learnt: Mapping[str, float], now_s: float) -> None:
        for name, engine in self._engines.items():
            if engine.capacity_kw is None and learnt.get(name, engine.genset.rated_kw) < engine.genset.rated_kw:
                engine.capacity_kw, engine.learnt_s = learnt[name], now_s

    def update(self, seen: Observation, now: Circumstances) -> dict[str, GensetEstimate]:
        states = {name: self._connection(engine, seen, now) for name, engine in self._engines.items()}
        switches, found = self._changeovers(seen.now_s), {}
        for name, engine in self._engines.items():
            genset, (connected, unloaded) = engine.genset, states[name]
            self._learn_capacity(engine, seen, now)
            running = seen.values.get(genset.series("on"))
            backwards = seen.values.get(genset.series("kw"), 0.0) < -self._least_kw(genset, seen.values, REVERSED)
            found[name] = GensetEstimate(
                None if running is None else bool(running),
                connected,
                unloaded,
                engine.capacity_kw,
                switches.get(name),
                engine.reversed.held_s(backwards and running != 0, seen.now_s),
            )
        return found

    def _least_kw(self, genset: Genset, values: Mapping[str, float], share: float) -> float:
        """A power that is derived from the balance takes in the inverter's losses and the other meters' errors."""
        if genset.series("kw") in self._equipment.measured:
            return share * genset.rated_kw
        return share * genset.rated_kw + 0.1 * abs(values.get(self._system.storage.series("kw"), 0.0))

    def _carries(self, genset: Genset, values: Mapping[str, float]) -> bool:
        return abs(values.get(genset.series("kw"), 0.0)) > self._least_kw(genset, values, LOADED)

    def _connection(self, engine: _Engine, seen: Observation, now: Circumstances) -> tuple[bool, bool]:
        """Whether it is connected, and whether it is unloaded. An inverter/charger connects it only after a while."""
        genset, now_s = engine.genset, seen.now_s
        turning = seen.values.get(genset.series("on"), self._carries(genset, seen.values))
        run_s = engine.run.held_s(bool(turning), now_s)
        asked_kw = seen.asked[genset.series("kw")] if self._is_commanded(genset, seen) else genset.rated_kw
        power_kw, loaded_kw = seen.measured(genset), LOADED * genset.rated_kw
        idle = run_s is not None and power_kw is not None and asked_kw > loaded_kw
        idle = idle and abs(power_kw or 0.0) < min(loaded_kw, asked_kw / 2)
        other = self._carrying_instead(genset, seen) if idle and not engine.failed_alone else None
        needed = now.surely_dark or (seen.battery("kw") or 0.0) > max(DISCHARGING_KW, 2 * seen.noise_kw)
        needed |= engine.failed_alone and self._carrying_instead(genset, seen) is not None
        engine.failed_alone |= engine.unloaded.lasted(idle and needed and not other, now_s, genset.connect_timeout_s)
        engine.failed_alone &= not self._carries(genset, seen.values)
        patience_s = max(genset.warm_up_s + genset.connect_timeout_s, self._equipment.patience_s)
        blocked = bool(other) and self._is_commanded(genset, seen)
        if engine.blocked.lasted(blocked, now_s, patience_s) and other and not genset.excludes(other):
            engine.excludes[other.name] = self._engines[other.name].excludes[genset.name] = now_s
        # A live bus that the battery cannot be holding up proves a genset that has nothing to give yet.
        holds_bus = engine.alone.lasted(run_s is not None and not (now.dark or now.battery_usable), now_s, SETTLE_S)
        if run_s is None or now.dark or (idle and (needed or other)):
            engine.on_bus = False
            return False, idle and needed and not other
        engine.on_bus |= self._carries(genset, seen.values)
        cannot_show = genset.series("kw") not in seen.values or asked_kw <= loaded_kw
        presumed = run_s >= (genset.warm_up_s if cannot_show or holds_bus else patience_s)
        return engine.on_bus or presumed, False

    def _is_commanded(self, genset: Genset, seen: Observation) -> bool:
        return bool(seen.asked.get(genset.series("on")))

    def _carrying_instead(self, genset: Genset, seen: Observation) -> Genset | None:
        """Another genset that carries load which this one would share, if it were on the bus."""
        for other in self._system.genset:
            if other is not genset and self._carries(other, seen.values):
                spare_kw = seen.values[other.series("kw")] - other.min_kw
                if genset.excludes(other) or seen.battery_discharges or spare_kw > LOADED * other.rated_kw:
                    return other
        return None

    def _changeovers(self, now_s: float) -> dict[str, int]:
        """A number for each set of gensets that have proved to exclude each other, and for their stated rivals."""
        numbers = {name: number for number, name in enumerate(self._engines)}
        learnt: set[str] = set()
        for name, engine in self._engines.items():
            engine.excludes = {one: at_s for one, at_s in engine.excludes.items() if now_s - at_s < EXCLUSION_KEPT_S}
            learnt |= engine.excludes.keys()
            for other in (*engine.excludes, *(one.name for one in self._system.genset if engine.genset.excludes(one))):
                old, new = numbers[other], numbers[name]
                numbers = {one: new if number == old else number for one, number in numbers.items()}
        return {name: number for name, number in numbers.items() if any(numbers[one] == number for one in learnt)}

    def _learn_capacity(self, engine: _Engine, seen: Observation, now: Circumstances) -> None:
        genset, now_s, commanded = engine.genset, seen.now_s, self._is_commanded(engine.genset, seen)
        power_kw = max(seen.values.get(genset.series("kw"), 0.0), 0.0)
        recent_kw, held_kw = engine.recent_kw.add(power_kw, now_s), engine.held_kw.add(power_kw, now_s)
        heavily_loaded = recent_kw > HEAVILY_LOADED * genset.rated_kw
        if now.feeder_returned:
            engine.lowest_kw.clear()
        if power_kw > LOADED * genset.rated_kw:
            engine.rose_from_kw = engine.lowest_kw.add(power_kw, now_s)
        if self._is_weak(engine, seen, now, power_kw) or self._charging_yields(engine, seen, now, power_kw):
            self._derate(engine, recent_kw, now_s, by_hand=not commanded)
        elif engine.sagging.lasted(now.under_frequency and heavily_loaded, now_s, self._system.protection.shed_delay_s):
            self._derate(engine, AT_ITS_LIMIT * power_kw, now_s, by_hand=False)
            engine.held_kw.add(0.0, now_s)  # what it gave while it sagged proves nothing
        elif now.collapsed and heavily_loaded and not now.battery_usable and recent_kw > RISE * engine.rose_from_kw:
            self._derate(engine, AT_ITS_LIMIT * recent_kw, now_s, by_hand=False)
        elif engine.capacity_kw is not None:
            retry_s = 3600 * genset.derating_retry_hours * (1 if now.battery_usable else WITHOUT_BATTERY)
            released = engine.learnt_by_hand and (commanded or not seen.values.get(genset.series("on")))
            engine.capacity_kw = max(engine.capacity_kw, 0.0 if now.under_frequency else held_kw)
            if released or now_s - engine.learnt_s >= retry_s or held_kw >= (1 - SHORTFALL) * genset.rated_kw:
                engine.capacity_kw = None

    def _is_weak(self, engine: _Engine, seen: Observation, now: Circumstances, power_kw: float) -> bool:
        """Whether the battery has long had to give what this genset was asked for, and did not."""
        genset = engine.genset
        asked_kw = engine.capacity_kw or genset.rated_kw
        if self._is_commanded(genset, seen) and genset.series("kw") in self._equipment.levers:
            asked_kw = seen.asked[genset.series("kw")]
        short = LOADED * genset.rated_kw < power_kw < asked_kw - SHORTFALL * genset.rated_kw
        if power_kw > engine.weak_at_kw + SHORTFALL * genset.rated_kw / 2:  # it is still picking up
            engine.weak.reset()
        held_s = engine.weak.held_s(short and seen.battery_discharges and now.balance_closes, seen.now_s)
        if not held_s:
            engine.weak_at_kw = power_kw
        return held_s is not None and held_s >= max(WEAK_S, self._equipment.latency_s)

    def _charging_yields(self, engine: _Engine, seen: Observation, now: Circumstances, power_kw: float) -> bool:
        """Whether its power stands still below what is asked, while a rising load takes from the battery's charging."""
        genset, battery, now_s = engine.genset, self._system.storage, seen.now_s
        margin_kw, charging_kw = SHORTFALL * genset.rated_kw, -(seen.battery("kw") or 0.0)
        allowed_kw = seen.asked.get(battery.series("charge_limit_kw"), battery.charge_max_kw)
        short = HEAVILY_LOADED * genset.rated_kw < power_kw < seen.asked.get(genset.series("kw"), 0.0) - margin_kw
        steady = short and abs(power_kw - engine.stuck_at_kw) < margin_kw / 4 and charging_kw < allowed_kw - margin_kw
        if not engine.stuck.held_s(steady, now_s):
            engine.stuck_at_kw, engine.charging_kw = power_kw, charging_kw
        yielded = steady and charging_kw < engine.charging_kw - YIELDED * genset.rated_kw and now.balance_closes
        return engine.yielded.lasted(yielded, now_s, self._equipment.latency_s)

    def _derate(self, engine: _Engine, capacity_kw: float, now_s: float, *, by_hand: bool) -> None:
        rated_kw = engine.genset.rated_kw
        if capacity_kw < (1 - SHORTFALL) * rated_kw:
            engine.capacity_kw = round(max(capacity_kw, LEAST_CAPACITY * rated_kw), 2)
            engine.learnt_s, engine.learnt_by_hand = now_s, by_hand
