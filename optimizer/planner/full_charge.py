"""A full charge of the first battery in a plan: the raised ceiling, the hours of its slow end, and the SOC to reach.

While the service seeks a full charge, the state has `<battery>_full_charge_due_hours`, the time until it is due.
`<battery>_topping_up` is 1 while a genset or the grid is finishing it. service/care/full_charge.py carries it out.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Battery, Genset
from optimizer.assets.chemistry import CHANCE_SOC, CHEMISTRIES, SPARE_H, TAIL_C_RATE
from optimizer.forecast.outlook import Outlook
from optimizer.plan import State
from optimizer.system import System

FULL_SOC = 0.98  # the plan leaves the last of the charge to the controller, which waits for the falling current
DAY_H = 24.0
SUNLESS_HOUR = 0.1  # an hour of a lightly loaded engine counts as much as this share of the capacity

AnySystem = TypeVar("AnySystem", bound=System)


@dataclass(frozen=True)
class FullChargePlan:
    """Each has a value for the end of each step."""

    finishing: Floats  # 1 in the steps of the slow end and the hold
    least_soc: Floats  # 0 outside those
    ceiling_soc: Floats  # up to which a surplus is stored
    highest_soc: Floats  # the same, but after the charge it leaves the battery time to fall to `soc_max`


def with_raised_ceiling(system: AnySystem, state: State) -> AnySystem:
    """While a full charge is sought, `soc_max` ends no charge."""
    if system.storage.series("full_charge_due_hours") not in state:
        return system
    batteries = [system.storage.model_copy(update={"soc_max": 1.0}), *system.battery[1:]]
    return system.model_copy(update={"battery": batteries})


def plan_full_charge(
    system: System, outlook: Outlook, state: State, net_kw: Floats, gensets: list[Genset], prices: Floats | None
) -> FullChargePlan | None:
    """None unless one is sought. `system` has its own `soc_max`, and `prices` are those of a grid that is there."""
    battery, step_h, steps = system.storage, system.planning.step_h, len(net_kw)
    if battery.chemistry is None or (due_h := state.get(battery.series("full_charge_due_hours"))) is None:
        return None
    chemistry, soc = CHEMISTRIES[battery.chemistry], state.get(battery.series("soc"), battery.initial_soc)
    length = math.ceil(chemistry.finish_hours / step_h - 1e-6)
    topping_up = bool(state.get(battery.series("topping_up")))
    source_kw = _source_kw(system, outlook, gensets, on_grid=prices is not None, heed_quiet=not topping_up)
    unaided, aided = (_course(battery, soc, surplus_kw, step_h) for surplus_kw in (-net_kw, source_kw - net_kw))

    # The slow end may begin with any step by which the bulk can be done, if a source can then keep the battery up.
    starts = [
        start
        for start in range(steps - length + 1)
        if aided[start : start + length + 1].min() >= chemistry.bulk_soc - 0.01 and aided[start + length] >= FULL_SOC
    ]
    price = np.ones(steps) if prices is None else prices
    sunless_kwh = np.where(net_kw > -TAIL_C_RATE * battery.full_kwh, SUNLESS_HOUR * battery.full_kwh * step_h, 0.0)

    def cost(start: int) -> float:
        """Of what the sun leaves to a genset or the grid: the missing charge, and the hours of the slow end."""
        window = slice(start, start + length)
        missing_kwh = max(FULL_SOC - unaided[start + length], chemistry.bulk_soc - unaided[start], 0) * battery.full_kwh
        return float(missing_kwh * price[window].mean() + sunless_kwh[window] @ price[window])

    start = None
    chances = np.flatnonzero((unaided[1:] >= CHANCE_SOC) & (net_kw < 0))
    in_time = [one for one in starts if (one + length) * step_h <= due_h - SPARE_H]
    if topping_up or (due_h - SPARE_H < steps * step_h and not in_time):
        start = min(starts, default=None)
    elif chances.size and (that_day := [one for one in in_time if abs(one - chances[0]) * step_h < DAY_H / 2]):
        start = min(that_day, key=cost)
    elif in_time:
        start = min(in_time, key=cost)
        if due_h - SPARE_H > max(steps * step_h, (start + length) * step_h + DAY_H):  # a later day is still to be seen
            start = None

    finishing, least = np.zeros((2, steps))
    end = round(DAY_H / step_h) if start is None else start + length
    if start is not None:
        finishing[start:end] = 1.0
        full_after_h = chemistry.finish_hours - chemistry.hold_minutes / 60
        course = np.interp(np.arange(length + 1) * step_h, [0, full_after_h], [chemistry.bulk_soc, FULL_SOC])
        least[max(start - 1, 0) : end] = np.minimum(course, aided[start : end + 1])[0 if start else 1 :]
    after = np.arange(steps) >= end
    drained = np.cumsum(np.clip(net_kw, 0, battery.discharge_max_kw) * after) * step_h / battery.full_kwh
    ceiling = np.where(after, battery.soc_max, 1.0)
    return FullChargePlan(finishing, least, ceiling, np.maximum(ceiling, 1 - drained))


def _source_kw(system: System, outlook: Outlook, gensets: list[Genset], *, on_grid: bool, heed_quiet: bool) -> Floats:
    """What the gensets outside their quiet hours, and the grid, can give in each step."""
    step, zone = system.planning.step, system.site.zone
    starts = [(outlook.start + index * step).astimezone(zone) for index in range(system.planning.steps)]
    allowed = ([one for one in gensets if not (heed_quiet and one.is_quiet(start, step))] for start in starts)
    grid_kw = system.grid.import_max_kw if system.grid and on_grid else 0.0
    return np.array([grid_kw + system.gensets_max_kw(some) for some in allowed])


def _course(battery: Battery, soc: float, surplus_kw: Floats, step_h: float) -> Floats:
    """The SOC at the start, and after each step. At `soc_min`, something else serves the load."""
    (kept, added), socs = battery.taper(step_h), [soc]
    charge_kw = np.clip(surplus_kw, -battery.discharge_max_kw, battery.charge_max_kw)
    stored_kw = charge_kw * np.where(charge_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    for gain in stored_kw * step_h / battery.full_kwh:
        socs.append(min(max(socs[-1] + gain, min(socs[-1], battery.soc_min)), kept * socs[-1] + added, 1.0))
    return np.array(socs)
