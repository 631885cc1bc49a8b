"""The ranges that device limits and protection leave. Overrides and plans choose within them."""

from collections.abc import Mapping

from optimizer.assets import Asset, Battery, Hydrogen, Storage, Thermal
from service.control.causes import Cause
from service.control.signals import Allowed, Snapshot

# Protection takes over the cooling gradually, across this much temperature, so that it does not chatter.
COOLING_RAMP_K = 1.0
# The SOC is so far below its band only when something has failed.
BELOW_BAND = 0.01


def bms_limits(battery: Storage) -> tuple[str, str]:
    return battery.series("charge_max_kw"), battery.series("discharge_max_kw")


def rated_range(asset: Asset) -> Allowed:
    return Allowed.between(0.0 - asset.take_max_kw, asset.give_max_kw, Cause.RATING)


def device_range(battery: Storage, values: Mapping[str, float]) -> Allowed:
    """Battery power that the inverter and the BMS permit, positive when discharging."""
    allowed = rated_range(battery)
    allowed = allowed.at_least(
        -max(values.get(battery.series("charge_max_kw"), battery.charge_max_kw), 0), Cause.BMS_LIMIT
    )
    return allowed.at_most(
        max(values.get(battery.series("discharge_max_kw"), battery.discharge_max_kw), 0), Cause.BMS_LIMIT
    )


def battery_range(battery: Storage, snapshot: Snapshot) -> Allowed:
    """The part of the devices' range that keeps the SOC in its band. Zero is always within it."""
    allowed, soc = device_range(battery, snapshot.values), snapshot.values.get(battery.series("soc"))
    if soc is None or not snapshot.unheard_limits.isdisjoint(bms_limits(battery)):
        cause = Cause.SOC_UNKNOWN if soc is None else Cause.LIMIT_UNKNOWN
        return allowed.at_least(0, cause).at_most(0, cause)
    if isinstance(battery, Battery) and battery.cells and battery.cells.has_limits:
        take_kw, give_kw = battery.limits_kw(soc)  # not every BMS reports them
        allowed = allowed.at_least(-take_kw, Cause.CELL_LIMIT).at_most(give_kw, Cause.CELL_LIMIT)
    kw_per_soc = battery.full_kwh * 3600 / snapshot.lookahead_s
    room_kw = max(battery.soc_max - soc, 0) * kw_per_soc / battery.charge_efficiency
    stock_kw = max(soc - battery.soc_min, 0) * kw_per_soc * battery.discharge_efficiency
    full, low = (
        (Cause.TANK_FULL, Cause.TANK_LOW) if isinstance(battery, Hydrogen) else (Cause.BATTERY_FULL, Cause.BATTERY_LOW)
    )
    return allowed.at_least(-room_kw, full).at_most(stock_kw, low)


def cooling_range(thermal: Thermal, cell_c: float | None) -> Allowed:
    allowed = Allowed.between(0, thermal.cooling_max_kw, Cause.RATING)
    if cell_c is None:
        return allowed
    kw_per_k = thermal.cooling_max_kw / COOLING_RAMP_K
    allowed = allowed.at_least(kw_per_k * (cell_c - thermal.max_c), Cause.CELLS_HOT)
    return allowed.at_most(kw_per_k * (cell_c - thermal.min_c + COOLING_RAMP_K), Cause.CELLS_COLD)
