"""The scenarios of optimizer/chance/recourse.py on the charge model, whose losses and limits follow the SOC."""

import numpy as np
from numba import njit

from optimizer.arrays import Floats, Singles
from optimizer.chance.model import BatteryModel
from optimizer.chance.recourse import SERVED_WITHIN_KW, Band, Inverter, ReactingBattery, compiled, equivalent_kw
from optimizer.nonlinear.model import StepTable

SERVED_WITHIN = 0.002  # of the power limit, which is interpolated

# The energies' spacing, the most to take and to give at each, and the gains.
Table = tuple[float, Floats, Floats, Floats]


@njit(inline="always", error_model="numpy")
def _gain(table: Table, energy_kwh: float, surplus_kw: float) -> tuple[float, float]:
    """What a step adds to the energy, and the most that the battery can give in it."""
    spacing_kwh, take_kw, give_kw, gain_kwh = table
    position = min(max(energy_kwh / spacing_kwh, 0.0), len(take_kw) - 1.000001)
    row = int(position)
    up = position - row
    give = give_kw[row] + up * (give_kw[row + 1] - give_kw[row])
    most = take_kw[row] + up * (take_kw[row + 1] - take_kw[row]) if surplus_kw > 0 else give
    across = (1 - min(max(surplus_kw / max(most, 1e-9), -0.9999999), 1.0)) * (gain_kwh.shape[1] - 1) / 2
    column = int(across)
    right = across - column
    below = gain_kwh[row, column] + right * (gain_kwh[row, column + 1] - gain_kwh[row, column])
    above = gain_kwh[row + 1, column] + right * (gain_kwh[row + 1, column + 1] - gain_kwh[row + 1, column])
    return below + up * (above - below), give


@compiled
def _needs(
    table: Table,
    surplus_kw: Singles,
    limits_kw: Singles,
    bounds: Singles,
    band: Band,
    inverter: Inverter,
    dc_pv_kw: Singles | None,
) -> Singles:
    """With hindsight, the least energy after each step from which running flat out serves all and ends on target."""
    (target, floor, top), needs = bounds, np.empty_like(surplus_kw)
    spacing_kwh, give_kw = table[0], table[2]
    reached_kw = give_kw.copy()  # by each energy or a lower one
    for row in range(1, len(give_kw)):
        reached_kw[row] = max(reached_kw[row], reached_kw[row - 1])
    needs[-1] = target
    for t in range(len(needs) - 1, 0, -1):
        for s in range(needs.shape[1]):
            surplus = surplus_kw[t, s]
            if dc_pv_kw is not None:
                surplus = equivalent_kw(inverter, surplus, dc_pv_kw[t, s])
            surplus = min(max(surplus, limits_kw[0, t]), limits_kw[1, t])
            strong = spacing_kwh * np.searchsorted(reached_kw, min(-surplus, reached_kw[-1])) if surplus < 0 else 0.0
            need = max(needs[t, s], strong)
            for _ in range(3):
                need = max(needs[t, s] - _gain(table, need, surplus)[0], strong)
            needs[t - 1, s] = min(max(need, (needs[t, s] - band.added) / band.kept, floor), top)
    return needs


@compiled
def _react(
    table: Table,
    start: Singles,
    net_kw: Singles,
    left_kw: Singles,
    firm: Singles,
    limits_kw: Singles,
    curves: Singles,
    band: Band,
    inverter: Inverter,
    dc_pv_kw: Singles | None,
) -> tuple[Singles, np.ndarray]:
    """See `Outcomes`. Load is served if the cells can give what all else leaves to them."""
    energies, held, (reserve, tops) = np.empty_like(net_kw), np.empty(net_kw.shape, np.bool_), curves
    for t in range(len(net_kw)):
        firm_kw, (lowest, highest) = firm[t], limits_kw[:, t]
        for s in range(net_kw.shape[1]):
            energy, net = float(max(energies[t - 1, s] if t else start[s], band.empty)), net_kw[t, s]
            as_planned, utmost = -left_kw[t, s], firm_kw - net
            served = True
            if dc_pv_kw is not None:
                served = -utmost <= inverter.give_kw + SERVED_WITHIN_KW
                as_planned = equivalent_kw(inverter, as_planned, dc_pv_kw[t, s])
                utmost = equivalent_kw(inverter, utmost, dc_pv_kw[t, s])
            planned, give_kw = _gain(table, energy, min(max(as_planned, lowest), highest))
            after = energy + planned
            if after < reserve[t]:
                flat_out = _gain(table, energy, min(max(utmost, lowest), highest))[0]
                after = max(after, min(reserve[t], energy + flat_out))
            energies[t, s] = min(after, max(tops[t], energy + min(planned, 0.0)), band.kept * energy + band.added)
            served &= -utmost <= min(give_kw * (1 + SERVED_WITHIN), -lowest) + SERVED_WITHIN_KW
            held[t, s] = served and energies[t, s] >= band.low
    return energies, held


class ReactingCells(ReactingBattery):
    def __init__(
        self,
        table: StepTable,
        model: BatteryModel,
        band_kwh: tuple[float, float],
        limits_kw: Floats,
        firm_kw: Floats,
        dc_pv_kw: Singles | None = None,
    ) -> None:
        super().__init__(model, band_kwh, limits_kw, firm_kw, dc_pv_kw)
        self._table = float(table.energy_kwh[1]), table.take_kw, table.give_kw, table.gain_kwh

    def give_kw(self, energy_kwh: Singles) -> Singles:
        spacing_kwh, _, give_kw, _ = self._table
        rows = np.clip(energy_kwh / spacing_kwh, 0, len(give_kw) - 1).astype(int)
        return np.asarray(np.minimum(give_kw.astype(np.float32)[rows], super().give_kw(energy_kwh)))

    def _react(self, dc_pv_kw: Singles | None, *arrays: Singles) -> tuple[Singles, np.ndarray]:
        start_kwh, net_kw, left_kw, firm_kw, limits_kw, curves = arrays
        fixed = self._band, self._inverter, dc_pv_kw
        return _react(self._table, start_kwh, net_kw, left_kw, firm_kw, limits_kw, curves, *fixed)

    def _hindsight(self, net_kw: Singles, bounds: Singles) -> Singles:
        surplus_kw = self._firm_kw.astype(np.float32)[: len(net_kw), None] - net_kw
        return _needs(self._table, surplus_kw, self._limits_kw, bounds, self._band, self._inverter, self._dc_pv_kw)
