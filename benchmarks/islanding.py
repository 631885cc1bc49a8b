"""Chifule's joint plan, against SLSQP on SciPy's multivariate normal distribution."""

from pathlib import Path

import numpy as np

from benchmarks.harness import compare
from benchmarks.islanding_slsqp import PaperModel
from optimizer.arrays import Floats
from optimizer.forecast.outlook import Outlook
from optimizer.plan import Plan
from optimizer.planner.solve import make_plan
from optimizer.system import System
from service.planning.given import read_outlook
from service.site.load import load_site

DRAWS = 500_000


def run(cases: Path) -> None:
    for method in ("none", "expected", "individual", "joint"):
        site, outlook = _chifule(cases / "chifule", method)
        plan = make_plan(site, outlook)
        stated, sampled = plan.probability["islanding"], _worst_window(site, outlook, plan)
        print(f"  {method}: profit {-plan.cost:.3f}; worst window {stated:.4f}, by Monte Carlo {sampled:.4f}")

    paper, found = PaperModel(site, outlook), list[Floats]()
    compare("joint", lambda: make_plan(site, outlook), lambda: found.append(paper.jointly()), rounds=3, calls=20)
    print(f"  SLSQP: profit {-paper.cost(found[-1])[0]:.3f}; worst window {paper.probabilities(found[-1]).min():.4f}")


def _chifule(folder: Path, method: str) -> tuple[System, Outlook]:
    site = load_site(folder / "site.toml", [f"risk.method={method}"])
    covariances = [f"{name}={folder / name}.cov.csv" for name in site.uncertain_series]
    return site, read_outlook(site, folder / "forecast.csv", covariances, None)[0]


def _worst_window(site: System, outlook: Outlook, plan: Plan) -> float:
    """The share of sampled days on which the plan's powers and reserves serve the load throughout an outage."""
    random, length = np.random.default_rng(0), site.planning.outage_steps
    load_kw, pv_kw = (
        random.multivariate_normal(outlook.mean[name], outlook.covariance[name], DRAWS) for name in ("load_kw", "pv_kw")
    )
    sources = ("genset_kw", "genset_reserve_kw", "battery_kw", "battery_reserve_kw")
    served = load_kw <= pv_kw + np.sum([plan.series[name] for name in sources], axis=0)
    starts = range(site.planning.horizon_steps)
    return float(min(served[:, start : start + length].all(axis=1).mean() for start in starts))
