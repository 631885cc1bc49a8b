"""A day of 96 steps against PyPSA with HiGHS. Both sides build and solve."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.harness import changed, compare, thermal_days
from benchmarks.pypsa_day import plan_cost
from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import System

# El Espino's gensets, scaled to the day's 10 kW.
COMMITTED = {"min_load": 0.3, "idle_fuel_l_per_hour": 0.8, "fuel_l_per_kwh": 0.25, "cost_per_kwh": 0, "start_cost": 1}
LINEAR_AGREEMENT, COMMITTED_AGREEMENT = 1e-4, 0.005


def run(cases: Path) -> None:
    for day in thermal_days(cases):
        _run_day(*day)


def _run_day(day: str, system: System, outlook: Outlook) -> None:
    # PyPSA's day is always the simpler one: a reservoir, with no heat and no errors.
    reservoir = {"cells": None, "thermal": None, "capacity_kwh": system.storage.full_kwh}
    plain = changed(system, risk={"method": "none"}, battery=reservoir)
    certain = replace(outlook, covariance={name: 0 * matrix for name, matrix in outlook.covariance.items()})
    committed, plain_committed = changed(system, genset=COMMITTED), changed(plain, genset=COMMITTED)

    for name, site, agreement in (
        ("linear", plain, LINEAR_AGREEMENT),
        ("committed", plain_committed, COMMITTED_AGREEMENT),
    ):
        ours, theirs = make_plan(site, certain).cost, plan_cost(site, certain, gap=0)
        print(f"  {day}, {name}, with risk off: cost {ours:.4f} against the optimum's {theirs:.4f}")
        if abs(ours / theirs - 1) > agreement:
            raise RuntimeError("PyPSA and the planner disagree, so their times cannot be compared")

    for title, site, seen, peer in (
        ("deterministic", plain, certain, plain),
        ("four chance constraints", system, outlook, plain),
        ("those and a committed genset", committed, outlook, plain_committed),
        ("the same with recourse", changed(committed, risk={"recourse": True}), outlook, plain_committed),
    ):
        compare(
            f"{day}, {title}", partial(make_plan, site, seen), partial(plan_cost, peer, certain), rounds=5, calls=10
        )
