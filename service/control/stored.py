"""Limits that a device stores, so that they outlast a crash and wear its flash. docs/levers.md has the rules as tables.

Such a limit rests at the installer's value, and the equipment ends its own charge. When gridhelm does lower one, it
keeps to a floor that the plant could bear for a week, and to a pace that the flash budget can keep up for good.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from optimizer.assets import Battery, Genset, Renewable
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.signals import Setpoint

LEAST_C_RATE = 0.1  # a charge limit that was loading a genset still fills the battery in ten hours
# Shares of the limit's rating.
LEAST_SHARE = 0.1  # the floor of a charge limit or a PV limit
LEAST_GENSET_SHARE, LEAST_LOADING_SHARE = 0.3, 0.5  # the two floors of a genset's, unless its minimum load is higher
STEP, NOISE = 0.1, 0.02  # the least change that is worth a write; the least that protection asks for
NEAR_THE_SUN = 1.1  # a PV limit further above what the array offers would do nothing
ROUTINE = (Cause.LOADING_GENSET, Cause.TEMPERATURE_GUARD)  # these wait for their pause
CHARGE_ENDS_FROM_SOC = 0.95  # from here on, chargers go by the voltage, whatever the BMS's limit reads


@dataclass(frozen=True)
class StoredLimit:
    rated_kw: float
    least_kw: float  # its floor, also for an operator
    least_loading_kw: float  # the higher floor while gridhelm loads a genset by it
    pause_s: float  # between two routine changes, so that the flash budget lasts

    @classmethod
    def of_source(cls, source: Renewable, pause_s: float) -> Self:
        return cls(source.rated_kw, LEAST_SHARE * source.rated_kw, LEAST_SHARE * source.rated_kw, pause_s)

    @classmethod
    def of_charger(cls, battery: Battery, rated_kw: float, pause_s: float) -> Self:
        least_kw = LEAST_SHARE * rated_kw
        return cls(rated_kw, least_kw, min(max(LEAST_C_RATE * battery.full_kwh, least_kw), rated_kw), pause_s)

    @classmethod
    def of_genset(cls, genset: Genset, pause_s: float) -> Self:
        least_kw = max(LEAST_GENSET_SHARE * genset.rated_kw, genset.min_kw)
        return cls(genset.rated_kw, least_kw, max(LEAST_LOADING_SHARE * genset.rated_kw, least_kw), pause_s)

    def bearable(self, wish: Setpoint) -> Setpoint:
        """The wish, or the floor that stops it."""
        return wish if wish.value >= self.least_kw else wish.at(self.least_kw)


@dataclass(frozen=True)
class Held:
    """What a stored limit was last asked to be. None is the installer's value."""

    setpoint: Setpoint | None = None
    until_s: float = -math.inf  # no routine change comes sooner

    def towards(self, wish: Setpoint | None, limit: StoredLimit, now_s: float) -> "Held":
        """The installer's value returns at once. Protection and the operator wait for no pause either."""
        was = self.setpoint
        if wish is None:  # that write is paid for by a longer pause, since the next run needs two again
            return self if was is None else Held(None, max(self.until_s, now_s) + limit.pause_s)
        if was is not None and wish.value == was.value:
            return self if wish == was else Held(wish, self.until_s)
        at_once, old_kw = Held(wish, now_s + 2 * limit.pause_s), limit.rated_kw if was is None else was.value
        if Cause.OVERRIDE in (wish.cause, was and was.cause) or (was is None and wish.cause == Cause.RATING):
            return at_once
        step_kw = STEP * limit.rated_kw
        if wish.cause not in ROUTINE and wish.value < old_kw:
            if wish.value > max(old_kw - (step_kw if was is None else NOISE * limit.rated_kw), old_kw / 2):
                return self
            # By a whole step, so that a limit that is trimmed bit by bit takes few writes.
            return replace(at_once, setpoint=wish.at(min(wish.value, max(old_kw - step_kw, limit.least_kw))))
        if old_kw < limit.least_kw and wish.value >= 2 * limit.least_kw:
            return at_once
        is_due = now_s >= self.until_s and (abs(wish.value - old_kw) >= step_kw or wish.value >= 2 * old_kw)
        return Held(wish, now_s + limit.pause_s) if is_due else self


NOT_HELD = Held()


def charge_limit(cycle: Cycle, limit: StoredLimit, loading: Setpoint | None) -> Setpoint | None:
    """What a stored charge limit is wished to be. Neither `soc_max` nor a silent BMS lowers it.

    It goes below its floor only where a charge would harm the battery, and nothing else prevents one: for frozen
    cells, and for a BMS whose limit the equipment has been seen to exceed.
    """
    battery, snapshot = cycle.system.storage, cycle.snapshot
    wishes = [limit.bearable(loading)] if loading else []
    cap_kw = (cycle.planned or {}).get(battery.series("charge_cap_kw"), math.inf)
    if cap_kw < limit.rated_kw and cycle.floor.cause != Cause.OVERRIDE:
        wishes.append(limit.bearable(Setpoint(cap_kw, Cause.TEMPERATURE_GUARD)))
    for quantity, sign in (("charge_limit_kw", 1), ("kw", -1)):
        if (power_kw := snapshot.overrides.get(battery.series(quantity))) is not None:
            wishes.append(limit.bearable(Setpoint(sign * power_kw, Cause.OVERRIDE)))
    low = cycle.battery_power.low
    allowed = low.at(0.0 - low.value)
    if low.cause == Cause.CELLS_COLD:
        wishes.append(allowed)
    elif snapshot.estimate.battery.overcharged:
        wishes.append(limit.bearable(allowed) if (cycle.soc or 0.0) >= CHARGE_ENDS_FROM_SOC else allowed)
    elif snapshot.estimate.battery.beyond_rating:
        wishes.append(Setpoint(battery.charge_max_kw, Cause.RATING))
    return min(wishes, key=lambda wish: wish.value, default=None)


def source_limit(cycle: Cycle, source: Renewable, limit: StoredLimit, wish: Setpoint, held: Held) -> Setpoint | None:
    """What a stored limit of sun or wind is wished to be, where one that lapses would be `wish`."""
    offered_kw = cycle.renewables.sun_kw[source.name] or 0.0
    idle = held.setpoint is None and wish.cause != Cause.OVERRIDE and wish.value >= NEAR_THE_SUN * offered_kw
    return None if idle or wish.value >= source.rated_kw else limit.bearable(wish)


def guard(
    cycle: Cycle,
    limits: Mapping[str, StoredLimit],
    setpoints: Mapping[str, Setpoint],
    loading: Mapping[str, Setpoint],
    were: Mapping[str, Held],
) -> dict[str, Held]:
    """Each stored limit after this cycle, by series.

    `setpoints` are those for levers that lapse, and `loading` holds the limits that are to load a genset.
    """
    system, wishes = cycle.system, dict[str, Setpoint | None](loading)
    if (name := system.storage.series("charge_limit_kw")) in limits:
        wishes[name] = charge_limit(cycle, limits[name], loading.get(name))
    for source in system.renewables:
        if (name := source.series("limit_kw")) in limits:
            wishes[name] = source_limit(cycle, source, limits[name], setpoints[name], were.get(name, NOT_HELD))
    now_s = cycle.snapshot.monotonic_s
    return {name: were.get(name, NOT_HELD).towards(wishes.get(name), limit, now_s) for name, limit in limits.items()}


def as_setpoints(
    limits: Mapping[str, StoredLimit], held: Mapping[str, Held], installed_kw: Mapping[str, float]
) -> dict[str, Setpoint]:
    """The installer's value is asked for by its cause, since only the writer knows it exactly."""
    return {
        name: held[name].setpoint or Setpoint(min(installed_kw.get(name, math.inf), limit.rated_kw), Cause.AS_INSTALLED)
        for name, limit in limits.items()
    }
