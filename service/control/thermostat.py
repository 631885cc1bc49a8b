"""A cooling unit that takes only a temperature. It comes in whole degrees, and is likely to be stored in flash."""

import math
from dataclasses import dataclass

from optimizer.assets import Thermal
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.protection import THERMAL_RAMP_K
from service.control.signals import Setpoint

HOLD_S = 900.0
HYSTERESIS_K = 0.75


@dataclass(frozen=True)
class Thermostat:
    setpoint: Setpoint
    since_s: float


def set_thermostat(thermal: Thermal, cycle: Cycle, cooling: Setpoint, was: Thermostat | None) -> Thermostat:
    """The air temperature that stands for the `cooling` power. It never leaves the cells' band."""
    low_c, high_c = math.ceil(thermal.min_c), math.floor(thermal.max_c)
    if low_c > high_c:
        low_c = high_c = round((thermal.min_c + thermal.max_c) / 2)
    now_s, cell_c = cycle.snapshot.monotonic_s, cycle.snapshot.values.get(cycle.system.storage.series("cell_c"))
    if cell_c is not None and cell_c >= thermal.max_c + THERMAL_RAMP_K:
        return Thermostat(Setpoint(float(low_c), Cause.CELLS_HOT), now_s)
    if cell_c is not None and cell_c <= thermal.min_c - THERMAL_RAMP_K:
        return Thermostat(Setpoint(float(high_c), Cause.CELLS_COLD), now_s)
    wish_c = min(max(_air_c(thermal, cycle, cooling, cell_c), low_c), high_c)
    if was is not None:
        if abs(wish_c - was.setpoint.value) < HYSTERESIS_K:
            return Thermostat(Setpoint(was.setpoint.value, cooling.cause), was.since_s)
        newly_overridden = cooling.cause == Cause.OVERRIDE and was.setpoint.cause != Cause.OVERRIDE
        if now_s - was.since_s < HOLD_S and not newly_overridden:
            return was
    return Thermostat(Setpoint(float(round(wish_c)), cooling.cause), now_s)


def _air_c(thermal: Thermal, cycle: Cycle, cooling: Setpoint, cell_c: float | None) -> float:
    if cell_c is None or cooling.cause == Cause.FALLBACK:
        return (thermal.min_c + thermal.max_c) / 2
    if cooling.cause == Cause.PLAN and cycle.planned:
        planned_c = cycle.planned.get(cycle.system.storage.series("cell_c"), math.nan)
        cell_c = planned_c if math.isfinite(planned_c) else cell_c
    # The air is light, so it settles where the heat from the cells and from outside equals what the unit removes.
    inner, outer = thermal.cell_conductance_w_per_k, thermal.enclosure_conductance_w_per_k
    ambient_c = cycle.snapshot.values.get("ambient_c", cell_c)
    return cell_c + (outer * (ambient_c - cell_c) - 1000 * thermal.cooling_cop * cooling.value) / (inner + outer)
