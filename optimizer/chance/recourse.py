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
        dc_kw = np.diff(np.maximum(energy_kwh, self._bounds[1]), axis=0, prepend=self._bounds[0]) / pack.step_h
        conversion = np.where(dc_kw > 0, 1 / pack.charge_gain - 1, 1 / pack.discharge_gain - 1) * pack.conversion_heat
        heat_kw = dc_kw * (conversion + np.float32(model.loss_per_kw / 4) * dc_kw)
        decay = np.array([pack.from_cell, pack.from_enclosure]).T
        by_heat, by_air, by_cooling = np.array([pack.from_heat, pack.from_ambient, pack.from_cooling])[:, :, None]
        state, (cell_c, cooling_kw) = model.start[1:, None].astype(np.float32), np.empty((2, *dc_kw.shape), np.float32)
        guards = thermal.max_c - COOLING_GUARD_K / 2, thermal.min_c + COOLING_GUARD_K / 2
        for t, planned in enumerate(planned_kw.astype(np.float32)):
            state = decay @ state + by_heat * heat_kw[t] + by_air * ambient_c[t]
            least, most = ((guard - state[0]) / by_cooling[0] for guard in guards)
            wanted = np.maximum(np.minimum(planned, most), least) if reacts else planned
            cooling_kw[t] = np.clip(wanted, 0, thermal.cooling_max_kw)
            state += by_cooling * cooling_kw[t]
            cell_c[t] = state[0]
        return cell_c, cooling_kw
