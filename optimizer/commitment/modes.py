"""The gensets' run and rest times as a finite automaton."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.commitment.task import Task


@dataclass(frozen=True)
class Modes:
    """A subset is a set of running gensets, with a bit for each. A mode also says how long each must stay as it is."""

    first: int
    subset: Indices  # of each mode
    following: Indices  # [mode, subset]: the mode after a step with that subset running, or -1 if timers forbid it
    start_cost: Floats  # [mode, subset]
    flat_out: Indices  # of each mode: the largest subset that timers allow


def count_modes(task: Task) -> int:
    return math.prod(
        unit.steps_to_hold(True, task.step_h) + unit.steps_to_hold(False, task.step_h) for unit in task.units
    )


def build_modes(task: Task) -> Modes:
    holds = [{on: unit.steps_to_hold(on, task.step_h) for on in (False, True)} for unit in task.units]
    modes = list(product(*([(on, left) for on in hold for left in range(hold[on])] for hold in holds)))
    first = tuple((unit.on, unit.steps_still_held(task.step_h)) for unit in task.units)
    if first not in modes:  # a genset that has only just switched has all of its time ahead
        modes.append(first)
    numbers = {mode: number for number, mode in enumerate(modes)}
    following = np.full((len(modes), 2 ** len(holds)), -1, np.int32)
    start_cost = np.zeros(following.shape)
    for (number, mode), subset in product(enumerate(modes), range(following.shape[1])):
        wanted = [bool(subset >> bit & 1) for bit in range(len(holds))]
        if all(on == want or not left for (on, left), want in zip(mode, wanted, strict=True)):
            after = zip(mode, wanted, holds, strict=True)
            timers = tuple(
                (want, max(left - 1, 0) if on == want else hold[want] - 1) for (on, left), want, hold in after
            )
            following[number, subset] = numbers[timers]
            starts = zip(task.units, mode, wanted, strict=True)
            start_cost[number, subset] = sum(
                unit.genset.start_cost for unit, (on, _), want in starts if want and not on
            )
    return Modes(
        first=numbers[first],
        subset=np.array([sum(on << bit for bit, (on, _) in enumerate(mode)) for mode in modes], np.int32),
        following=following,
        start_cost=start_cost,
        flat_out=np.array([np.flatnonzero(row >= 0)[-1] for row in following], np.int32),
    )
