"""A whole plan: the linear program with cuts against SLSQP on the same kernel, as Henrion et al. solve it."""

from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from benchmarks.harness import compare, thermal_days
from optimizer.arrays import Floats
from optimizer.chance.model import BatteryModel, Controls, Estimate
from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import System

CONTROLS = ("genset_kw", "curtailed_kw", "cooling_kw")
TOLERANCES = (1e-6, 1e-4)  # SciPy's default, and a loose one that stops it early
SCALE = 10.0  # of the probabilities, which brings their gradients near the cost's


def run(cases: Path) -> None:
    for day in thermal_days(cases):
        _run_day(*day)


def _run_day(day: str, system: System, outlook: Outlook) -> None:
    # SLSQP stalls where a probability is near zero. It gets a good start for free: the plan that holds each step.
    easier = system.model_copy(update={"risk": system.risk.model_copy(update={"method": "individual"})})
    series = make_plan(easier, outlook).series
    start = np.concatenate([series[name] for name in CONTROLS])
    for tolerance in TOLERANCES:
        _race(f"{day}, ftol {tolerance:g}", system, outlook, start, tolerance)


def _race(title: str, system: System, outlook: Outlook, start: Floats, tolerance: float) -> None:
    ours, results = partial(make_plan, system, outlook), []
    compare(title, ours, lambda: results.append(_slsqp(system, outlook, start, tolerance)), rounds=3, calls=10)
    theirs = results[-1]
    print(f"    cost {ours().cost:.2f} against {theirs.fun:.2f}; SLSQP took {theirs.nit} iterations,")
    print(f"    missed its levels by {theirs.missed:.4f} at most, and said: {theirs.message}")


def _slsqp(system: System, outlook: Outlook, start: Floats, tolerance: float) -> OptimizeResult:
    model, genset, thermal = BatteryModel(system, outlook, {}), system.genset[0], system.storage.thermal
    steps, surplus_kw = model.steps, outlook.mean["pv_kw"] - outlook.mean["load_kw"]

    def controls(x: Floats) -> Controls:
        genset_kw, curtailed_kw, cooling_kw = x.reshape(3, steps)
        return Controls(surplus_kw + genset_kw - curtailed_kw - cooling_kw, cooling_kw)

    limits = [(limit, model.rays(limit, model.spread(limit.state, controls(start)))) for limit in model.limits]

    @lru_cache(maxsize=1)
    def estimates(x: bytes) -> list[Estimate]:
        return model.estimates(limits, controls(np.frombuffer(x)))

    def margins(x: Floats) -> Floats:
        found = np.array([estimate.probability for estimate in estimates(x.tobytes())])
        return np.asarray(SCALE * (found - np.array([limit.level for limit in model.limits])))

    def jacobian(x: Floats) -> Floats:
        rows = [np.r_[e.by_charge, -e.by_charge, e.by_cooling - e.by_charge] for e in estimates(x.tobytes())]
        return np.asarray(SCALE * np.array(rows))

    prices = np.repeat([genset.marginal_cost_per_kwh * system.planning.step_h, 0, 0], steps)
    cooling_max_kw = thermal.cooling_max_kw if thermal else 0.0
    most = np.r_[np.full(steps, genset.rated_kw), outlook.mean["pv_kw"], np.full(steps, cooling_max_kw)]
    result = minimize(
        lambda x: prices @ x,
        start,
        jac=lambda _: prices,
        method="SLSQP",
        bounds=[(0, high) for high in most],
        constraints={"type": "ineq", "fun": margins, "jac": jacobian},
        options={"maxiter": 500, "ftol": tolerance},
    )
    result.missed = max(-margins(result.x).min() / SCALE, 0.0)
    return result
