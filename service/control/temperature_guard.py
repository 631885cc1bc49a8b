"""How a plan with recourse keeps the cells in their band. optimizer/chance/temperatures.py judges it by the same."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

from optimizer.assets import Battery, Genset, Thermal
from optimizer.plan import COOLING_GUARD_K
from optimizer.system import System
from service.control.causes import Cause
from service.control.protection import thermal_rating
from service.control.signals import Allowed, Setpoint, Snapshot

# Cooling reaches the cells through the enclosure's air. Over less time than this, a sensor's last digit would swing it.
LEAST_LOOKAHEAD_S = 900.0


def guard_temperature(battery: Battery, thermal: Thermal, snapshot: Snapshot, planned: Mapping[str, float]) -> Allowed:
    """The cooling that ends the look-ahead with the cells off both limits; Henrion et al. (2024), eq. 5.

    Where no sensor reads the enclosure's air, it is taken to be just cool enough to carry off the cells' heat.
    """
    values = snapshot.values
    inner, outer = thermal.cell_conductance_w_per_k / 1000, thermal.enclosure_conductance_w_per_k / 1000
    heat_kw = _heat_kw(battery, values.get(battery.series("kw"), planned[battery.series("kw")]))
    cell_c, lead_k = values[battery.series("cell_c")], heat_kw / inner
    enclosure_c = values.get(battery.series("enclosure_c"), cell_c - lead_k)
    of_cell, of_enclosure = _kept(thermal, max(snapshot.lookahead_s, LEAST_LOOKAHEAD_S))
    ambient_c = values.get("ambient_c", planned["ambient_c"])

    def cooling_kw(end_c: float) -> float:
        settles_c = (end_c - of_cell * cell_c - of_enclosure * (enclosure_c + lead_k)) / (1 - of_cell - of_enclosure)
        return (heat_kw + outer * (ambient_c - settles_c + lead_k)) / thermal.cooling_cop

    allowed = thermal_rating(thermal, Cause.PLAN)
    allowed = allowed.at_least(cooling_kw(thermal.max_c - COOLING_GUARD_K / 2), Cause.TEMPERATURE_GUARD)
    return allowed.at_most(cooling_kw(thermal.min_c + COOLING_GUARD_K / 2), Cause.TEMPERATURE_GUARD)


def capped_charging(battery: Battery, planned: Mapping[str, float], floor: Setpoint) -> Setpoint:
    """The least power that the battery is to give: `floor`, or else what the plan's cap on the heat allows."""
    cap_kw = planned.get(battery.series("charge_cap_kw"), math.inf)
    return Setpoint(0.0 - cap_kw, Cause.TEMPERATURE_GUARD) if -cap_kw > floor.value else floor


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
