"""Commitment by dynamic programming over the battery's energy.

Where the site reacts to surprises, each step's value is averaged over them. That puts a price on unplanned starts,
on lost load and on curtailment, so the schedule keeps just the margins that pay.
"""

import math

import numpy as np

from optimizer.arrays import Floats
from optimizer.commitment.modes import Bank, allowed_subsets, banked, build_modes, separate
from optimizer.commitment.recursion import NODES, Tables, solve_backward, walk_forward
from optimizer.commitment.task import Schedule, Task
from optimizer.dc_bus import to_ac_kw

# Energies on the grid, and powers of each subset. Surprises smooth the values, so that fewer will do.
EXACT, NOISY = (1024, 32), (192, 12)
MOST_VALUES = 10_000_000
MOST_SUBSETS = 36


def fits(task: Task) -> bool:
    return bool(_banks(task))


def _banks(task: Task) -> list[Bank]:
    """The finest grouping of the gensets that is small enough to solve, if there is one."""
    for grouping in (separate, banked):
        banks = grouping(task)
        values = math.prod(bank.size for bank in banks) * len(task.net_kw) * _resolution(task)[0]
        if values <= MOST_VALUES and len(allowed_subsets(banks)) <= MOST_SUBSETS:
            return banks
    return []


def _resolution(task: Task) -> tuple[int, int]:
    return NOISY if task.corridor.noise.any() else EXACT


def commit_dynamically(task: Task) -> Schedule:
    corridor, battery, modes = task.corridor, task.battery, build_modes(_banks(task))
    size, powers = _resolution(task)
    top = np.maximum(corridor.top, task.floor_kwh)
    span = max(top.max() - task.floor_kwh, 1e-3 * battery.full_kwh)
    noise = np.minimum(corridor.noise, span / 2)
    margin = int(np.ceil(NODES.max() * noise.max() / span * size))
    spacing = span / size
    grid = task.floor_kwh + spacing * np.arange(-margin, size + margin + 1)

    power_kw, genset_kw, fuel = _supply_curves(task, modes.running, powers)
    gain, cost, least = _actions(task, power_kw, fuel)
    kept, added_kwh = task.taper
    tapers_from = (added_kwh - gain) / max(1 - kept, 1e-9)
    if any(unit.flat_out for unit in task.units):
        # Only a battery that takes no more keeps such a genset below its rating.
        throttled = power_kw < np.minimum(_unthrottled_kw(task, modes.running)[..., None], power_kw[..., -1:]) - 1e-9
        least = np.where(throttled, np.maximum(least, np.minimum(top[:, None, None], tapers_from + gain)), least)
    if np.any(task.spinning_kw):
        cost += _without_reserve(task, modes.running)[..., None]
    tables = Tables(
        *(gain, cost, least, tapers_from, modes.subset, modes.following, modes.start_cost, modes.flat_out),
        *(top, kept, added_kwh, corridor.wanted, noise, task.floor_kwh, grid[0], spacing),
        *(task.lost_load_price * battery.discharge_efficiency, task.margin_price),
        task.step_h * task.wear.holding(grid) if task.wear else np.zeros_like(grid),
    )
    values = solve_backward(tables, -task.end_value * grid)
    (subset, power, spare_subset, spare_power), energies = walk_forward(
        tables, values, task.start_kwh, corridor.reserve
    )

    steps, added_kw = np.arange(len(top)), np.diff(energies, prepend=task.start_kwh) / task.step_h
    taken_kw = -to_ac_kw(battery, task.dc_pv_kw - added_kw)
    chosen = steps, subset, power
    useful_kw = np.clip(task.net_kw + taken_kw - (power_kw - genset_kw)[chosen], 0, genset_kw[chosen])
    return Schedule(modes.running[:, subset], useful_kw * noise.any(), genset_kw[steps, spare_subset, spare_power])


def _supply_curves(task: Task, running: np.ndarray, powers: int) -> tuple[Floats, Floats, Floats]:
    """[step, subset, power]: the powers to try, the gensets' part of each, and its cost per hour in merit order."""
    steps, units = len(task.net_kw), task.units
    # [source, step, subset], with the gensets first.
    least_kw, most_kw, price = np.zeros((3, len(units) + len(task.offers), steps, running.shape[1]))
    for index, (unit, on) in enumerate(zip(units, running, strict=True)):
        least_kw[index], most_kw[index] = unit.genset.min_kw * on, unit.genset.rated_kw * on
        price[index] = unit.genset.marginal_cost_per_kwh
    for index, offer in enumerate(task.offers, len(units)):
        least_kw[index].T[:], most_kw[index].T[:] = offer.least_kw, offer.most_kw
        price[index].T[:] = offer.price_per_kwh
    base_kw, width_kw = least_kw.sum(axis=0), most_kw - least_kw

    # Evenly over what the island can take, and then the demand itself, which spares the battery its losses.
    lowest_kw, highest_kw = task.inverter_range_kw()
    wishes = task.net_kw - np.array([highest_kw, np.maximum(lowest_kw, 0), lowest_kw])
    low, demand, high = np.clip(wishes[:, :, None], base_kw, most_kw.sum(axis=0))
    rank = price.copy()
    if flat_out := [index for index, unit in enumerate(units) if unit.flat_out]:
        demand, rank[flat_out] = np.clip(_unthrottled_kw(task, running), demand, high), -np.inf
    power_kw = np.dstack((np.linspace(low, high, powers - 2, axis=2), demand, high))

    order = np.argsort(rank, axis=0, kind="stable")
    before_kw = np.empty_like(width_kw)
    np.put_along_axis(before_kw, order, np.take_along_axis(width_kw, order, 0).cumsum(axis=0), 0)
    before_kw += base_kw - width_kw
    given_kw = least_kw[..., None] + np.clip(power_kw - before_kw[..., None], 0, width_kw[..., None])
    hourly = np.array([unit.hourly_cost for unit in units]).T @ running
    return power_kw, given_kw[: len(units)].sum(axis=0), hourly[..., None] + (price[..., None] * given_kw).sum(axis=0)


def _unthrottled_kw(task: Task, running: np.ndarray) -> Floats:
    """[step, subset]: the least power with the gensets that run flat out at their ratings. -inf where none runs."""
    flat_out = np.array([unit.flat_out for unit in task.units])
    least_kw = np.where(flat_out, task.ratings_kw, [unit.genset.min_kw for unit in task.units]) @ running
    return np.where(running[flat_out].any(axis=0), least_kw + task.idle_offers_kw[:, None], -np.inf)


def _without_reserve(task: Task, running: np.ndarray) -> Floats:
    """[step, subset]: where a subset is too small for the spinning reserve, more than any schedule can save by that."""
    lacks = task.ratings_kw @ running < task.reachable_spinning_kw()[:, None] - 1e-9
    hourly = sum(
        np.abs(unit.hourly_cost) + unit.genset.marginal_cost_per_kwh * unit.genset.rated_kw for unit in task.units
    )
    price = task.step_h * np.sum(hourly) + sum(unit.genset.start_cost for unit in task.units)
    return np.where(lacks, 2 * price, 0.0)


def _actions(task: Task, power_kw: Floats, fuel: Floats) -> tuple[Floats, Floats, Floats]:
    """The tables `gain`, `cost` and `least`."""
    battery, by_step = task.battery, np.s_[:, None, None]
    lacking_kw, (lowest_kw, highest_kw) = task.net_kw[by_step] - power_kw, task.inverter_range_kw()
    inverter_kw = np.clip(lacking_kw, lowest_kw[by_step], highest_kw[by_step])
    shed_kw, terminal_kw = np.maximum(lacking_kw - inverter_kw, 0), task.terminal_kw(inverter_kw.T).T
    gain = np.ascontiguousarray(-task.step_h * terminal_kw)
    prices = np.where(terminal_kw > 0, task.discharge_cost_per_kwh, -battery.charge_cost_per_kwh)
    wear = prices * to_ac_kw(battery, terminal_kw)
    # No reserve is a reason to run an engine whose power the battery cannot take.
    least = np.where(gain >= gain[:, :, -1:].max(axis=1, keepdims=True), -np.inf, task.corridor.reserve[by_step])
    return gain, task.step_h * (fuel + wear + task.lost_load_price * shed_kw), np.where(shed_kw > 1e-6, np.inf, least)
