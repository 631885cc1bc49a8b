"""Gensets with no lever on their power. Each gives the load and all that the battery takes, up to its rating."""

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import Floats, Indices
from optimizer.commitment.task import Task
from optimizer.program import Program


def _unasked_kw(task: Task, on: NDArray[np.bool_]) -> Floats:
    """What the other gensets and the offers give in each step without being called on."""
    least_kw = np.array([0.0 if unit.flat_out else unit.genset.min_kw for unit in task.units]) @ on
    return np.asarray(least_kw + task.idle_offers_kw)


def flat_out_kw(task: Task, on: NDArray[np.bool_]) -> Floats:
    """What those gensets give together in each step of a schedule, if the forecast comes true."""
    battery, (kept, added_kwh), hours = task.battery, task.taper, task.step_h
    rated_kw = np.where([unit.flat_out for unit in task.units], task.ratings_kw, 0.0) @ on
    net_kw, (lowest_kw, highest_kw) = task.net_kw - _unasked_kw(task, on), task.inverter_range_kw()
    inverter_kw = np.clip(net_kw - rated_kw, lowest_kw, highest_kw)
    gains_kwh, sun_kw = -hours * task.terminal_kw(inverter_kw), np.broadcast_to(task.dc_pv_kw, net_kw.shape)
    energy_kwh = task.start_kwh
    for step, (gain_kwh, top_kwh) in enumerate(zip(gains_kwh.tolist(), task.corridor.top.tolist(), strict=True)):
        room_kwh = max(min(top_kwh, kept * energy_kwh + added_kwh) - energy_kwh, 0.0)
        if gain_kwh > room_kwh:
            inverter_kw[step] = min(battery.ac_kw(sun_kw[step] - room_kwh / hours), highest_kw[step])
        energy_kwh = max(energy_kwh + min(gain_kwh, room_kwh), task.floor_kwh)
    return np.asarray(np.clip(net_kw - inverter_kw, 0, rated_kw))


def require_flat_out(program: Program, task: Task, switches: Indices, powers: Indices, energy: Indices) -> Indices:
    """In the mixed-integer program. Returns the further whole columns, each of which excuses a step.

    A step is excused if the battery takes all that its ratings allow, ends at its top, or is held by its taper.
    """
    steps, (kept, added_kwh) = len(energy), task.taper
    if not (which := [index for index, unit in enumerate(task.units) if unit.flat_out]):
        return np.empty(0, np.int32)
    rated_kw = task.ratings_kw[which]
    at_limit, at_top, tapered = excuses = program.columns(3 * steps, 0, 1).reshape(3, steps)
    rows = program.rows(steps, 0, np.inf)
    program.add(rows, powers[which], 1)
    program.add(rows, switches[which], -rated_kw[:, None])
    program.add(rows, excuses, rated_kw.sum())

    rows = program.rows(steps, 0, np.inf)
    program.add(rows, powers, 1)
    program.add(rows, at_limit, -np.maximum(task.net_kw - task.inverter_range_kw()[0] - task.idle_offers_kw, 0))
    rows = program.rows(steps, 0, np.inf)
    program.add(rows, energy, 1)
    program.add(rows, at_top, -task.corridor.top)
    slack_kwh = max(task.battery.full_kwh, task.start_kwh)
    if added_kwh > 2 * slack_kwh:
        program.set_bounds(tapered, 0, 0)
    else:
        rows = program.rows(steps, kept * task.start_kwh * (np.arange(steps) == 0) - slack_kwh, np.inf)
        program.add(rows, energy, 1)
        program.add(rows[1:], energy[:-1], -kept)
        program.add(rows, tapered, -added_kwh - slack_kwh)
    return excuses.ravel()
