"""The grid and the dispatchables in one cycle: what each may give, and what is wished of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from optimizer.assets import Asset, Grid, Storage
from optimizer.system import System
from service.control.causes import Cause
from service.control.connection import Connection
from service.control.protection import battery_range, rated_range
from service.control.signals import Allowed, Setpoint, Snapshot

Row = Mapping[str, float] | None  # of the plan


@dataclass(frozen=True)
class Supply:
    """Powers are positive into the bus."""

    series: str
    allowed: Allowed  # by the devices and by protection
    preferred: Allowed  # within that, by the operator and the plan. Only the battery's protection goes outside it
    wish: Setpoint
    peak_kw: float = math.inf  # more would raise the demand charge

    @classmethod
    def of(cls, series: str, allowed: Allowed, snapshot: Snapshot, planned: Row, peak_kw: float = math.inf) -> "Supply":
        if series in snapshot.overrides:
            wish = allowed.pick(snapshot.overrides[series], Cause.OVERRIDE)
            return cls(series, allowed, Allowed(wish, wish), wish, peak_kw)
        wish = allowed.pick(planned.get(series, 0.0), Cause.PLAN) if planned else allowed.pick(0.0, Cause.FALLBACK)
        preferred = allowed
        if planned and series == "grid_kw" and not snapshot.battery_wish:  # no price outranks a promise
            if planned.get("import_price", 0.0) < 0:
                preferred = preferred.at_least(wish.value, Cause.NEGATIVE_PRICE)
            if planned.get("export_price", 0.0) < 0:
                preferred = preferred.at_least(min(wish.value, 0.0), Cause.NEGATIVE_PRICE)
        return cls(series, allowed, preferred, wish, peak_kw)

    def within(self, lines: Allowed) -> "Supply":
        allowed = self.allowed.within(lines)
        wish = allowed.clamp(self.wish)
        return replace(self, allowed=allowed, preferred=allowed.within(self.preferred), wish=wish)


class Supplies:
    def __init__(
        self, system: System, snapshot: Snapshot, planned: Row, connection: Connection, lines: Mapping[str, Allowed]
    ) -> None:
        self.on_grid = bool(connection.counted_on)
        self.grid = [_grid(system.grid, snapshot, planned, connection)] if system.grid else []
        self.dispatchables = [_dispatchable(asset, snapshot, planned) for asset in system.dispatchables]
        if lines:
            self.grid = [supply.within(lines["grid"]) for supply in self.grid]
            self.dispatchables = [one.within(lines[one.series.removesuffix("_kw")]) for one in self.dispatchables]
        self.all = self.grid + self.dispatchables
        self.grid_most_kw = self.most_kw = self.withheld_kw = self.least_kw = self.wished_intake_kw = 0.0
        for supply in self.all:
            self.grid_most_kw += supply.allowed.high.value * (supply in self.grid)
            self.most_kw += supply.allowed.high.value
            # A genset starts before an override is broken, but never to feed one.
            self.withheld_kw += max(supply.allowed.high.value - max(supply.preferred.high.value, 0.0), 0.0)
            self.least_kw += supply.preferred.low.value
            self.wished_intake_kw -= min(supply.wish.value, 0.0)

    def unproven_kw(self, values: Mapping[str, float]) -> float:
        """The part of `most_kw` that the dispatchables are not seen to give."""
        unproven = (one.allowed.high.value - max(values.get(one.series, 0.0), 0.0) for one in self.dispatchables)
        return sum(max(power_kw, 0.0) for power_kw in unproven)


def battery_wish(system: System, snapshot: Snapshot, planned: Row) -> Setpoint | None:
    """On a grid, the power that the first battery holds while the grid takes the rest. None for the other way round."""
    name = system.storage.series("kw")
    if name in snapshot.overrides:
        return Setpoint(snapshot.overrides[name], Cause.OVERRIDE)
    if snapshot.battery_wish:
        return snapshot.battery_wish
    return Setpoint(planned[name], Cause.PLAN) if planned and not system.risk.recourse else None


def trouble(asset: Asset, values: Mapping[str, float]) -> Cause | None:
    """Why a dispatchable must rest, if it must."""
    if values.get(asset.series("fault")):
        return Cause.STORAGE_FAULT
    return Cause.SOC_UNKNOWN if isinstance(asset, Storage) and asset.series("soc") not in values else None


def availability(system: System, values: Mapping[str, float], missing_levers: frozenset[str]) -> dict[str, float]:
    """For the planner: whether each dispatchable can be used."""
    return {
        asset.series("available"): float(asset.series("kw") not in missing_levers and not trouble(asset, values))
        for asset in system.dispatchables
    }


def _grid(grid: Grid, snapshot: Snapshot, planned: Row, connection: Connection) -> Supply:
    if not connection.counted_on:
        none = Setpoint(0.0, connection.why_not)
        return Supply(grid.series("kw"), Allowed(none, none), Allowed(none, none), none)
    allowed = Allowed(
        Setpoint(0.0 - grid.export_max_kw, Cause.EXPORT_LIMIT), Setpoint(grid.import_max_kw, Cause.IMPORT_LIMIT)
    )
    peak_kw = math.inf
    if grid.demand_charge_per_kw:  # up to the peak that is billed anyway, power is free
        peak_kw = max(snapshot.values.get("grid_peak_kw", 0.0), (planned or {}).get("grid_peak_kw", 0.0))
    return Supply.of(grid.series("kw"), allowed, snapshot, planned, peak_kw)


def _dispatchable(asset: Asset, snapshot: Snapshot, planned: Row) -> Supply:
    name, values = asset.series("kw"), snapshot.values
    if name in snapshot.missing_levers:
        allowed = Allowed.between(values.get(name, 0.0), values.get(name, 0.0), Cause.NO_LEVER)
    elif problem := trouble(asset, values):
        allowed = Allowed.between(0.0, 0.0, problem)
    else:
        allowed = battery_range(asset, snapshot) if isinstance(asset, Storage) else rated_range(asset)
    return Supply.of(name, allowed, snapshot, planned)
