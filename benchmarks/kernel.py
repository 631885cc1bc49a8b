"""All four probabilities with their gradients: the compiled kernel against the same method in NumPy."""

from pathlib import Path

import numpy as np

from benchmarks.harness import compare, thermal_days
from benchmarks.numpy_kernel import NumpyKernel
from optimizer.chance.model import BatteryModel, Controls, Estimate
from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import System


def run(cases: Path) -> None:
    for day in thermal_days(cases):
        _run_day(*day)


def _run_day(day: str, system: System, outlook: Outlook) -> None:
    series = make_plan(system, outlook).series
    controls = Controls(-np.array(series[system.storage.series("kw")]), np.array(series["cooling_kw"]))
    model = BatteryModel(system, outlook, {})
    limits = [(limit, model.rays(limit, model.spread(limit.state, controls))) for limit in model.limits]
    peers = [NumpyKernel(model, limit, rays) for limit, rays in limits]

    def compiled() -> list[Estimate]:
        return [model.estimate(limit, rays, controls) for limit, rays in limits]

    def vectorised() -> list[Estimate]:
        return [peer.estimate(controls) for peer in peers]

    for ours, theirs in zip(compiled(), vectorised(), strict=True):
        np.testing.assert_allclose(ours.probability, theirs.probability, atol=1e-4)
        np.testing.assert_allclose(ours.by_charge, theirs.by_charge, atol=0.03 * np.abs(ours.by_charge).max())
        np.testing.assert_allclose(ours.by_cooling, theirs.by_cooling, atol=0.03 * np.abs(ours.by_cooling).max())
    compare(day, compiled, vectorised, rounds=15, calls=5)
