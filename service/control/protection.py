"""The ranges that device limits and protection leave. Overrides and plans choose within them."""

import math
from collections.abc import Mapping
from functools import lru_cache

from optimizer.assets import Asset, Battery, Hydrogen, Storage, Thermal
from service.control.causes import Cause
from service.control.signals import Allowed, Snapshot

# Protection takes over the cooling and the heater gradually, across this much temperature, so that they do not chatter.
THERMAL_RAMP_K = 1.0
# The SOC is so far below its band only when something has failed.
BELOW_BAND = 0.01


def bms_limits(battery: Storage) -> tuple[str, str]:
    return battery.series("charge_max_kw"), battery.series("discharge_max_kw")


def rated_range(asset: Asset) -> Allowed:
    return _rated_range(asset.take_max_kw, asset.give_max_kw)


@lru_cache
def _rated_range(take_kw: float, give_kw: float) -> Allowed:
    return Allowed.between(0.0 - take_kw, give_kw, Cause.RATING)


def device_range(battery: Storage, values: Mapping[str, float]) -> Allowed:
    """Battery power that the inverter and the BMS permit, positive when discharging."""
    take_kw = max(values.get(battery.series("charge_max_kw"), battery.charge_max_kw), 0)
    give_kw = max(values.get(battery.series("discharge_max_kw"), battery.discharge_max_kw), 0)
    return rated_range(battery).at_least(-take_kw, Cause.BMS_LIMIT).at_most(give_kw, Cause.BMS_LIMIT)


def charging_share(battery: Battery, values: Mapping[str, float]) -> float:
    """The share of its rating that the cells' temperature allows it to take: all, if no device reads that."""
    cell_c = battery.coldest_c(values)
    return 1.0 if cell_c is None else battery.charge_share(cell_c)


def power_range(battery: Storage, snapshot: Snapshot) -> Allowed:
    """What the battery can do this second, whatever energy is left in it."""
    allowed, soc = device_range(battery, snapshot.values), snapshot.values.get(battery.series("soc"))
    if not isinstance(battery, Battery):
        return allowed
    if soc is not None and battery.cells and battery.cells.has_limits:
        take_kw, give_kw = battery.limits_kw(soc)  # not every BMS reports them
        allowed = allowed.at_least(-take_kw, Cause.CELL_LIMIT).at_most(give_kw, Cause.CELL_LIMIT)
    if snapshot.estimate.battery.name == battery.name:
        allowed = allowed.at_most(snapshot.estimate.battery.give_max_kw, Cause.OVERLOAD)
    return allowed.at_least(0.0 - charging_share(battery, snapshot.values) * battery.charge_max_kw, Cause.CELLS_COLD)


def highest_soc(battery: Storage, snapshot: Snapshot) -> float:
    """While battery care lets the bank fill, or the SOC is in doubt, the SOC ends no charge. The equipment does."""
    found = snapshot.estimate.battery
    to_fill = found.soc_doubted or snapshot.full_charge.passes_soc_max
    return math.inf if to_fill and found.name == battery.name else battery.soc_max


def distress(snapshot: Snapshot) -> Cause | None:
    """Why the other sources must take the load off the battery that forms the grid, if they must."""
    found = snapshot.estimate.battery
    if found.low_voltage:
        return Cause.LOW_VOLTAGE
    if found.overload:
        return Cause.INVERTER_OVERLOAD
    return Cause.INVERTER_OVERHEATED if found.overheated else None


def battery_range(battery: Storage, snapshot: Snapshot, power: Allowed | None = None) -> Allowed:
    """The part of its power range that keeps the SOC in its band. Zero is always within it.

    A caller that has the `power_range` at hand passes it as `power`.
    """
    allowed, soc = power or power_range(battery, snapshot), snapshot.values.get(battery.series("soc"))
    if soc is None or not snapshot.estimate.unheard_limits.isdisjoint(bms_limits(battery)):
        cause = Cause.SOC_UNKNOWN if soc is None else Cause.LIMIT_UNKNOWN
        return allowed.at_least(0, cause).at_most(0, cause)
    if battery.name == snapshot.estimate.battery.name and (cause_of_relief := distress(snapshot)):
        allowed = allowed.at_most(0, cause_of_relief)
    kw_per_soc = battery.full_kwh * 3600 / snapshot.lookahead_s
    room_kw = max(highest_soc(battery, snapshot) - soc, 0) * kw_per_soc / battery.charge_efficiency
    stock_kw = max(soc - battery.soc_min, 0) * kw_per_soc * battery.discharge_efficiency
    if isinstance(battery, Hydrogen):
        return allowed.at_least(-room_kw, Cause.TANK_FULL).at_most(stock_kw, Cause.TANK_LOW)
    return allowed.at_least(-room_kw, Cause.BATTERY_FULL).at_most(stock_kw, Cause.BATTERY_LOW)


def thermal_rating(thermal: Thermal, cause: Cause) -> Allowed:
    """In kW of cooling. The heater counts as the negative cooling that moves as much heat."""
    heating_kw = thermal.heating_max_kw * thermal.heating_cop / thermal.cooling_cop
    return Allowed.between(0.0 - heating_kw, thermal.cooling_max_kw, cause)


def thermal_range(thermal: Thermal, cell_c: float | None) -> Allowed:
    """Full cooling 1 K above the band. 1 K below it, none; or the full heater, if there is one."""
    allowed = thermal_rating(thermal, Cause.RATING)
    if cell_c is None:
        return allowed
    kw_per_k = max(allowed.high.value, -allowed.low.value) / THERMAL_RAMP_K
    no_cooling_c = thermal.min_c if thermal.heating_max_kw else thermal.min_c - THERMAL_RAMP_K
    allowed = allowed.at_least(kw_per_k * (cell_c - thermal.max_c), Cause.CELLS_HOT)
    return allowed.at_most(kw_per_k * (cell_c - no_cooling_c), Cause.CELLS_COLD)
