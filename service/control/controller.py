"""One control cycle. Device limits come first, then protection, then the operator, then the plan."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from optimizer.plan import Plan
from optimizer.system import System
from service.control.fallback import CycleCharging, thermostat_kw
from service.control.gensets import NEGLIGIBLE_KW, OVERRIDE, Engine, dispatch
from service.control.protection import battery_range, cooling_range
from service.control.recourse import Backup, guard_temperature, has_recourse, hold_reserve, reserve_need_kw
from service.control.signals import Allowed, Setpoint, Snapshot

PLAN, FALLBACK = "plan", "fallback rule"


@dataclass(frozen=True)
class ControlState:
    engines: Mapping[str, Engine] = field(default_factory=dict)
    rule: CycleCharging = field(default_factory=CycleCharging)
    backup: Backup | None = None


def plan_state(system: System, state: ControlState, monotonic_s: float) -> dict[str, float]:
    """What a new plan must know of the engines."""
    known = {}
    for genset in system.genset:
        if engine := state.engines.get(genset.name):
            known[genset.series("on")] = float(engine.on)
            known[genset.series("held_minutes")] = (monotonic_s - engine.since_s) / 60
    return known


def override_ranges(system: System) -> dict[str, tuple[float, float]]:
    """What an operator may override, and between which values."""
    battery = system.storage
    ranges = {
        battery.series("kw"): (-battery.charge_max_kw, battery.discharge_max_kw),
        battery.series("charge_limit_kw"): (0.0, battery.charge_max_kw),
    }
    ranges |= {genset.series("kw"): (0.0, genset.rated_kw) for genset in system.genset}
    ranges |= {pv.series("limit_kw"): (0.0, pv.rated_kw) for pv in system.pv}
    return ranges | ({"cooling_kw": (0.0, battery.thermal.cooling_max_kw)} if battery.thermal else {})


def decide(
    system: System, snapshot: Snapshot, plan: Plan | None, state: ControlState
) -> tuple[dict[str, Setpoint], ControlState]:
    cycle = _Cycle(system, snapshot, plan)
    rule = state.rule.advance(system, snapshot, cycle.net_kw)
    planned, backup = cycle.planned_gensets(state.backup)
    powers, engines = dispatch(
        system.genset, cycle.genset_wishes(planned, rule), state.engines, snapshot, cycle.need(), cycle.room()
    )

    setpoints = {"cooling_kw": cycle.cooling} if cycle.cooling else {}
    setpoints[system.storage.series("charge_limit_kw")] = Setpoint(
        max(-cycle.floor.value, 0.0) + 0.0, cycle.floor.reason
    )
    for genset in system.genset:
        power = powers[genset.name]
        setpoints[genset.series("kw")] = power
        setpoints[genset.series("on")] = Setpoint(float(power.value > 0), power.reason)
    setpoints |= cycle.pv_limits(sum(power.value for power in powers.values()))
    return setpoints, ControlState(engines, rule, backup)


def _total(values: Iterable[float | None]) -> float | None:
    """Unknown if any term is."""
    terms = list(values)
    return None if None in terms else sum(term or 0.0 for term in terms)


class _Cycle:
    """The battery takes what is left. So its limits are kept by setting everything else."""

    def __init__(self, system: System, snapshot: Snapshot, plan: Plan | None) -> None:
        self._system, self._snapshot, self._plan = system, snapshot, plan
        self._planned = plan.row(snapshot.time) if plan else None
        self._reacts = has_recourse(system.storage, plan)
        self._values, self._overrides = snapshot.values, snapshot.overrides
        battery = system.storage
        self.cooling = self._cooling()

        self._battery = battery_range(battery, snapshot)
        # The least power that the battery is to give; negative while it may charge.
        self.floor = self._battery.low
        if (limit_kw := self._overrides.get(battery.series("charge_limit_kw"))) is not None:
            self.floor = self._battery.pick(-limit_kw, OVERRIDE)
        if (power_kw := self._overrides.get(battery.series("kw"))) is not None:
            self.floor = self._battery.pick(power_kw, OVERRIDE)

        load_kw = _total(self._values.get(load.series("kw")) for load in system.load)
        shed_kw = sum(self._values.get(load.series("shed_kw"), 0.0) for load in system.load)
        cooling_kw = self.cooling.value if self.cooling else 0.0
        self._demand_kw = None if load_kw is None else load_kw + shed_kw + cooling_kw
        self._sun_kw = {
            pv.name: self._values.get(pv.series("available_kw"), self._values.get(pv.series("kw"))) for pv in system.pv
        }
        self._pv_wishes = self._wish_pv_limits()
        self.net_kw = self._net_kw()

    def _cooling(self) -> Setpoint | None:
        battery = self._system.storage
        if battery.thermal is None:
            return None
        cell_c = self._values.get(battery.series("cell_c"))
        allowed = cooling_range(battery.thermal, cell_c)
        if "cooling_kw" in self._overrides:
            return allowed.pick(self._overrides["cooling_kw"], OVERRIDE)
        if self._planned and cell_c is not None:
            wish = Setpoint(self._planned["cooling_kw"], PLAN)
            if self._reacts:
                wish = guard_temperature(battery.thermal, cell_c).pick(wish.value, PLAN)
            return allowed.pick(wish.value, wish.reason)
        return allowed.pick(thermostat_kw(battery.thermal, cell_c, self._values.get("ambient_c")), FALLBACK)

    def _wish_pv_limits(self) -> dict[str, Setpoint]:
        wishes, planned = {}, self._planned
        for pv in self._system.pv:
            wishes[pv.name] = Setpoint(pv.rated_kw, "no curtailment")
            if pv.series("limit_kw") in self._overrides:
                wishes[pv.name] = Setpoint(self._overrides[pv.series("limit_kw")], OVERRIDE)
            elif planned and not self._reacts and planned["curtailed_kw"] > NEGLIGIBLE_KW:
                kept = 1 - planned["curtailed_kw"] / sum(planned[other.series("kw")] for other in self._system.pv)
                wishes[pv.name] = Setpoint(kept * planned[pv.series("kw")], PLAN)
        return wishes

    def _net_kw(self) -> float | None:
        """The demand that PV leaves. Failing the meters, it is what the battery and the gensets give."""
        sun = self._sun_kw.items()
        solar_kw = _total(None if kw is None else min(kw, self._pv_wishes[name].value) for name, kw in sun)
        if self._demand_kw is not None and solar_kw is not None:
            return self._demand_kw - solar_kw
        sources = (self._system.storage, *self._system.genset)
        given_kw = _total(self._values.get(source.series("kw")) for source in sources)
        return self._demand_kw if given_kw is None else given_kw

    def need(self) -> Setpoint:
        """What the gensets must give for the battery to stay within its limits."""
        most = self._battery.high
        if self.net_kw is not None:
            return Setpoint(self.net_kw - most.value, most.reason)
        # With the demand unknown, assume the worst as soon as the battery could not give its rating.
        return Setpoint(math.inf if most.value < self._system.storage.discharge_max_kw else 0.0, most.reason)

    def room(self) -> Setpoint:
        """What the gensets can give without pushing PV aside."""
        return Setpoint(math.inf if self.net_kw is None else self.net_kw - self.floor.value, self.floor.reason)

    def planned_gensets(self, backup: Backup | None) -> tuple[dict[str, Setpoint], Backup | None]:
        """What the plan and its reactions want of each genset; nothing if there is no plan."""
        system, now_s = self._system, self._snapshot.monotonic_s
        if self._plan is None or self._planned is None:
            return {}, None
        need_kw = 0.0
        if self._reacts and self.net_kw is not None:
            need_kw = reserve_need_kw(system.storage, self._plan, self._snapshot, self.net_kw)
        backup = backup if backup and now_s < backup.until_s else None
        return hold_reserve(system.genset, self._planned, need_kw, backup, now_s + self._plan.step.total_seconds())

    def genset_wishes(self, planned: Mapping[str, Setpoint], rule: CycleCharging) -> dict[str, Setpoint]:
        system, wishes = self._system, {}
        holding_battery = system.storage.series("kw") in self._overrides and self.net_kw is not None
        left_kw = self.room().value
        for genset in sorted(system.genset, key=lambda genset: genset.full_load_cost_per_kwh):
            if genset.series("kw") in self._overrides:
                wish = Setpoint(self._overrides[genset.series("kw")], OVERRIDE)
            elif holding_battery:
                wish = Setpoint(min(left_kw, genset.rated_kw), "holding the battery at the operator's setpoint")
            elif planned:
                wish = planned[genset.name]
            else:
                wish = Setpoint(min(left_kw, genset.rated_kw) if rule.charging else 0.0, FALLBACK)
            wishes[genset.name], left_kw = wish, left_kw - max(wish.value, 0.0)
        return wishes

    def pv_limits(self, genset_kw: float) -> dict[str, Setpoint]:
        limits, arrays = {}, self._system.pv
        for pv in arrays:
            allowed = Allowed.between(0.0, pv.rated_kw, "the inverter's rating")
            if self._demand_kw is not None:
                share, left_kw = (pv.rated_kw / sum(other.rated_kw for other in arrays), self._demand_kw - genset_kw)
                allowed = allowed.at_least(share * (left_kw - self._battery.high.value), self._battery.high.reason)
                allowed = allowed.at_most(share * (left_kw - self.floor.value), self.floor.reason)
            wish = self._pv_wishes[pv.name]
            limits[pv.series("limit_kw")] = allowed.pick(wish.value, wish.reason)
        return limits
