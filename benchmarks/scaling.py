"""Ten times the steps, and ten times the assets, against the usual day with four chance constraints."""

import multiprocessing
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from benchmarks.harness import Ratio, Result, Target, changed, compare, thermal_days
from benchmarks.peers import COMMITTED
from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import System
from service.planning.numerics import warm_up

TIMES = 10
Case = tuple[System, Outlook]


def run(cases: Path) -> Iterator[Result]:
    *_, (_, fixed, outlook) = thermal_days(cases)
    reacting = changed(fixed, risk={"recourse": True}, genset=COMMITTED)
    for title, system in (("fixed controls", fixed), ("recourse, committed", reacting)):
        day = system, outlook
        for grown, usual, case in (
            ("steps, finer", resampled(*day, 2 * TIMES), resampled(*day, 2)),
            ("steps, more days", day, more_days(*day)),
            ("assets", day, more_assets(*day)),
        ):
            plans, work = (partial(make_plan, *usual), partial(make_plan, *case)), f"Ten times the {grown}"
            time = compare(f"{title}, {grown}, {plans[1]().status}", *plans, rounds=3, calls=TIMES)
            usual_mb, peak_mb = _peak_mb(usual), _peak_mb(case)
            print(f"    The process's peak memory: {peak_mb:.0f} MB against {usual_mb:.0f} MB", flush=True)
            yield Target(work, "The usual size's time", 30, at_most=True), title, time
            yield Target(work, "Its process's memory", 10, at_most=True), title, Ratio.of([peak_mb / usual_mb])


def resampled(system: System, outlook: Outlook, step_minutes: int) -> Case:
    """The same day and the same errors, interpolated to other steps."""
    other = changed(system, planning={"step_minutes": step_minutes})
    old, new = ((np.arange(one.planning.steps) + 0.5) * one.planning.step_h for one in (system, other))
    weights = np.column_stack([np.interp(new, old, unit) for unit in np.eye(len(old))])
    mean = {name: weights @ values for name, values in outlook.mean.items()}
    covariance = {name: weights @ matrix @ weights.T for name, matrix in outlook.covariance.items()}
    return other, Outlook(outlook.start, mean, covariance)


def more_days(system: System, outlook: Outlook) -> Case:
    """The same day over and over, with errors of its own each time."""
    mean = {name: np.tile(values, TIMES) for name, values in outlook.mean.items()}
    covariance = {name: block_diag(*[matrix] * TIMES) for name, matrix in outlook.covariance.items()}
    longer = changed(system, planning={"horizon_hours": TIMES * system.planning.horizon_hours})
    return longer, Outlook(outlook.start, mean, covariance)


def more_assets(system: System, outlook: Outlook) -> Case:
    """The load, the PV and the genset are each split into equal ones, and small batteries join the first."""
    document, mean, covariance = system.model_dump(exclude_unset=True), dict(outlook.mean), dict(outlook.covariance)
    tables = {}
    for kind in ("load", "pv", "genset"):
        (whole,) = document[kind]
        part = whole | {
            key: whole[key] / TIMES for key in ("rated_kw", "idle_fuel_l_per_hour", "start_cost") if key in whole
        }
        tables[kind] = [part | {"name": f"{kind}{number}"} for number in range(TIMES)]
    for kind in ("load", "pv"):
        mean |= {f"{kind}{number}_kw": outlook.mean[f"{kind}_kw"] / TIMES for number in range(TIMES)}
        covariance |= {f"{kind}{number}_kw": outlook.covariance[f"{kind}_kw"] / TIMES for number in range(TIMES)}
    small = {"capacity_kwh": 2, "charge_max_kw": 1, "discharge_max_kw": 1}
    tables["battery"] = document["battery"] + [small | {"name": f"battery{number}"} for number in range(1, TIMES)]
    return changed(system, device=[], **tables), Outlook(outlook.start, mean, covariance)


def _peak_mb(case: Case) -> float:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_plan_and_weigh, case)


def _plan_and_weigh(system: System, outlook: Outlook) -> float:
    warm_up(system)
    make_plan(system, outlook)
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
