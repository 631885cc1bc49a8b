"""Ten times the steps, and ten times the assets, against the usual day with four chance constraints."""

import multiprocessing
import statistics
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from benchmarks.harness import changed, seconds, thermal_days
from benchmarks.peers import COMMITTED
from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import System
from service.planning.numerics import warm_up

TIMES = 10
Case = tuple[System, Outlook]


def run(cases: Path) -> None:
    _, (_, system, outlook) = thermal_days(cases)
    reacting = changed(system, risk={"recourse": True}, genset=COMMITTED)
    for title, usual in (("fixed controls", (system, outlook)), ("recourse and commitment", (reacting, outlook))):
        usual_mb = _peak_mb(usual)
        for grown, case in (("steps", more_steps(*usual)), ("assets", more_assets(*usual))):
            plans = partial(make_plan, *case), partial(make_plan, *usual)
            status = plans[0]().status
            plans[1]()
            ratios = [seconds(plans[0]) / seconds(plans[1], TIMES) for _ in range(3)]
            took = f"{statistics.median(ratios):.1f} times the time ({min(ratios):.1f} to {max(ratios):.1f})"
            peak_mb = _peak_mb(case)
            held = f"{peak_mb / usual_mb:.2f} times the process's peak memory ({peak_mb:.0f} MB)"
            print(f"  {title}, {grown}: {took}, {held}; {status}", flush=True)


def more_steps(system: System, outlook: Outlook) -> Case:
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
    return changed(system, **tables), Outlook(outlook.start, mean, covariance)


def _peak_mb(case: Case) -> float:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_plan_and_weigh, case)


def _plan_and_weigh(system: System, outlook: Outlook) -> float:
    warm_up(system)
    make_plan(system, outlook)
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
