"""A battery on a site that reacts: PV is curtailed at the top of its band, and spare genset power holds its reserve.

Those reactions flatten the state along a ray, where the spherical-radial kernel needs a slope. So this judges a plan
on scenarios, which also lets the errors be skewed and heavy-tailed. Arrays have a row per step and a column per
scenario, and energies are in kWh. service/control/recourse.py carries out the same reactions.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numba import njit

from optimizer.arrays import Floats, Singles
from optimizer.assets import Thermal
from optimizer.chance.model import BatteryModel, Limit
from optimizer.plan import COOLING_GUARD_K

SCENARIOS = 2048
# Where a level is out of reach, the reserve is the least that comes this near to running flat out.
NEAR_ENOUGH = 0.005

compiled = njit(cache=True, error_model="numpy", nogil=True)


@compiled
def _gains(surplus_kw: Singles, limits_kw: Singles, hours: float, gains: tuple[float, float], loss: float) -> Singles:
    """What a surplus on the bus adds to the battery, within its power limits."""
    added = np.empty_like(surplus_kw)
    step_h, charging, discharging, ohmic = (
        np.float32(hours),
        np.float32(gains[0]),
        np.float32(gains[1]),
        np.float32(loss / 4),
    )
    for t in range(len(added)):
        lowest, highest = limits_kw[0, t], limits_kw[1, t]
        for s in range(added.shape[1]):
            bus_kw = min(max(surplus_kw[t, s], lowest), highest)
            dc_kw = bus_kw * (charging if bus_kw > 0 else discharging)
            added[t, s] = step_h * (dc_kw - ohmic * dc_kw * dc_kw)
    return added


@compiled
def _needs(flat_out: Singles, target: np.float32, floor: np.float32, top: np.float32) -> Singles:
    """With hindsight, the least energy after each step from which running flat out ends at `target`."""
    needs = np.empty_like(flat_out)
    needs[-1] = target
    for t in range(len(needs) - 1, 0, -1):
        for s in range(needs.shape[1]):
            needs[t - 1, s] = min(max(needs[t, s] - flat_out[t, s], floor), top)
    return needs


@compiled
def _react(gains: tuple[Singles, Singles, Singles], reserve: Singles, tops: Singles, bounds: Singles) -> Singles:
    """The energy after each step. It lies below the floor where load is lost, though the battery stops there."""
    (planned, backup, flat_out), (start, floor) = gains, bounds
    energies = np.empty((len(planned) + 1, planned.shape[1]), np.float32)
    energies[0] = start
    for t in range(len(planned)):
        least, top, before, after = reserve[t], tops[t], energies[t], energies[t + 1]
        for s in range(len(after)):
            energy = max(before[s], floor)
            calm = energy + planned[t, s]
            rescued = max(energy + backup[t, s], min(least, energy + flat_out[t, s]))
            after[s] = min(calm if calm >= least else rescued, max(top, energy + min(planned[t, s], np.float32(0))))
    return energies[1:]


@compiled
def _heat(energy_kwh: Singles, bounds: Singles, step_h: np.float32, heating: Singles) -> Singles:
    """`heating` is per kW of charging, per kW of discharging, and per kW squared."""
    heat_kw, (start, floor), (charging, discharging, ohmic) = np.empty_like(energy_kwh), bounds, heating
    before = np.full(energy_kwh.shape[1], start)
    for t in range(len(heat_kw)):
        for s in range(len(before)):
            after = max(energy_kwh[t, s], floor)
            dc_kw, before[s] = (after - before[s]) / step_h, after
            heat_kw[t, s] = dc_kw * ((charging if dc_kw > 0 else discharging) + ohmic * dc_kw)
    return heat_kw


@compiled
def _cool(
    terms: Singles, start_c: Floats, inputs: tuple[Singles, Singles], planned_kw: Singles, limits: Singles
) -> tuple[Singles, Singles]:
    """`terms` has a column for the cells and one for the enclosure: from both, from heat, from air, from cooling."""
    (heat_kw, ambient_c), (coldest, warmest, most_kw), (a, b) = inputs, limits, terms.T.copy()
    a0, a1, a2, a3, a4 = a
    b0, b1, b2, b3, b4 = b
    cell_c, cooling_kw = np.empty_like(heat_kw), np.empty_like(heat_kw)
    cells, enclosures = (
        np.full(heat_kw.shape[1], np.float32(start_c[0])),
        np.full(heat_kw.shape[1], np.float32(start_c[1])),
    )
    for t in range(len(heat_kw)):
        planned, heat, air, cooled = planned_kw[t], heat_kw[t], ambient_c[t], cooling_kw[t]
        for s in range(len(cells)):
            cell = a0 * cells[s] + a1 * enclosures[s] + a2 * heat[s] + a3 * air[s]
            enclosure = b0 * cells[s] + b1 * enclosures[s] + b2 * heat[s] + b3 * air[s]
            wanted = max(min(planned, (coldest - cell) / a4), (warmest - cell) / a4)
            cooled[s] = power = min(max(wanted, np.float32(0)), most_kw)
            cells[s], enclosures[s] = cell + a4 * power, enclosure + b4 * power
        cell_c[t] = cells
    return cell_c, cooling_kw


@dataclass(frozen=True)
class Outcomes:
    energy_kwh: Singles
    held: np.ndarray  # whether the step ends within the band, with all load served


Unplanned = Callable[[Singles], Outcomes]  # what reactions alone make of a reserve curve


class ReactingBattery:
    def __init__(self, model: BatteryModel, band_kwh: tuple[float, float], limits_kw: Floats, firm_kw: Floats) -> None:
        """Per step: the lowest and the highest charging power, and all that gensets and supplies can give."""
        self._model, self._limits_kw, self._firm_kw = model, limits_kw.astype(np.float32), firm_kw
        self._floor, self._top = np.float32(band_kwh[0]), np.float32(band_kwh[1])
        self._bounds = np.array([model.start[0], min(model.start[0], self._floor)], np.float32)
        self._tops = np.full(len(firm_kw), self._top)
        self._slack = model.tolerance[0]

    def _gains(self, given_kw: Floats | float, net_kw: Singles) -> Singles:
        pack, surplus_kw = self._model.pack, np.asarray(given_kw, np.float32).reshape(-1, 1) - net_kw
        gains = float(pack.charge_gain), float(pack.discharge_gain)
        return _gains(surplus_kw, self._limits_kw, float(pack.step_h), gains, self._model.loss_per_kw)

    def outcomes(self, net_kw: Singles, planned_kw: Floats, backup_kw: Floats, reserve_kwh: Floats) -> Outcomes:
        powers = planned_kw, np.maximum(planned_kw, backup_kw), np.maximum(planned_kw, self._firm_kw)
        planned, backup, flat_out = (self._gains(power_kw, net_kw) for power_kw in powers)
        energy_kwh = _react((planned, backup, flat_out), reserve_kwh.astype(np.float32), self._tops, self._bounds)
        return self._judge(net_kw, powers[-1], energy_kwh)

    def under(self, ceiling_kwh: Floats) -> Self:
        """The same battery, where a surplus is stored only up to a ceiling for each step."""
        lower = copy.copy(self)
        lower._tops = np.minimum(ceiling_kwh, self._top).astype(np.float32)
        return lower

    def unaided_kwh(self, net_kw: Singles, target_kwh: float) -> Singles:
        """What each scenario needs after each step, in order to end on target with sun and wind alone."""
        return _needs(self._gains(0.0, net_kw), np.float32(target_kwh), self._floor, self._top)

    def _judge(self, net_kw: Singles, most_kw: Floats, energy_kwh: Singles) -> Outcomes:
        served = net_kw <= ((most_kw + 1e-3).astype(np.float32) - self._limits_kw[0])[:, None]
        in_band = (energy_kwh >= self._floor - self._slack) & (energy_kwh <= self._top + self._slack)
        return Outcomes(energy_kwh, served & in_band)

    def _hindsight(self, net_kw: Singles, target_kwh: float, steps: int) -> tuple[Singles, Unplanned]:
        """What each scenario needs in order to end the first `steps` on target."""
        flat_out, idle = self._gains(self._firm_kw, net_kw), cache(lambda: self._gains(0.0, net_kw))

        def unplanned(reserve: Singles) -> Outcomes:
            energy_kwh = _react((idle(), idle(), flat_out), reserve, self._tops, self._bounds)
            return self._judge(net_kw, self._firm_kw, energy_kwh)

        return _needs(flat_out[:steps], np.float32(target_kwh), self._floor, self._top), unplanned

    def reserve_kwh(self, net_kw: Singles, limit: Limit, score: Callable[[Outcomes], float] | None) -> Floats:
        """The lowest curve, of the quantiles of what scenarios need, with which reactions alone score the level.

        With no `score`, it is the quantile at that level, which makes each step safe on its own.
        """
        level, last = limit.level, limit.steps[-1]  # a plan can run on past its final limits
        needs = np.full_like(net_kw, self._floor)
        needs[: last + 1], unplanned = self._hindsight(net_kw, limit.lower[last], last + 1)
        if needs.max() <= self._floor:
            return np.full(len(needs), float(self._floor))
        needs.sort(axis=1)
        low, high = 0, needs.shape[1] - 1
        if score is None:
            return needs[:, int(level * high)].astype(float)

        def reached(rank: int) -> float:
            return score(unplanned(needs[:, rank].copy()))

        if (most := reached(high)) < level:
            level = most - NEAR_ENOUGH
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if reached(middle) >= level else (middle + 1, high)
        return needs[:, high].astype(float)

    def temperatures(
        self, thermal: Thermal, energy_kwh: Singles, ambient_c: Singles, planned_kw: Floats, reacts: bool
    ) -> tuple[Singles, Singles]:
        """Cell temperatures and the cooling, which leaves the plan to keep them off the limits if it `reacts`."""
        model, pack = self._model, self._model.pack
        heating = [pack.conversion_heat * (1 / gain - 1) for gain in (pack.charge_gain, pack.discharge_gain)]
        heat_kw = _heat(energy_kwh, self._bounds, pack.step_h, np.array([*heating, model.loss_per_kw / 4], np.float32))
        terms = np.array([pack.from_cell, pack.from_enclosure, pack.from_heat, pack.from_ambient, pack.from_cooling])
        guards = thermal.min_c + COOLING_GUARD_K / 2, thermal.max_c - COOLING_GUARD_K / 2
        limits = np.array([*(guards if reacts else (-np.inf, np.inf)), thermal.cooling_max_kw], np.float32)
        return _cool(terms, model.start[1:], (heat_kw, ambient_c), planned_kw.astype(np.float32), limits)
