"""A battery on a site that reacts: PV is curtailed at the top of its band, and spare genset power holds its reserve.

Those reactions flatten the state along a ray, where the spherical-radial kernel needs a slope. So this judges a plan
on scenarios, which also lets the errors be skewed and heavy-tailed. Arrays have a row per step and a column per
scenario, and energies are in kWh. service/control/recourse.py carries out the same reactions.
"""

import copy
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numba import njit

from optimizer.arrays import Floats, Singles
from optimizer.assets import Thermal
from optimizer.chance.kernel import ENERGY, F32
from optimizer.chance.model import BatteryModel, Limit
from optimizer.plan import COOLING_GUARD_K

SCENARIOS = 2048
# Where a level is out of reach, the reserve is the least that comes this near to running flat out.
NEAR_ENOUGH = 0.005
SERVED_WITHIN_KW = 1e-3

compiled = njit(cache=True, error_model="numpy", nogil=True)


class Band(NamedTuple):
    """A battery's energy at the start, where it stops when it is empty, and between what it counts as in its band."""

    start: F32
    empty: F32
    low: F32
    high: F32


# The energy that a step adds per kW of charging and of discharging, and what it loses per kWh squared.
Gains = tuple[F32, F32, F32]


@njit(inline="always", error_model="numpy")
def _gain(gains: Gains, surplus_kw: F32, lowest_kw: F32, highest_kw: F32) -> F32:
    """What a surplus on the bus adds to the battery, within its power limits."""
    bus_kw = min(max(surplus_kw, lowest_kw), highest_kw)
    dc_kwh = bus_kw * (gains[0] if bus_kw > 0 else gains[1])
    return dc_kwh - gains[2] * dc_kwh * dc_kwh


@compiled
def _needs(gains: Gains, net_kw: Singles, given_kw: Singles, limits_kw: Singles, bounds: Singles) -> Singles:
    """With hindsight, the least energy after each step from which `given_kw` ends on target."""
    (target, floor, top), needs = bounds, np.empty_like(net_kw)
    needs[-1] = target
    for t in range(len(needs) - 1, 0, -1):
        given, (lowest, highest), net, before, after = given_kw[t], limits_kw[:, t], net_kw[t], needs[t - 1], needs[t]
        for s in range(len(net)):
            before[s] = min(max(after[s] - _gain(gains, given - net[s], lowest, highest), floor), top)
    return needs


@compiled
def _react(
    gains: Gains, net_kw: Singles, given_kw: Singles, limits_kw: Singles, reserve: Singles, tops: Singles, band: Band
) -> tuple[Singles, np.ndarray]:
    """See `Outcomes`. The energy lies below the band where load is lost, though the battery stops there."""
    energies, held = np.empty((len(net_kw) + 1, net_kw.shape[1]), F32), np.empty(net_kw.shape, np.bool_)
    energies[0] = band.start
    for t in range(len(net_kw)):
        (planned_kw, backup_kw, firm_kw), (lowest, highest) = given_kw[:, t], limits_kw[:, t]
        least, top, net, before, after, holds = reserve[t], tops[t], net_kw[t], energies[t], energies[t + 1], held[t]
        for s in range(len(net)):
            energy, planned = max(before[s], band.empty), _gain(gains, planned_kw - net[s], lowest, highest)
            backup = energy + _gain(gains, backup_kw - net[s], lowest, highest)
            rescued = max(backup, min(least, energy + _gain(gains, firm_kw - net[s], lowest, highest)))
            calm = energy + planned
            after[s] = min(calm if calm >= least else rescued, max(top, energy + min(planned, F32(0))))
        most_kw = firm_kw + F32(SERVED_WITHIN_KW) - lowest
        for s in range(len(net)):
            holds[s] = (net[s] <= most_kw) & (after[s] >= band.low) & (after[s] <= band.high)
    return energies[1:], held


@compiled
def _heat(energy_kwh: Singles, band: Band, step_h: F32, heating: Singles) -> Singles:
    """`heating` is per kW of charging, per kW of discharging, and per kW squared."""
    heat_kw, (charging, discharging, ohmic) = np.empty_like(energy_kwh), heating
    before = np.full(energy_kwh.shape[1], band.start)
    for t in range(len(heat_kw)):
        for s in range(len(before)):
            after = max(energy_kwh[t, s], band.empty)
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
        np.full(heat_kw.shape[1], F32(start_c[0])),
        np.full(heat_kw.shape[1], F32(start_c[1])),
    )
    for t in range(len(heat_kw)):
        planned, heat, air, cooled = planned_kw[t], heat_kw[t], ambient_c[t], cooling_kw[t]
        for s in range(len(cells)):
            cell = a0 * cells[s] + a1 * enclosures[s] + a2 * heat[s] + a3 * air[s]
            enclosure = b0 * cells[s] + b1 * enclosures[s] + b2 * heat[s] + b3 * air[s]
            wanted = max(min(planned, (coldest - cell) / a4), (warmest - cell) / a4)
            cooled[s] = power = min(max(wanted, F32(0)), most_kw)
            cells[s], enclosures[s] = cell + a4 * power, enclosure + b4 * power
        cell_c[t] = cells
    return cell_c, cooling_kw


@dataclass(frozen=True)
class Outcomes:
    energy_kwh: Singles
    held: np.ndarray  # whether the step ends within the band, with all load served


class ReactingBattery:
    def __init__(self, model: BatteryModel, band_kwh: tuple[float, float], limits_kw: Floats, firm_kw: Floats) -> None:
        """Per step: the lowest and the highest charging power, and all that gensets and supplies can give."""
        self._model, self._limits_kw, self._firm_kw = model, limits_kw.astype(F32), firm_kw
        self._floor, self._top = floor, top = F32(band_kwh[0]), F32(band_kwh[1])
        start, slack, pack = F32(model.start[ENERGY]), F32(model.tolerance[ENERGY]), model.pack
        self._band = Band(start, min(start, floor), floor - slack, top + slack)
        self._tops = np.full(len(firm_kw), top)
        ohmic = F32(model.loss_per_kw / 4 / pack.step_h)
        self._gains = pack.step_h * pack.charge_gain, pack.step_h * pack.discharge_gain, ohmic

    def outcomes(self, net_kw: Singles, planned_kw: Floats, backup_kw: Floats, reserve_kwh: Floats) -> Outcomes:
        given_kw = np.maximum(planned_kw, [planned_kw, backup_kw, self._firm_kw]).astype(F32)
        return Outcomes(*self._roll(net_kw, given_kw, reserve_kwh.astype(F32)))

    def _roll(self, net_kw: Singles, given_kw: Singles, reserve: Singles) -> tuple[Singles, np.ndarray]:
        return _react(self._gains, net_kw, given_kw, self._limits_kw, reserve, self._tops, self._band)

    def under(self, ceiling_kwh: Floats) -> Self:
        """The same battery, where a surplus is stored only up to a ceiling for each step."""
        lower = copy.copy(self)
        lower._tops = np.minimum(ceiling_kwh, self._top).astype(F32)
        return lower

    def unaided_kwh(self, net_kw: Singles, target_kwh: float) -> Singles:
        """What each scenario needs after each step, in order to end on target with sun and wind alone."""
        bounds = np.array([target_kwh, self._floor, self._top], F32)
        return _needs(self._gains, np.ascontiguousarray(net_kw), np.zeros(len(net_kw), F32), self._limits_kw, bounds)

    def _hindsight(self, net_kw: Singles, bounds: Singles) -> Singles:
        """The same with everything running flat out. `bounds` are the target, the floor and the top."""
        return _needs(self._gains, net_kw, self._firm_kw.astype(F32), self._limits_kw, bounds)

    def reserve_kwh(self, net_kw: Singles, limit: Limit, score: Callable[[Outcomes], float] | None) -> Floats:
        """The lowest curve, of the quantiles of what scenarios need, with which reactions alone score the level.

        With no `score`, it is the quantile at that level, which makes each step safe on its own.
        """
        level, last, idle_kw = limit.level, limit.steps[-1], np.zeros(len(net_kw))
        needs = self._hindsight(net_kw[: last + 1], np.array([limit.lower[last], self._floor, self._top], F32))
        beyond = np.full(len(net_kw) - last - 1, float(self._floor))  # a plan can run on past its final limits
        if needs.max() <= self._floor:
            return np.full(len(net_kw), float(self._floor))
        needs.sort(axis=1)
        highest = needs.shape[1] - 1

        def curve(rank: int) -> Floats:
            return np.concatenate((needs[:, rank], beyond))

        if score is None:
            return curve(int(level * highest))

        def reached(rank: int) -> float:
            return score(self.outcomes(net_kw, idle_kw, idle_kw, curve(rank)))

        if reached(0) >= level:
            return curve(0)
        if (most := reached(highest)) < level:
            level = most - NEAR_ENOUGH
        return curve(bisect_left(range(highest), level, key=reached))

    def temperatures(
        self, thermal: Thermal, energy_kwh: Singles, ambient_c: Singles, planned_kw: Floats, reacts: bool
    ) -> tuple[Singles, Singles]:
        """Cell temperatures and the cooling, which leaves the plan to keep them off the limits if it `reacts`."""
        model, pack = self._model, self._model.pack
        heating = [pack.conversion_heat * (1 / gain - 1) for gain in (pack.charge_gain, pack.discharge_gain)]
        heat_kw = _heat(energy_kwh, self._band, pack.step_h, np.array([*heating, model.loss_per_kw / 4], F32))
        terms = np.array([pack.from_cell, pack.from_enclosure, pack.from_heat, pack.from_ambient, pack.from_cooling])
        guards = thermal.min_c + COOLING_GUARD_K / 2, thermal.max_c - COOLING_GUARD_K / 2
        limits = np.array([*(guards if reacts else (-np.inf, np.inf)), thermal.cooling_max_kw], F32)
        return _cool(terms, model.start[1:], (heat_kw, ambient_c), planned_kw.astype(F32), limits)
