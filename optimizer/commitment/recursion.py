"""The compiled core of the dynamic program: Bellman's recursion over a grid of energies, and the walk along it."""

from typing import NamedTuple

import numpy as np
from numba import njit

from optimizer.arrays import Floats, Indices

compiled = njit(cache=True, error_model="numpy", nogil=True)
SLACK_KWH = 1e-6
# Gauss-Hermite quadrature for the standard normal distribution.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


class Tables(NamedTuple):
    """An action is a subset of gensets at one of several powers, of which the last is their rating."""

    gain: Floats  # [step, subset, power]: the energy that it adds to the battery
    cost: Floats  # [step, subset, power]
    least: Floats  # [step, subset, power]: it is allowed only if it leaves this much, or is all that can be done
    tapers_from: Floats  # [step, subset, power]: from this energy on, the taper lets it add less than that
    subset: Indices
    following: Indices
    start_cost: Floats
    flat_out: Indices
    top: Floats
    kept: float  # these two are those of `Battery.taper_kwh`
    added: float
    wanted: Floats
    noise: Floats
    floor: float
    lowest: float  # the grid's first energy
    spacing: float
    lost_price: float
    margin_price: float
    holding: Floats  # the cost of ending a step on each energy of the grid


@njit(inline="always", error_model="numpy")
def _after(tables: Tables, t: int, values: Floats, energy: float) -> float:
    """All that is still to pay, if step `t` would end with `energy` were there no curtailment and no shedding."""
    kept = min(max(energy, tables.floor), tables.top[t])
    position = (kept - tables.lowest) / tables.spacing
    index = min(int(position), len(values) - 2)
    future: float = values[index] + (position - index) * (values[index + 1] - values[index])
    lost, lacking = max(tables.floor - energy, 0.0), max(tables.wanted[t] - kept, 0.0)
    return future + tables.lost_price * lost + tables.margin_price * lacking


@njit(inline="always", error_model="numpy")
def _fullest(tables: Tables, energy: float) -> float:
    """The most that the taper lets a step end with."""
    return tables.kept * energy + tables.added


@njit(inline="always", error_model="numpy")
def _first_index(tables: Tables, energy: float, size: int) -> int:
    """Of the grid's energies that are no lower than this one."""
    return int(np.ceil(min(max((energy - tables.lowest) / tables.spacing, 0.0), size)))


@compiled
def _best_actions(tables: Tables, t: int, subset: int, values: Floats, best: Floats, forced: Floats) -> None:
    """From each energy of the grid, the cost of the subset's best allowed power, and of its rating regardless."""
    size = len(values)
    shifts = tables.gain[t, subset] / tables.spacing
    first = int(np.floor(shifts.min()))
    after = np.empty(size + int(np.floor(shifts.max())) - first + 1)
    for index in range(len(after)):
        after[index] = _after(tables, t, values, tables.lowest + (first + index) * tables.spacing)
    tapered = np.empty(size)
    for index in range(_first_index(tables, tables.tapers_from[t, subset].min(), size), size):
        tapered[index] = _after(tables, t, values, _fullest(tables, tables.lowest + index * tables.spacing))
    best[:] = np.inf
    for power in range(len(shifts)):
        if power and shifts[power] == shifts[power - 1] and power < len(shifts) - 1:
            continue  # more fuel for no more energy
        whole = int(np.floor(shifts[power]))
        share, cost, shifted = shifts[power] - whole, tables.cost[t, subset, power], after[whole - first :]
        for index in range(size):
            forced[index] = cost + shifted[index] + share * (shifted[index + 1] - shifted[index])
        for index in range(_first_index(tables, tables.tapers_from[t, subset, power], size), size):
            forced[index] = cost + tapered[index]
        allowed_from = tables.least[t, subset, power] - SLACK_KWH - tables.gain[t, subset, power]
        for index in range(_first_index(tables, allowed_from, size), size):
            best[index] = min(best[index], forced[index])


@compiled
def _blur(values: Floats, cells: float, into: Floats) -> None:
    """The mean over a normal surprise of deviation `cells`, which is seen before the action is chosen."""
    last = len(values) - 1
    into[:] = 0.0
    for node in range(len(NODES)):
        whole = int(np.floor(NODES[node] * cells))
        share = NODES[node] * cells - whole
        for index in range(len(values)):
            left, right = values[min(max(index + whole, 0), last)], values[min(max(index + whole + 1, 0), last)]
            into[index] += WEIGHTS[node] * (left + share * (right - left))


@compiled
def solve_backward(tables: Tables, end_values: Floats) -> Floats:
    """[step, mode, energy]: the expected cost from the start of the step on."""
    steps, (modes, subsets), size = len(tables.top), tables.following.shape, len(end_values)
    values = np.empty((steps + 1, modes, size))
    values[steps] = end_values + tables.holding
    best, forced, seen = np.empty((modes, size)), np.empty((modes, size)), np.empty(size)
    for t in range(steps - 1, 0, -1):
        for mode in range(modes):
            _best_actions(tables, t, tables.subset[mode], values[t + 1, mode], best[mode], forced[mode])
        for mode in range(modes):
            last_resort = tables.flat_out[mode]
            seen[:] = forced[tables.following[mode, last_resort]] + tables.start_cost[mode, last_resort]
            for subset in range(subsets):
                then = tables.following[mode, subset]
                if then >= 0:
                    for index in range(size):
                        seen[index] = min(seen[index], best[then, index] + tables.start_cost[mode, subset])
            if tables.noise[t] > 0:
                _blur(seen, tables.noise[t] / tables.spacing, values[t, mode])
            else:
                values[t, mode] = seen
            values[t, mode] += tables.holding
    return values


@compiled
def _choose(tables: Tables, values: Floats, t: int, mode: int, energy: float) -> tuple[int, int]:
    """The best subset and power from an energy that need not lie on the grid."""
    cheapest, choice, powers = np.inf, (0, 0), tables.gain.shape[2]
    for subset in range(tables.following.shape[1]):
        then = tables.following[mode, subset]
        if then < 0:
            continue
        for power in range(powers):
            left = energy + tables.gain[t, subset, power]
            if left >= tables.least[t, subset, power] - SLACK_KWH or (
                subset == tables.flat_out[mode] and power == powers - 1
            ):
                cost = tables.start_cost[mode, subset] + tables.cost[t, subset, power]
                cost += _after(tables, t, values[t + 1, then], min(left, _fullest(tables, energy)))
                if cost < cheapest - 1e-9:
                    cheapest, choice = cost, (subset, power)
    return choice


@compiled
def walk_forward(tables: Tables, values: Floats, energy: float, reserve: Floats) -> tuple[Indices, Floats]:
    """If the forecast comes true: each step's subset and power, the same for an unplanned start, and the energies."""
    steps, mode = len(tables.top), 0
    choices, energies = np.empty((4, steps), np.int32), np.empty(steps)
    for t in range(steps):
        subset, power = _choose(tables, values, t, mode, energy)
        choices[0, t], choices[1, t] = subset, power
        just_short = reserve[t] - tables.gain[t, 0, -1] - 10 * SLACK_KWH
        choices[2, t], choices[3, t] = _choose(tables, values, t, mode, just_short)
        left = min(energy + tables.gain[t, subset, power], _fullest(tables, energy))
        energies[t] = energy = min(max(left, tables.floor), tables.top[t])
        mode = tables.following[mode, subset]
    return choices, energies
