"""Timed plans on a warm kernel. Importing this loads all the numerics."""

import time
from datetime import UTC, datetime

import numpy as np
from threadpoolctl import threadpool_limits

from optimizer.forecast.outlook import Outlook
from optimizer.plan import State
from optimizer.planner.deadline import Deadline
from optimizer.planner.memory import Memory
from optimizer.planner.solve import make_plan
from optimizer.planner.unattended import unattended_probability
from optimizer.system import Planning, System
from service.planning.messages import Solved


def warm_up(system: System) -> None:
    """Compile the kernel, or load it from the disk cache, by planning two steps."""
    # The matrices are small: more threads would only take cores from control, and change the rounding.
    threadpool_limits(1)
    planning = Planning(horizon_hours=0.5).with_outages_of(0.25 * bool(system.planning.outage_steps))
    short = system.model_copy(update={"planning": planning})
    names = system.uncertain_series
    outlook = Outlook(datetime.now(UTC), dict.fromkeys(names, np.ones(2)), dict.fromkeys(names, np.eye(2)))
    # The readings may yet show an array to be DC-coupled, and that has kernels of its own.
    unset = {pv.series("dc_coupled"): 1.0 for pv in system.pv if pv.coupling is None}
    for state in ({}, unset) if unset else ({},):
        make_plan(short, outlook, state)
        unattended_probability(short, outlook, state)


def solve(system: System, outlook: Outlook, state: State, refine: bool = True, memory: Memory | None = None) -> Solved:
    started = time.perf_counter()
    plan = make_plan(system, outlook, state, Deadline(lambda: time.perf_counter() - started, refine), memory)
    return Solved(plan, time.perf_counter() - started, has_values=outlook.values is not None)
