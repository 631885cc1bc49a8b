"""How a plan with recourse keeps the cells in their band. optimizer/chance/temperatures.py judges it by the same."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple, Self

from optimizer.assets import Battery, Genset, Thermal
from optimizer.plan import COOLING_GUARD_K
from optimizer.system import System
from service.control.causes import Cause
from service.control.protection import thermal_rating
from service.control.signals import Allowed, Snapshot

# Cooling reaches the cells through the enclosure's air. Over less time than this, a sensor's last digit would swing it.
LEAST_LOOKAHEAD_S = 900.0


class Warming(NamedTuple):
    """The cells' temperature at the end of the look-ahead, as a straight line; Henrion et al. (2024), eq. 5."""

    resting_c: float  # with no heat and no cooling
    per_heat_kw: float
    per_cooling_kw: float

    @classmethod
    def of(cls, battery: Battery, thermal: Thermal, snapshot: Snapshot, planned: Mapping[str, float]) -> Self:
        """Where no sensor reads the enclosure's air, it is taken to be just cool enough to carry off the heat."""
        values = snapshot.values
        inner, outer = thermal.cell_conductance_w_per_k / 1000, thermal.enclosure_conductance_w_per_k / 1000
        cell_c = values[battery.series("cell_c")]
        enclosure_c = values.get(battery.series("enclosure_c"))
        if enclosure_c is None:
            enclosure_c = cell_c - _present_heat_kw(battery, snapshot, planned) / inner
        of_cell, of_enclosure = _kept(thermal, max(snapshot.lookahead_s, LEAST_LOOKAHEAD_S))
        of_air, ambient_c = 1 - of_cell - of_enclosure, values.get("ambient_c", planned["ambient_c"])
        resting_c = of_cell * cell_c + of_enclosure * enclosure_c + of_air * ambient_c
        return cls(resting_c, of_air / outer + (1 - of_cell) / inner, -thermal.cooling_cop * of_air / outer)


def guard_temperature(battery: Battery, thermal: Thermal, snapshot: Snapshot, planned: Mapping[str, float]) -> Allowed:
    """The cooling that ends the look-ahead with the cells off both limits."""
    warming = Warming.of(battery, thermal, snapshot, planned)
    uncooled_c = warming.resting_c + warming.per_heat_kw * _present_heat_kw(battery, snapshot, planned)
    least_kw = (thermal.max_c - COOLING_GUARD_K / 2 - uncooled_c) / warming.per_cooling_kw
    most_kw = (thermal.min_c + COOLING_GUARD_K / 2 - uncooled_c) / warming.per_cooling_kw
    allowed = thermal_rating(thermal, Cause.PLAN)
    return allowed.at_least(least_kw, Cause.TEMPERATURE_GUARD).at_most(most_kw, Cause.TEMPERATURE_GUARD)


def heat_caps_kw(battery: Battery, snapshot: Snapshot, planned: Mapping[str, float] | None) -> tuple[float, float]:
    """The most that the plan lets the battery take and give, for the sake of its temperature.

    That is the step's caps, or less if full cooling would still leave the cells above the plan's `cell_cap_c`.
    """
    if not planned or (take_kw := planned.get(battery.series("charge_cap_kw"))) is None:
        return math.inf, math.inf
    give_kw = planned.get(battery.series("discharge_cap_kw"), math.inf)
    top_c = planned.get(battery.series("cell_cap_c"))
    if top_c is None or not (thermal := battery.thermal) or battery.series("cell_c") not in snapshot.values:
        return take_kw, give_kw
    warming = Warming.of(battery, thermal, snapshot, planned)
    cooled_c = warming.resting_c + warming.per_cooling_kw * snapshot.overrides.get("cooling_kw", thermal.cooling_max_kw)
    heat_kw = max(top_c - cooled_c, 0.0) / warming.per_heat_kw
    return min(take_kw, _power_kw(battery, heat_kw, -1)), min(give_kw, _power_kw(battery, heat_kw, 1))


def gensets_for_heat_kw(system: System, snapshot: Snapshot, ready: Iterable[Genset]) -> float:
    """What gensets may give to spare the cells. That outranks no operator, and no care of an engine or its fuel."""
    needs = snapshot.engine_needs
    spared = needs.without_fuel | needs.on_reserve | needs.overrun
    return system.gensets_max_kw(g for g in ready if g.name not in spared and g.series("kw") not in snapshot.overrides)


@lru_cache(maxsize=8)
def _kept(thermal: Thermal, seconds: float) -> tuple[float, float]:
    """The kelvins left in the cells after so long, for each that they, or the enclosure, began above the steady state.

    It is the first row of the exponential of the two masses' matrix, by Sylvester's formula.
    """
    inner, outer = thermal.cell_conductance_w_per_k / 1000, thermal.enclosure_conductance_w_per_k / 1000
    cell_rate, air_kj_per_k = inner / thermal.cell_heat_capacity_kj_per_k, thermal.enclosure_heat_capacity_kj_per_k
    air_rate = (inner + outer) / air_kj_per_k
    apart = math.sqrt((cell_rate - air_rate) ** 2 + 4 * cell_rate * inner / air_kj_per_k)
    slow, fast = (cell_rate + air_rate - apart) / 2, (cell_rate + air_rate + apart) / 2
    slowly, quickly = math.exp(-slow * seconds), math.exp(-fast * seconds)
    return ((fast - cell_rate) * slowly + (cell_rate - slow) * quickly) / apart, cell_rate * (slowly - quickly) / apart


def _heat_kw(battery: Battery, power_kw: float) -> float:
    dc_kw = power_kw / battery.discharge_efficiency if power_kw > 0 else power_kw * battery.charge_efficiency
    if cells := battery.cells:
        return cells.mean_resistance_ohm * (dc_kw / battery.full_kwh * cells.capacity_ah) ** 2 * cells.count / 1000
    return dc_kw - power_kw


def _present_heat_kw(battery: Battery, snapshot: Snapshot, planned: Mapping[str, float]) -> float:
    return _heat_kw(battery, snapshot.values.get(battery.series("kw"), planned[battery.series("kw")]))


def _power_kw(battery: Battery, heat_kw: float, sign: int) -> float:
    """The size of the power that makes this heat: of discharging if `sign` is 1, and of charging if it is -1."""
    if (unit_heat_kw := _heat_kw(battery, sign)) <= 0:
        return math.inf
    return math.sqrt(heat_kw / unit_heat_kw) if battery.cells else heat_kw / unit_heat_kw
