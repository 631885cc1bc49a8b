"""A cooling unit that takes only a temperature. It comes in whole degrees, and is likely to be stored in flash."""

import math
from dataclasses import dataclass

from optimizer.assets import Thermal
from service.control.cycle import Cycle
from service.control.signals import FALLBACK, OVERRIDE, PLAN, Setpoint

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
    wish_c, now_s = min(max(_air_c(thermal, cycle, cooling), low_c), high_c), cycle.snapshot.monotonic_s
    if was is not None:
        urgent = cooling.reason.startswith("protection") or (cooling.reason == OVERRIDE != was.setpoint.reason)
        if abs(wish_c - was.setpoint.value) < HYSTERESIS_K:
            return Thermostat(Setpoint(was.setpoint.value, cooling.reason), was.since_s)
        if not urgent and now_s - was.since_s < HOLD_S:
            return was
    return Thermostat(Setpoint(float(round(wish_c)), cooling.reason), now_s)


def _air_c(thermal: Thermal, cycle: Cycle, cooling: Setpoint) -> float:
    values, name = cycle.snapshot.values, cycle.system.storage.series("cell_c")
    cell_c = values.get(name)
    if cell_c is None or cooling.reason == FALLBACK:
        return (thermal.min_c + thermal.max_c) / 2
    if not thermal.min_c <= cell_c <= thermal.max_c and cooling.reason.startswith("protection"):
        return thermal.min_c if cell_c > thermal.max_c else thermal.max_c
    if cooling.reason == PLAN and cycle.planned:
        cell_c = cycle.planned.get(name, cell_c)
    # The air is light, so it settles where the heat from the cells and from outside equals what the unit removes.
    inner, outer = thermal.cell_conductance_w_per_k, thermal.enclosure_conductance_w_per_k
    removed_w = 1000 * thermal.cooling_cop * cooling.value
    return (inner * cell_c + outer * values.get("ambient_c", cell_c) - removed_w) / (inner + outer)
