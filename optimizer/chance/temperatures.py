"""The cells' temperature in each scenario, where the cooling and the heater react to keep it off its limits.

Both act on the enclosure, so they are one control: a power of the cooling, which is negative while the heater runs.
Arrays have a row per step and a column per scenario.
"""

import numpy as np

from optimizer.arrays import Floats, Singles
from optimizer.assets import Thermal
from optimizer.chance.kernel import CELL, ENCLOSURE, ENERGY, F32
from optimizer.chance.model import BatteryModel
from optimizer.chance.recourse import compiled
from optimizer.plan import COOLING_GUARD_K


@compiled
def _heat(energy_kwh: Singles, before: Singles, empty_kwh: F32, step_h: F32, losses: Singles) -> Singles:
    """`losses` are per kW of charging, per kW of discharging, and per kW squared. `before` is moved on to the end."""
    heat_kw, (charging, discharging, ohmic) = np.empty_like(energy_kwh), losses
    for t in range(len(heat_kw)):
        for s in range(len(before)):
            after = max(energy_kwh[t, s], empty_kwh)
            dc_kw, before[s] = (after - before[s]) / step_h, after
            heat_kw[t, s] = dc_kw * ((charging if dc_kw > 0 else discharging) + ohmic * dc_kw)
    return heat_kw


@compiled
def _cool(
    terms: Singles, states: Singles, inputs: tuple[Singles, Singles], control_kw: Singles, guards_c: Singles
) -> tuple[Singles, Singles]:
    """`terms` has a column for the cells and one for the enclosure: from both, from heat, from air, from cooling."""
    (heat_kw, ambient_c), (coldest, warmest), (a, b) = inputs, guards_c, terms.T.copy()
    a0, a1, a2, a3, a4 = a
    b0, b1, b2, b3, b4 = b
    cell_c, cooling_kw = np.empty_like(heat_kw), np.empty_like(heat_kw)
    cells, enclosures = states[CELL].copy(), states[ENCLOSURE].copy()
    for t in range(len(heat_kw)):
        (planned, least, most), heat, air, cooled = control_kw[t], heat_kw[t], ambient_c[t], cooling_kw[t]
        for s in range(len(cells)):
            cell = a0 * cells[s] + a1 * enclosures[s] + a2 * heat[s] + a3 * air[s]
            enclosure = b0 * cells[s] + b1 * enclosures[s] + b2 * heat[s] + b3 * air[s]
            wanted = max(min(planned, (coldest - cell) / a4), (warmest - cell) / a4)
            cooled[s] = power = min(max(wanted, least), most)
            cells[s], enclosures[s] = cell + a4 * power, enclosure + b4 * power
        cell_c[t] = cells
    states[CELL], states[ENCLOSURE] = cells, enclosures
    return cell_c, cooling_kw


class ReactingTemperatures:
    def __init__(self, model: BatteryModel, thermal: Thermal, empty_kwh: float) -> None:
        """The battery gives nothing, and so makes no heat, below `empty_kwh`."""
        self._start, self._empty_kwh, pack = model.start.astype(F32), F32(empty_kwh), model.pack
        converting = [pack.conversion_heat * (1 / gain - 1) for gain in (pack.charge_gain, pack.discharge_gain)]
        self._step_h, self._losses = pack.step_h, np.array([*converting, model.loss_per_kw / 4], F32)
        self._terms = np.array(
            [pack.from_cell, pack.from_enclosure, pack.from_heat, pack.from_ambient, pack.from_cooling]
        )
        self._guards_c = np.array([thermal.min_c + COOLING_GUARD_K / 2, thermal.max_c - COOLING_GUARD_K / 2], F32)

    def first_states(self, scenarios: int) -> Singles:
        """The energy and the two temperatures at the plan's start, in the kernel's rows."""
        return np.repeat(self._start[:, None], scenarios, axis=1)

    def roll(
        self, states: Singles, energy_kwh: Singles, ambient_c: Singles, control_kw: Floats
    ) -> tuple[Singles, Singles]:
        """The cells' temperature after each step, and the cooling in it. `states` are moved on to the last step's end.

        `control_kw` has three columns: the planned cooling, and the least and the most that a reaction can make of it.
        """
        heat_kw = _heat(energy_kwh, states[ENERGY], self._empty_kwh, self._step_h, self._losses)
        return _cool(self._terms, states, (heat_kw, ambient_c), control_kw.astype(F32), self._guards_c)

    def cool_change_kwh(self, states: Singles, ambient_c: Singles, cooling_kw: float, top_c: float) -> Singles:
        """The most energy that a step may add (a row) and take out, if the cells are to end no warmer than `top_c`."""
        from_cell, from_enclosure, from_heat, from_air, from_cooling = self._terms[:, 0]
        resting_c = from_cell * states[CELL] + from_enclosure * states[ENCLOSURE] + from_air * ambient_c
        heat_kw = np.maximum(top_c - resting_c - from_cooling * F32(cooling_kw), 0) / from_heat
        linear, ohmic = np.abs(self._losses[:2, None]), self._losses[2]
        root = linear + np.sqrt(linear**2 + 4 * ohmic * heat_kw)
        return np.asarray(self._step_h * 2 * heat_kw / np.maximum(root, 1e-9), F32)
