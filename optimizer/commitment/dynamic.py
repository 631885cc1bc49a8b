"""Commitment by dynamic programming over the battery's energy.

Where the site reacts to surprises, each step's value is averaged over them. That puts a price on unplanned starts,
on lost load and on curtailment, so the schedule keeps just the margins that pay.
"""

import numpy as np

from optimizer.arrays import Floats
from optimizer.commitment.modes import build_modes, count_modes
from optimizer.commitment.recursion import NODES, Tables, solve_backward, walk_forward
from optimizer.commitment.task import Schedule, Task

# Energies on the grid, and powers of each subset. Surprises smooth the values, so that fewer will do.
EXACT, NOISY = (1024, 32), (192, 12)
MOST_VALUES = 10_000_000
MOST_UNITS = 5


def fits(task: Task) -> bool:
    return len(task.units) <= MOST_UNITS and count_modes(task) * len(task.net_kw) * _resolution(task)[0] <= MOST_VALUES


def _resolution(task: Task) -> tuple[int, int]:
    return NOISY if task.corridor.noise.any() else EXACT


def commit_dynamically(task: Task) -> Schedule:
    corridor, battery, modes = task.corridor, task.battery, build_modes(task)
    size, powers = _resolution(task)
    top = np.maximum(corridor.top, task.floor_kwh)
    span = max(top.max() - task.floor_kwh, 1e-3 * battery.full_kwh)
    noise = np.minimum(corridor.noise, span / 2)
    margin = int(np.ceil(NODES.max() * noise.max() / span * size))
    spacing = span / size
    grid = task.floor_kwh + spacing * np.arange(-margin, size + margin + 1)

    power_kw, fuel = _fuel_curves(task, powers)
    gain, cost, least = _actions(task, power_kw, fuel)
    tables = Tables(
        *(gain, cost, least, modes.subset, modes.following, modes.start_cost, modes.flat_out),
        *(top, corridor.wanted, noise, task.floor_kwh, grid[0], spacing),
        *(task.lost_load_price * battery.discharge_efficiency, task.margin_price),
    )
    values = solve_backward(tables, -task.end_value * grid)
    (subset, power, spare_subset, spare_power), energies = walk_forward(
        tables, values, modes.first, task.start_kwh, corridor.reserve
    )

    steps, added_kw = np.arange(len(top)), np.diff(energies, prepend=task.start_kwh) / task.step_h
    taken_kw = added_kw * np.where(added_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency)
    useful_kw = np.clip(task.net_kw + taken_kw, 0, power_kw[steps, subset, power])
    on = (subset >> np.arange(len(task.units))[:, None] & 1).astype(bool)
    return Schedule(on, useful_kw * noise.any(), power_kw[steps, spare_subset, spare_power])


def _fuel_curves(task: Task, powers: int) -> tuple[Floats, Floats]:
    """[step, subset, power]: the powers to try, and what each costs per hour when shared in the order of merit."""
    shape = len(task.net_kw), 2 ** len(task.units), powers
    power_kw, cost = np.zeros(shape), np.zeros(shape)
    for subset in range(1, shape[1]):
        units = [unit for bit, unit in enumerate(task.units) if subset >> bit & 1]
        gensets = sorted((unit.genset for unit in units), key=lambda genset: genset.marginal_cost_per_kwh)
        knots_kw = np.cumsum([sum(g.min_kw for g in gensets), *(g.rated_kw - g.min_kw for g in gensets)])
        least_cost = sum(g.min_kw * g.marginal_cost_per_kwh for g in gensets)
        knots_cost = np.cumsum([least_cost, *((g.rated_kw - g.min_kw) * g.marginal_cost_per_kwh for g in gensets)])
        # Evenly over what the island can take, and then the demand itself, which spares the battery its losses.
        ends = np.clip([task.net_kw - task.discharge_max_kw, task.net_kw + task.charge_max_kw], *knots_kw[[0, -1]])
        power_kw[:, subset, :-2] = np.linspace(ends[0], ends[1], powers - 2, axis=1)
        power_kw[:, subset, -2] = np.clip(task.net_kw, *knots_kw[[0, -1]])
        power_kw[:, subset, -1] = ends[1]
        hourly = np.sum([unit.hourly_cost for unit in units], axis=0)
        cost[:, subset] = hourly[:, None] + np.interp(power_kw[:, subset], knots_kw, knots_cost)
    return power_kw, cost


def _actions(task: Task, power_kw: Floats, fuel: Floats) -> tuple[Floats, Floats, Floats]:
    """The tables `gain`, `cost` and `least`."""
    battery, by_step = task.battery, np.s_[:, None, None]
    surplus_kw = power_kw - task.net_kw[by_step]
    charge_kw = np.clip(surplus_kw, 0, task.charge_max_kw[by_step])
    discharge_kw = np.clip(-surplus_kw, 0, task.discharge_max_kw[by_step])
    shed_kw = np.maximum(-surplus_kw - discharge_kw, 0)
    gain = task.step_h * (charge_kw * battery.charge_efficiency - discharge_kw / battery.discharge_efficiency)
    wear = battery.charge_cost_per_kwh * charge_kw + battery.discharge_cost_per_kwh * discharge_kw
    # No reserve is a reason to run an engine whose power the battery cannot take.
    least = np.where(gain >= gain[:, -1:, -1:], -np.inf, task.corridor.reserve[by_step])
    return gain, task.step_h * (fuel + wear + task.lost_load_price * shed_kw), np.where(shed_kw > 1e-6, np.inf, least)
