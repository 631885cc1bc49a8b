"""Re-planning one step later, from the last plan, against planning the same from nothing."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, Target, changed, compare, thermal_days
from benchmarks.peers import COMMITTED
from optimizer.forecast.outlook import Outlook
from optimizer.plan import Plan, State
from optimizer.planner.memory import Memory
from optimizer.planner.solve import make_plan
from optimizer.system import System

SEED = 1
Situation = tuple[Outlook, State]


def run(cases: Path) -> Iterator[Result]:
    for day, fixed, outlook in thermal_days(cases):
        reacting = changed(fixed, risk={"recourse": True}, genset=COMMITTED)
        for work, system in (("Re-planning a step later", fixed), ("The same, with recourse", reacting)):
            given = situations(system, outlook)
            warm, cold = partial(_plans, system, given, True), partial(_plans, system, given, False)
            ratio = compare(f"{day}. {work}, {len(given)} times", warm, cold, rounds=5, calls=1)
            for name, plans in (("warm", warm()), ("cold", cold())):
                cost, missing = np.mean([plan.cost for plan in plans]), sum(bool(plan.missed) for plan in plans)
                print(f"    {name}: the mean cost is {cost:.3f}, and {missing} plans miss a level")
            yield Target(work, "Our own cold plan", 2), day, ratio


def _plans(system: System, given: list[Situation], warm: bool) -> list[Plan]:
    memory = Memory() if warm else None
    return [make_plan(system, outlook, state, memory=memory) for outlook, state in given]


def situations(system: System, outlook: Outlook) -> list[Situation]:
    """A plan at each step of a day that repeats. Each starts where the last one's first step and an error left it."""
    battery, planning, random = system.storage, system.planning, np.random.default_rng(SEED)
    soc, cell_c = battery.series("soc"), battery.series("cell_c")
    found: list[Situation] = []
    state: State = {}
    for step in range(planning.steps):
        mean = {name: np.roll(values, -step) for name, values in outlook.mean.items()}
        covariance = {name: np.roll(matrix, (-step, -step), (0, 1)) for name, matrix in outlook.covariance.items()}
        found.append((Outlook(outlook.start + step * planning.step, mean, covariance), state))
        first = {name: values[0] for name, values in make_plan(system, *found[-1]).series.items()}
        error_kw = random.normal() * np.sqrt(covariance["load_kw"][0, 0] + covariance["pv_kw"][0, 0])
        state = {soc: first[soc] + error_kw * planning.step_h / battery.full_kwh, cell_c: first[cell_c]}
        state |= {genset.series("on"): first[genset.series("on")] for genset in system.genset}
    return found
