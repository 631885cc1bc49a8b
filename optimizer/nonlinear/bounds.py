"""Convex bounds on the best that the charge model can do, after Rosewater et al., eq. 11 and 12.

Both are linear programs. They put concave envelopes, over all SOCs, around the energy that a power stores, and around
the power that an energy allows. The bounds are on the program's objective, with its commitment and its cuts.
"""

from contextlib import suppress

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from optimizer.arrays import Floats
from optimizer.nonlinear.envelopes import Lines
from optimizer.nonlinear.linear import Place
from optimizer.nonlinear.model import ChargeModel, StepTable
from optimizer.program import Arrays, PlanningError

GAIN_LINES, LIMIT_LINES, TRIMMINGS = 10, 4, 8


def lower_bound(arrays: Arrays, place: Place, model: ChargeModel) -> float:
    """A relaxation: the battery is as efficient as at its best SOC, and may waste energy."""
    table, rows = model.table, _reachable(model.table, arrays.bounds[0, place.energy].min(), np.inf)
    gain = Lines.above(table.power_kw[rows].ravel(), table.gain_kwh[rows].ravel(), GAIN_LINES)
    # Between its samples, a curve bulges by no more than this.
    bulge_kwh = np.median(np.abs(np.diff(table.gain_kwh[rows], 2)), axis=1).max()
    limits = [
        Lines.above(table.energy_kwh[rows], maximum_filter1d(most_kw, 3)[rows], LIMIT_LINES)
        for most_kw in (table.take_kw, table.give_kw)
    ]
    return float(arrays.cost @ _solve(arrays, place, model, Lines(gain.slopes, gain.intercepts + bulge_kwh), limits))


def restricted(arrays: Arrays, place: Place, model: ChargeModel) -> Floats | None:
    """A restriction: the battery is as wasteful as at its worst SOC.

    The true one would overfill on that plan. So the plan is made one that the charge model can carry out, and the upper
    bound is what that costs. There is none if that fails, as when nothing can give up the power that is left over.
    """
    table, top_kwh = model.table, float(model.scale.energy_kwh(model.battery.soc_max))
    rows = _reachable(table, arrays.bounds[0, place.energy].min(), max(top_kwh, place.start_kwh))
    powers_kw = np.union1d(
        *(table.power_kw[rows][most_kw[rows].argmax()] for most_kw in (table.take_kw, table.give_kw))
    )
    gains = [np.interp(powers_kw, table.power_kw[row], table.gain_kwh[row], np.inf, np.inf) for row in rows]
    gain = Lines.below(powers_kw, np.min(gains, axis=0), GAIN_LINES)
    limits = [safe_limit(table.energy_kwh[rows], most_kw[rows]) for most_kw in (table.take_kw, table.give_kw)]
    with suppress(PlanningError):
        point = _trimmed(_solve(arrays, place, model, gain, limits), place, model)
        return place.around(arrays, point)
    return None


def _reachable(table: StepTable, low_kwh: float, high_kwh: float) -> np.ndarray:
    spacing_kwh = table.energy_kwh[1]
    return np.flatnonzero((table.energy_kwh > low_kwh - spacing_kwh) & (table.energy_kwh < high_kwh + spacing_kwh))


def safe_limit(energy_kwh: Floats, most_kw: Floats) -> Lines:
    """It also keeps the energy from where no power at all is allowed."""
    useful = maximum_filter1d(most_kw, 3) > 0 if most_kw.any() else slice(None)
    return Lines.below(energy_kwh[useful], minimum_filter1d(most_kw, 3)[useful], LIMIT_LINES)


def _solve(arrays: Arrays, place: Place, model: ChargeModel, gain: Lines, limits: list[Lines]) -> Floats:
    program = place.released(arrays)
    for flow, lines in zip((place.take, place.give), limits, strict=True):
        place.limit(program, flow, lines)
    sides = np.add.outer(gain.intercepts, place.start_kwh * (place.energy == place.energy[0]))
    rows = program.rows(sides.size, -np.inf, sides.ravel()).reshape(sides.shape)
    program.add(rows, place.energy, 1)
    program.add(rows[:, 1:], place.energy[:-1], -1)
    program.add(rows, place.give, -gain.slopes[:, None])
    program.add(rows, place.take, gain.slopes[:, None])
    program.add(rows, place.spared, -model.step_h)
    return program.solve()


def _trimmed(solution: Floats, place: Place, model: ChargeModel) -> Floats:
    """The same plan on the charge model, charging only as far as the energies that it had reckoned with."""
    point, start_soc = solution.copy(), float(model.scale.soc(place.start_kwh))
    net_kw, spared_kw = (
        solution[place.give] - solution[place.take],
        np.minimum(solution[place.spared], model.standby_kw),
    )
    most_kw, give_kw, kwh_per_kw = (
        np.maximum(-net_kw, 0),
        np.maximum(net_kw, 0),
        model.step_h * model.battery.charge_efficiency,
    )
    take_kw = most_kw.copy()
    for trimming in range(TRIMMINGS + 1):
        course = model.roll(start_soc, model.dc_kw(give_kw - take_kw) - spared_kw)
        energy_kwh, given_up_kwh = model.scale.energy_kwh(course.soc), 0.0
        for step in np.flatnonzero(most_kw * (trimming < TRIMMINGS)).tolist():
            surplus_kwh = energy_kwh[1, step] - given_up_kwh - solution[place.energy[step]]
            less_kw = min(max(surplus_kwh / kwh_per_kw, take_kw[step] - most_kw[step]), take_kw[step])
            take_kw[step] -= less_kw
            given_up_kwh += less_kw * kwh_per_kw
    if (np.array([take_kw, give_kw]) > model.limits_kw(energy_kwh[0]) * (1 + 1e-4) + 1e-6).any():
        raise PlanningError("the restricted plan passes a limit of the cells")
    point[place.take], point[place.give], point[place.spared] = take_kw, give_kw, spared_kw
    point[place.energy] = energy_kwh[1]
    return point
