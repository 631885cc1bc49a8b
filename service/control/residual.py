"""Residual dispatch. Who takes what the gensets leave: the first battery, then the grid, then the dispatchables."""

import math
from collections.abc import Iterable, Mapping

from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.fallback import CycleCharging
from service.control.policy import MeritOrder, Recent
from service.control.protection import device_range
from service.control.signals import Setpoint
from service.control.supplies import Supply, battery_wish

ROUNDING_KW = 1e-9


class _Shares:
    """The supplies' powers, from their wishes on. The battery has what they leave of `rest_kw`."""

    def __init__(self, supplies: Iterable[Supply], rest_kw: float) -> None:
        self.powers = {supply.series: supply.wish for supply in supplies}
        self.battery_kw = rest_kw - sum(power.value for power in self.powers.values())

    def set(self, supplies: Iterable[Supply], powers_kw: Mapping[str, float]) -> None:
        """No higher than the peak: that is for a plan to raise, or for the battery's limits."""
        for supply in supplies:
            if supply.series in powers_kw:
                self._move(supply, min(powers_kw[supply.series], supply.peak_kw), Cause.PLAN, force=False)

    def relieve(self, most: Setpoint, supplies: Iterable[Supply], *, to: float = math.inf, force: bool = False) -> None:
        """Raise the supplies in turn, no higher than `to`, until the battery gives no more than `most`."""
        for supply in supplies:
            was_kw = self.powers[supply.series].value
            self._move(supply, max(min(was_kw + self.battery_kw - most.value, to), was_kw), most.cause, force)

    def absorb(
        self, least: Setpoint, supplies: Iterable[Supply], *, to: float = -math.inf, force: bool = False
    ) -> None:
        """Lower the supplies in turn, no lower than `to`, until the battery gives `least`."""
        for supply in supplies:
            was_kw = self.powers[supply.series].value
            self._move(supply, min(max(was_kw + self.battery_kw - least.value, to), was_kw), least.cause, force)

    def _move(self, supply: Supply, to_kw: float, cause: Cause, force: bool) -> None:
        was_kw = self.powers[supply.series].value
        if abs(to_kw - was_kw) > ROUNDING_KW:
            power = (supply.allowed if force else supply.preferred).pick(to_kw, cause)
            self.powers[supply.series] = power
            self.battery_kw -= power.value - was_kw


def dispatch_residual(
    cycle: Cycle, genset_kw: float, rule: CycleCharging, recent: Recent | None
) -> dict[str, Setpoint]:
    """The power of each supply, and on a site with a grid the first battery's, while the gensets give `genset_kw`."""
    system, supplies = cycle.system, cycle.supplies
    if not supplies.all:
        return {}
    wish = battery_wish(system, cycle.snapshot, cycle.planned) if supplies.on_grid else None
    wish = wish and cycle.battery.clamp(wish)
    if cycle.residual_kw is None:
        powers, battery = _blind(cycle, wish)
    else:
        shares = _Shares(supplies.all, cycle.residual_kw - genset_kw)
        if not wish and (by_merit := MeritOrder.of(cycle, recent)):
            shares.set(supplies.all, by_merit.supplies_kw(genset_kw))
        else:
            _pursue(cycle, shares, wish, rule)
        _fill_battery(cycle, shares)
        _keep_limits(cycle, shares, cycle.residual_kw)
        powers, battery = shares.powers, cycle.battery.pick(shares.battery_kw, Cause.REMAINDER)
        if wish and abs(wish.value - battery.value) < 2 * ROUNDING_KW:
            battery = wish
    return powers | {system.storage.series("kw"): battery} if system.grid else powers


def _blind(cycle: Cycle, wish: Setpoint | None) -> tuple[dict[str, Setpoint], Setpoint]:
    """With the demand unknown, no surplus can be counted on, and no room for what a storage would give.

    The grid gives at least what a low battery may no longer give. That charges it, until the grid just meets the load.
    """
    idle, supplies = Setpoint(0.0, Cause.DEMAND_UNKNOWN), cycle.supplies
    powers = {supply.series: supply.wish if supply.wish.value >= 0 else idle for supply in supplies.grid}
    if cycle.battery.high.cause == Cause.BATTERY_LOW:
        lacking_kw = device_range(cycle.system.storage, cycle.snapshot.values).high.value - cycle.battery.high.value
        for supply in supplies.grid:
            if lacking_kw > powers[supply.series].value:
                powers[supply.series] = supply.allowed.pick(lacking_kw, Cause.BATTERY_LOW)
    return powers | {supply.series: idle for supply in supplies.dispatchables}, wish or idle


def _pursue(cycle: Cycle, shares: _Shares, wish: Setpoint | None, rule: CycleCharging) -> None:
    """With no policy: share out the forecast's error, or with no plan either follow the rule."""
    grid, others, battery = cycle.supplies.grid, cycle.supplies.dispatchables, cycle.system.storage
    if wish:
        holding = Setpoint(wish.value, Cause.REMAINDER)
        shares.relieve(holding, grid)
        shares.absorb(holding, grid)
    elif cycle.planned:
        # Energy that passes from one storage through another is lost in part, so no more passes than was planned.
        planned_kw = cycle.planned[battery.series("kw")]
        shares.relieve(Setpoint(max(planned_kw, 0.0), Cause.NO_SURPLUS), others + grid, to=0.0)
        shares.absorb(Setpoint(min(planned_kw, 0.0), Cause.NOT_NEEDED), others, to=0.0)
    elif cycle.soc is not None:
        spare_kw = cycle.battery.pick(rule.spare_kw(battery, cycle.soc, cycle.snapshot), Cause.FALLBACK).value
        for supply in grid:
            shares.relieve(Setpoint(spare_kw, Cause.FALLBACK), grid, to=supply.peak_kw)
        shares.relieve(Setpoint(max(spare_kw, 0.0), Cause.FALLBACK), others)


def _fill_battery(cycle: Cycle, shares: _Shares) -> None:
    """In a full charge, the battery has the surplus before it is sold or stored elsewhere, and the grid tops it up."""
    request, grid = cycle.snapshot.full_charge, cycle.supplies.grid
    if not request.is_under_way or (cycle.snapshot.battery_wish and not request.urgent):
        return
    filling = Setpoint(cycle.least.value, Cause.FULL_CHARGE)
    shares.relieve(filling, cycle.supplies.dispatchables + grid, to=0.0)
    for supply in grid if request.tops_up else ():
        shares.relieve(filling, grid, to=math.inf if request.urgent else supply.peak_kw)


def _keep_limits(cycle: Cycle, shares: _Shares, residual_kw: float) -> None:
    grid, others = cycle.supplies.grid, cycle.supplies.dispatchables
    least, most = cycle.surplus_floor, cycle.most
    if cycle.system.storage.series("kw") in cycle.snapshot.overrides:
        most = Setpoint(least.value, Cause.OVERRIDE)
    elif (reserve_kw := cycle.reserve_need_kw()) is not None and residual_kw - reserve_kw < most.value:
        most = Setpoint(max(residual_kw - reserve_kw, cycle.floor.value), Cause.SOC_RESERVE)

    shares.relieve(most, others + grid, to=0.0)
    for supply in grid:
        shares.relieve(most, grid, to=supply.peak_kw)
    shares.relieve(most, others + grid)
    shares.absorb(least, others + grid, to=0.0)
    shares.absorb(least, others + grid)

    # Protection outranks overrides and prices. Of a surplus, it needs placed only what curtailment cannot remove.
    shares.relieve(cycle.most, others + grid, to=0.0, force=True)
    shares.relieve(cycle.most, grid + others, force=True)
    lowest = Setpoint(cycle.battery.low.value - cycle.renewables.curtailable_kw(), cycle.battery.low.cause)
    shares.absorb(lowest, others + grid, to=0.0, force=True)
    shares.absorb(lowest, others + grid, force=True)
