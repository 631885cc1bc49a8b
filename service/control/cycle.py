"""The power balance in one control cycle, and what it asks of the gensets, the renewables and the cooling."""

import math
from collections.abc import Iterable, Mapping
from datetime import timedelta

from optimizer.assets import Genset, Load, Renewable
from optimizer.plan import Plan
from optimizer.system import System
from service.control.connection import Connection
from service.control.fallback import CycleCharging, thermostat_kw
from service.control.gensets import NEGLIGIBLE_KW, Engine, has_room
from service.control.lines import UNLIMITED, Source, line_ranges
from service.control.protection import BELOW_BAND, battery_range, bms_limits, cooling_range
from service.control.recourse import (
    Backup,
    guard_temperature,
    has_recourse,
    hold_reserve,
    reserve_need_kw,
    surplus_floor,
)
from service.control.signals import FALLBACK, FULL, OVERRIDE, PLAN, Allowed, Setpoint, Snapshot
from service.control.supplies import Supplies

# A genset that was stopped for a full battery waits until the SOC has fallen by this much.
RESTART_BELOW_FULL = 0.05


def runs_flat_out(system: System, genset: Genset, missing_levers: frozenset[str]) -> bool:
    """With neither lever on its power, a genset gives all that the load and the battery take."""
    return genset.series("kw") in missing_levers and system.storage.series("charge_limit_kw") in missing_levers


def _total(values: Iterable[float | None]) -> float | None:
    """Unknown if any term is."""
    terms = list(values)
    return None if None in terms else sum(term or 0.0 for term in terms)


class Cycle:
    """The battery takes what is left. So its limits are kept by setting everything else."""

    def __init__(self, system: System, snapshot: Snapshot, plan: Plan | None, connection: Connection) -> None:
        self.system, self.snapshot, self._plan, self.connection = system, snapshot, plan, connection
        self.planned = plan.row(snapshot.time) if plan else None
        self._reacts = has_recourse(system.storage, plan)
        self._values, self._overrides = snapshot.values, snapshot.overrides
        battery = system.storage
        self.soc = self._values.get(battery.series("soc"))
        self.bms_silent = self.soc is None or not snapshot.unheard_limits.isdisjoint(bms_limits(battery))
        self._below_band = self.soc is not None and self.soc < battery.soc_min - BELOW_BAND
        self.cooling = self._cooling()
        self.supplies = Supplies(system, snapshot, self.planned, connection, {})
        self._renewables = system.renewables
        self._curtailable = [one for one in self._renewables if one.series("limit_kw") not in snapshot.missing_levers]

        self.gensets = [genset for genset in system.genset if genset.name not in snapshot.out_of_service]
        self.quiet = [genset for genset in self.gensets if self._is_quiet(genset)]
        self._others = [genset for genset in system.genset if genset.name in snapshot.out_of_service]
        # One of those may be run by hand. Only what it is seen to give is counted on.
        self._others_kw = sum(max(self._values.get(genset.series("kw"), 0.0), 0.0) for genset in self._others)

        self.battery = battery_range(battery, snapshot)
        # The least power that the battery is to give; negative while it may charge.
        self.floor = self.battery.low
        if (limit_kw := self._overrides.get(battery.series("charge_limit_kw"))) is not None:
            self.floor = self.battery.pick(-limit_kw, OVERRIDE)
        if (power_kw := self._overrides.get(battery.series("kw"))) is not None:
            self.floor = self.battery.pick(power_kw, OVERRIDE)
        self.surplus_floor = surplus_floor(battery, self.planned or {}, snapshot, self.floor)

        load_kw = _total(self.drawn_kw(load) for load in system.load)
        cooling_kw = self.cooling.value if self.cooling else 0.0
        if "cooling_kw" in snapshot.missing_levers:
            cooling_kw = self._values.get("cooling_kw", cooling_kw)
        self._demand_kw = None if load_kw is None else load_kw + cooling_kw
        self._sun_kw = {
            pv.name: self._values.get(pv.series("available_kw"), self._values.get(pv.series("kw")))
            for pv in self._renewables
        }
        self._pv_wishes = self._wish_pv_limits()
        self.lines = self._line_ranges() if system.line else {}
        if self.lines:
            self.supplies = Supplies(system, snapshot, self.planned, connection, self.lines)
            for pv in self._curtailable:
                most = self.lines[pv.name].high
                self._pv_wishes[pv.name] = min(self._pv_wishes[pv.name], most, key=lambda wish: wish.value)
        self.residual_kw = self._residual_kw()
        # Below its band, the battery has given what a storage was asked for. So only what that is seen to give counts.
        self._supplied_kw = self.supplies.most_kw - self._below_band * self.supplies.unproven_kw(self._values)
        # The demand that only the battery and the gensets in service can meet.
        self.net_kw = None if self.residual_kw is None else self.residual_kw - self._supplied_kw

    def drawn_kw(self, load: Load) -> float | None:
        """What a load asks of the bus, served or not. Behind an open relay it asks nothing."""
        served_kw = self._values.get(load.series("kw"))
        if self._values.get(load.series("on")) == 0:
            return served_kw or 0.0
        return None if served_kw is None else served_kw + self._values.get(load.series("shed_kw"), 0.0)

    def _cooling(self) -> Setpoint | None:
        battery = self.system.storage
        if battery.thermal is None:
            return None
        cell_c = self._values.get(battery.series("cell_c"))
        # The air stands in for the cells. With neither known, nothing could stop an override from freezing them.
        guarded_c = self._values.get(battery.series("enclosure_c")) if cell_c is None else cell_c
        allowed = cooling_range(battery.thermal, guarded_c)
        if "cooling_kw" in self._overrides and guarded_c is not None:
            return allowed.pick(self._overrides["cooling_kw"], OVERRIDE)
        if self.planned and cell_c is not None:
            wish = Setpoint(self.planned["cooling_kw"], PLAN)
            if self._reacts:
                wish = guard_temperature(battery, battery.thermal, self.snapshot, self.planned).pick(wish.value, PLAN)
            return allowed.pick(wish.value, wish.reason)
        return allowed.pick(thermostat_kw(battery.thermal, cell_c, self._values.get("ambient_c")), FALLBACK)

    def _wish_pv_limits(self) -> dict[str, Setpoint]:
        wishes, planned = {}, self.planned
        for pv in self._renewables:
            wishes[pv.name] = Setpoint(pv.rated_kw, "no curtailment")
            if pv.series("limit_kw") in self.snapshot.missing_levers:
                continue
            if pv.series("limit_kw") in self._overrides:
                wishes[pv.name] = Setpoint(self._overrides[pv.series("limit_kw")], OVERRIDE)
            elif planned and not self._reacts and planned["curtailed_kw"] > NEGLIGIBLE_KW:
                sun_kw = sum(planned[other.series("kw")] for other in self._renewables)
                kept = 1 - planned["curtailed_kw"] / max(sun_kw, planned["curtailed_kw"])
                wishes[pv.name] = Setpoint(kept * planned[pv.series("kw")], PLAN)
        return wishes

    def _line_ranges(self) -> dict[str, Allowed]:
        """A load that is unknown is taken as forecast. Failing that it makes no room for a source beside it."""
        expected = {**(self.planned or {}), **self._values}
        drawn_kw = [
            (load.bus, expected.get(load.series("kw"), 0.0) if (kw := self.drawn_kw(load)) is None else kw)
            for load in self.system.load
        ]
        gensets, renewables = [], []
        for genset in self.system.genset:
            power_kw = max(expected.get(genset.series("kw"), 0.0), 0.0)
            ends = (min(power_kw, genset.min_kw), genset.rated_kw) if genset in self.gensets else (power_kw, power_kw)
            gensets.append(Source(genset, power_kw, *ends))
        for pv in self._renewables:
            power_kw = self._offered_kw(pv)
            renewables.append(Source(pv, power_kw, 0.0 if pv in self._curtailable else power_kw, power_kw))
        supplies = [
            Source(asset, supply.wish.value, supply.allowed.low.value, supply.allowed.high.value)
            for asset, supply in zip(self.system.supplies, self.supplies.all, strict=True)
        ]
        return line_ranges(self.system, drawn_kw, gensets, supplies, renewables)

    def _residual_kw(self) -> float | None:
        """The demand left to the storages, the grid and the gensets in service. Failing the meters, what they give."""
        sun = self._sun_kw.items()
        solar_kw = _total(None if kw is None else min(kw, self._pv_wishes[name].value) for name, kw in sun)
        if self._demand_kw is not None and solar_kw is not None:
            return self._demand_kw - solar_kw - self._others_kw
        sources = (self.system.storage, *self.gensets, *self.system.supplies)
        given_kw = _total(self._values.get(source.series("kw")) for source in sources)
        if given_kw is None and self._demand_kw is not None:
            return self._demand_kw - self._others_kw
        return given_kw

    def charge_limit(self) -> Setpoint:
        return Setpoint(max(-self.floor.value, 0.0) + 0.0, self.floor.reason)

    def need(self) -> Setpoint:
        """What the gensets must give for the battery to stay within its limits."""
        battery, most = self.system.storage, self.battery.high
        if self.net_kw is None:
            # With the demand unknown, assume the worst as soon as the battery could not give its rating.
            enough = most.value + self.supplies.grid_most_kw >= battery.discharge_max_kw
            return Setpoint(0.0 if enough else math.inf, most.reason)
        need_kw = self.net_kw + self.supplies.withheld_kw - most.value
        if (self.bms_silent or self._below_band) and not self._others_kw and not self.supplies.grid_most_kw:
            need_kw = max(need_kw, 2 * NEGLIGIBLE_KW)  # PV may cover the load, but nothing would cover a cloud
        return Setpoint(need_kw, most.reason)

    def room(self) -> Setpoint:
        """What the gensets can give without pushing PV aside."""
        if self.residual_kw is None:
            return Setpoint(math.inf, self.floor.reason)
        return Setpoint(self.residual_kw + self.supplies.wished_intake_kw - self.floor.value, self.floor.reason)

    def reserve_need_kw(self) -> float | None:
        """What the gensets and the supplies must give together, if the plan keeps a reserve."""
        if self._plan is None or self.planned is None or not self._reacts or self.residual_kw is None:
            return None
        return reserve_need_kw(self.system, self._plan, self.snapshot, self.residual_kw, self.supplies.on_grid)

    def planned_gensets(self, backup: Backup | None) -> tuple[dict[str, Setpoint], Backup | None]:
        """What the plan and its reactions want of each genset; nothing if there is no plan."""
        now_s = self.snapshot.monotonic_s
        if self._plan is None or self.planned is None:
            return {}, None
        need_kw = (self.reserve_need_kw() or 0.0) - self._supplied_kw + self.supplies.withheld_kw
        planned = self._taken_over(self.planned)
        backup = backup if backup and backup.holds(self._plan, now_s) else None
        running_kw = sum(genset.rated_kw for genset in self.gensets if planned[genset.series("kw")] > 0)
        if backup is None and need_kw > running_kw + NEGLIGIBLE_KW:
            backup = Backup(planned["unplanned_start_kw"], now_s + self._plan.step.total_seconds(), self._plan.start)
        total_kw = max(need_kw, backup.power_kw if backup else 0.0)
        return hold_reserve(self.gensets, planned, total_kw, self.quiet), backup

    def _taken_over(self, planned: Mapping[str, float]) -> Mapping[str, float]:
        """Until there is a new plan, the share of the gensets that are out of service goes to the rest."""
        left_kw = sum(planned[genset.series("kw")] for genset in self._others) - self._others_kw
        if left_kw <= 0:
            return planned
        row = dict(planned)
        for genset in sorted(self.gensets, key=lambda g: (not planned[g.series("kw")], g.full_load_cost_per_kwh)):
            more_kw = max(min(left_kw, genset.rated_kw - row[genset.series("kw")]), 0.0)
            row[genset.series("kw")] += more_kw
            left_kw -= more_kw
        return row

    def genset_wishes(
        self, planned: Mapping[str, Setpoint], rule: CycleCharging, engines: Mapping[str, Engine]
    ) -> dict[str, Setpoint]:
        wishes = {}
        holding_battery = self.system.storage.series("kw") in self._overrides and self.net_kw is not None
        left_kw = math.inf if self.net_kw is None else self.net_kw + self.supplies.withheld_kw - self.floor.value
        for genset in sorted(self.gensets, key=lambda genset: genset.full_load_cost_per_kwh):
            if self._would_overcharge(genset, engines.get(genset.name)):
                wish = Setpoint(0.0, FULL)
            elif genset.series("kw") in self._overrides:
                wish = Setpoint(self._overrides[genset.series("kw")], OVERRIDE)
            elif holding_battery:
                wish = Setpoint(min(left_kw, genset.rated_kw), "holding the battery at the operator's setpoint")
            elif planned:
                wish = planned[genset.name]
            elif rule.charging and genset not in self.quiet:
                wish = Setpoint(min(left_kw, genset.rated_kw), FALLBACK)
                if not self._is_on(genset, engines.get(genset.name)) and not has_room(genset, left_kw):
                    wish = Setpoint(0.0, f"{FALLBACK}: no room for its minimum load")
            else:
                wish = Setpoint(0.0, FALLBACK)
            wishes[genset.name], left_kw = wish, left_kw - max(wish.value, 0.0)
        return wishes

    def _is_on(self, genset: Genset, engine: Engine | None) -> bool:
        return engine.on if engine else bool(self._values.get(genset.series("on")))

    def _is_quiet(self, genset: Genset) -> bool:
        now, zone = self.snapshot.time, self.system.site.zone
        return bool(genset.quiet_hours) and genset.is_quiet(now.astimezone(zone), timedelta(seconds=1))

    def _would_overcharge(self, genset: Genset, engine: Engine | None) -> bool:
        """Where nothing can hold a genset back, only stopping it keeps the battery below `soc_max`."""
        if self.soc is None or not runs_flat_out(self.system, genset, self.snapshot.missing_levers):
            return False
        battery = self.system.storage
        top = battery.soc_max - battery.charge_max_kw * self.snapshot.lookahead_s / 3600 / battery.full_kwh
        return self.soc >= (top if engine and engine.on else top - RESTART_BELOW_FULL)

    def pv_limits(self, genset_kw: float, least_genset_kw: float) -> dict[str, Setpoint]:
        """The gensets in service give `genset_kw`, and would fall back to `least_genset_kw` for more sun."""
        arrays = self._curtailable
        free_kw = sum(self._sun_kw[pv.name] or 0.0 for pv in self._renewables if pv not in arrays)
        least_others_kw = min(self._others_kw, sum(genset.min_kw for genset in self._others))
        only_lever = self.system.storage.series("charge_limit_kw") in self.snapshot.missing_levers
        limits, most, floor = {}, self.battery.high, self.floor
        for_lines_kw = sum(max(self.lines.get(genset.name, UNLIMITED).low.value, 0.0) for genset in self.gensets)
        least_genset_kw = max(least_genset_kw, min(genset_kw, for_lines_kw))
        for pv in arrays:
            allowed = Allowed.between(0.0, pv.rated_kw, "the inverter's rating")
            if lines := self.lines.get(pv.name):
                allowed = allowed.at_most(lines.high.value, lines.high.reason)
            if self._demand_kw is not None:
                left_kw = self._demand_kw - free_kw
                needed_kw = left_kw - genset_kw - self._others_kw - most.value - self._supplied_kw
                room_kw = left_kw - least_genset_kw - least_others_kw - floor.value - self.supplies.least_kw
                allowed = allowed.at_least(self._share_kw(pv, needed_kw), most.reason)
                allowed = allowed.at_most(self._share_kw(pv, room_kw), floor.reason)
                if pv.series("limit_kw") not in self._overrides:
                    room_kw -= self.surplus_floor.value - floor.value
                    allowed = allowed.at_most(self._share_kw(pv, room_kw), self.surplus_floor.reason)
            elif only_lever:  # the demand is unknown, and may be none at all
                allowed = allowed.at_most(self._share_kw(pv, -floor.value), floor.reason)
            wish = self._pv_wishes[pv.name]
            limits[pv.series("limit_kw")] = allowed.pick(wish.value, wish.reason)
        return limits

    def _offered_kw(self, source: Renewable) -> float:
        return max(min(self._sun_kw[source.name] or 0.0, self._pv_wishes[source.name].value), 0.0)

    def curtailable_kw(self) -> float:
        return sum(map(self._offered_kw, self._curtailable))

    def _share_kw(self, source: Renewable, total_kw: float) -> float:
        """Arrays under one sky share by rating. Wind and sun come apart, so there what each offers counts first."""
        by_rating = source.rated_kw / sum(other.rated_kw for other in self._curtailable)
        offered_kw = self.curtailable_kw() if self.system.wind else 0.0
        if offered_kw == 0:
            return by_rating * total_kw
        return self._offered_kw(source) * min(total_kw / offered_kw, 1.0) + by_rating * max(total_kw - offered_kw, 0.0)
