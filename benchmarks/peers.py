"""A day of 96 steps against PyPSA with HiGHS. Both sides build and solve."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.harness import Ratio, Result, Target, changed, compare, thermal_days
from benchmarks.pypsa_day import plan_cost
from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import System

# El Espino's gensets, scaled to the day's 10 kW.
COMMITTED = {"min_load": 0.3, "idle_fuel_l_per_hour": 0.8, "fuel_l_per_kwh": 0.25, "cost_per_kwh": 0, "start_cost": 1}
LINEAR_AGREEMENT, COMMITTED_AGREEMENT = 1e-4, 0.005

DETERMINISTIC = Target("A 96-step day, deterministic", "PyPSA with HiGHS", 100)
FOUR = Target("With four chance constraints", "PyPSA's deterministic day", 15)
SCHEDULED = Target("Those and a committed genset", "PyPSA with commitment, no risk", 25)
REACTING = replace(SCHEDULED, work="The same with recourse")
COST = Target("Its cost with risk off, in % from", "The MILP's optimum", 100 * COMMITTED_AGREEMENT, at_most=True)


def run(cases: Path) -> Iterator[Result]:
    for day in thermal_days(cases):
        yield from _run_day(*day)


def _run_day(day: str, system: System, outlook: Outlook) -> Iterator[Result]:
    # PyPSA's day is always the simpler one: a reservoir, with no heat and no errors.
    reservoir = {"cells": None, "thermal": None, "capacity_kwh": system.storage.full_kwh}
    plain = changed(system, risk={"method": "none"}, battery=reservoir)
    certain = replace(outlook, covariance={name: 0 * matrix for name, matrix in outlook.covariance.items()})
    committed, plain_committed = changed(system, genset=COMMITTED), changed(plain, genset=COMMITTED)

    _agree(f"{day}, linear", plain, certain, LINEAR_AGREEMENT)
    excess = _agree(f"{day}, committed", plain_committed, certain, COMMITTED_AGREEMENT)
    for target, site, seen, peer in (
        (DETERMINISTIC, plain, certain, plain),
        (FOUR, system, outlook, plain),
        (SCHEDULED, committed, outlook, plain_committed),
        (REACTING, changed(committed, risk={"recourse": True}), outlook, plain_committed),
    ):
        ours, theirs = partial(make_plan, site, seen), partial(plan_cost, peer, certain)
        yield target, day, compare(f"{day}. {target.work}", ours, theirs, rounds=5, calls=10)
    yield COST, day, Ratio.of([100 * abs(excess)])


def _agree(title: str, system: System, certain: Outlook, within: float) -> float:
    ours, theirs = make_plan(system, certain).cost, plan_cost(system, certain, gap=0)
    print(f"  {title}, with risk off: cost {ours:.4f} against the optimum's {theirs:.4f}")
    if abs(excess := ours / theirs - 1) > within:
        raise RuntimeError("PyPSA and the planner disagree, so their times cannot be compared")
    return excess
