"""Four probabilities with their gradients: the kernel against NumPy, a bare loop, and itself on two threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.bare_kernel import count_instructions, count_sweeps, lay_out, roll_blocks
from benchmarks.harness import Ratio, Result, Target, changed, compare, thermal_days
from benchmarks.numpy_kernel import NumpyKernel
from optimizer.chance.kernel import CELL
from optimizer.chance.model import BatteryModel, Controls, Estimate
from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from optimizer.system import System

RATE = Target("The kernel's rate", "A bare compiled loop's", 0.25)
THREADS = Target("The kernel on two threads", "One thread, with the same bits", 1.6)
VECTORS = Target("Vector instructions in its assembly", "(a count)", 1)


def run(cases: Path) -> Iterator[Result]:
    for day in thermal_days(cases):
        yield from _run_day(*day)
    vector, scalar = count_instructions()
    print(f"  Arithmetic in the sweep's assembly: {vector} vector instructions, {scalar} scalar")
    yield VECTORS, "sweep", Ratio.of([vector])


def _run_day(day: str, system: System, outlook: Outlook) -> Iterator[Result]:
    series = make_plan(system, outlook).series
    controls = Controls(-np.array(series[system.storage.series("kw")]), np.array(series["cooling_kw"]))
    model = BatteryModel(system, outlook, {})
    limits = [(limit, model.rays(limit, model.spread(limit.state, controls))) for limit in model.limits]
    peers = [NumpyKernel(model, limit, rays) for limit, rays in limits]

    def compiled(model: BatteryModel = model, by_controls: bool = True) -> list[Estimate]:
        return model.estimates(limits, controls, by_controls=by_controls)

    def vectorised() -> list[Estimate]:
        return [peer.estimate(controls) for peer in peers]

    for ours, theirs in zip(compiled(), vectorised(), strict=True):
        np.testing.assert_allclose(ours.probability, theirs.probability, atol=1e-4)
        np.testing.assert_allclose(ours.by_charge, theirs.by_charge, atol=0.03 * np.abs(ours.by_charge).max())
        np.testing.assert_allclose(ours.by_cooling, theirs.by_cooling, atol=0.03 * np.abs(ours.by_cooling).max())
    compare(f"{day}, against NumPy", compiled, vectorised, rounds=15, calls=5)

    start, inputs = model.start.astype(np.float32), model.inputs(controls).astype(np.float32)
    rolls = [
        (lay_out(rays), limit.state == CELL, count_sweeps(partial(model.estimate, limit, rays, controls)))
        for limit, rays in limits
    ]

    def bare() -> list[float]:
        return [roll_blocks(model.pack, start, inputs, *roll) for roll in rolls]

    bare()
    yield RATE, day, compare(f"{day}, against a bare loop", compiled, bare, rounds=101, calls=1)
    compare(f"{day}, the same without the adjoint, as plans run it", partial(compiled, model, False), bare, 101, 1)

    shared = partial(compiled, BatteryModel(changed(system, planning={"threads": 2}), outlook, {}))
    np.testing.assert_equal([vars(one) for one in shared()], [vars(one) for one in compiled()])
    yield THREADS, day, compare(f"{day}, two threads against one", shared, compiled, rounds=101, calls=1)

    # Virtual cores may be two halves of a real one. This shows what a second thread can give at all.
    def long(_: object) -> None:
        for blocks, thermal, sweeps in rolls:
            roll_blocks(model.pack, start, inputs, blocks, thermal, 10 * sweeps)

    with ThreadPoolExecutor(2) as pool:
        at_once, in_turn = (partial(_twice, mapping, long) for mapping in (pool.map, map))
        compare(f"{day}, two bare loops at once against in turn", at_once, in_turn, rounds=21, calls=1)


def _twice(mapping: Callable[..., Iterator[None]], job: Callable[[object], None]) -> list[None]:
    return list(mapping(job, range(2)))
