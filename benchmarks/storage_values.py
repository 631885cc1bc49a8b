"""Training for Rye against a year's backtest, plans with cuts against plans without, and control while it trains."""

import asyncio
import statistics
import time
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.harness import seconds
from benchmarks.rye import load_case
from optimizer.forecast.forecaster import Forecaster
from optimizer.history import History
from optimizer.planner.parts import future
from optimizer.planner.solve import make_plan
from optimizer.storage_values import StorageValues
from optimizer.values.year import train
from service.backtest.engine import simulate
from service.backtest.mpc import Mpc
from service.backtest.period import prepare
from service.cli.foreground import until_first_ends
from service.demo.rig import open_rig, scenario
from service.files.series import Log
from service.jobs.background import Background
from service.jobs.values import values_job
from service.runtime import Service
from service.site.schema import Site
from service.store.database import open_database

DAY = timedelta(days=1)


def run(cases: Path, days: int | None = None, cycles: int = 100) -> None:
    """A few `days` of history and few `cycles` make a quick check of the benchmark itself."""
    site, log = load_case(cases, "diesel-15")
    if days:
        log = replace(log, history=log.history.resample(log.history.start, log.history.step, 24 * days))
    started = time.perf_counter()
    values = train(site, log.history)
    training_s = time.perf_counter() - started
    print(f"  In {training_s:.0f} s, {values}", flush=True)
    _plans(site, log, values)

    period = prepare(site, log, log.history.start)
    backtest_s = seconds(lambda: simulate(period, Mpc(site, period.past, values=values)))
    print(f"  Training takes {training_s / backtest_s:.2f} times as long as {len(period):,} hours of mpc", flush=True)
    asyncio.run(_lateness(site, log.history, cycles))


def _plans(site: Site, log: Log, values: StorageValues) -> None:
    """On the forecast of every fifth day. The three kinds of plan take turns."""
    history, forecaster, rounds = log.history, Forecaster(site), []
    for day in range(0, len(history) // 24 - 5, 5):
        forecaster.learn(history.resample(history.start + day * DAY, history.step, 5 * 24))
        outlook = forecaster.outlook(history.start + (day + 5) * DAY, {})
        with_cuts, without = (partial(make_plan, site, replace(outlook, values=given)) for given in (values, None))
        with_cuts()
        with patch.object(future, "_has_scenarios", lambda _: False):
            bare_s = seconds(without, 3)
        rounds.append((seconds(with_cuts, 3), seconds(without, 3), bare_s))
    print(f"  A plan with cuts takes {1e3 * statistics.median(ours for ours, *_ in rounds):.1f} ms")
    for index, other in enumerate(("cuts", "cuts or scenarios"), start=1):
        ratios = [times[0] / times[index] for times in rounds]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"    {statistics.median(ratios):.2f} times ({spread}) as long as one without {other}", flush=True)


async def _lateness(site: Site, history: History, cycles: int) -> None:
    """The service in real time, with the history in its store. The simulated plant shares its process."""
    setting = scenario(site, history, history.end - DAY)
    with TemporaryDirectory() as folder, open_database(Path(folder)) as database:
        async with open_rig(site, Path("site.toml"), setting, 1, database) as rig:
            service, starts_s, cycle = rig.service, list[float](), rig.service.control.cycle

            def timed_cycle() -> None:
                starts_s.append(time.monotonic())
                cycle()

            service.control.cycle = timed_cycle  # type: ignore[method-assign]
            service.jobs.clear()
            await until_first_ends(rig.run_plant(), service.run(), _keep_training(service, starts_s, cycles))
    # Cycles are due on a fixed grid, and none is early, so the promptest marks the grid.
    period_s = service.control.period_s
    offsets_s = [start_s - index * period_s for index, start_s in enumerate(starts_s)]
    late_ms = [1e3 * (offset_s - min(offsets_s)) for offset_s in offsets_s]
    p99_ms = statistics.quantiles(late_ms, n=100, method="inclusive")[-1]
    print(
        f"  Lateness of {len(late_ms)} control cycles of {period_s:g} s while it trains: median "
        f"{statistics.median(late_ms):.1f} ms, 99th percentile {p99_ms:.1f} ms, most {max(late_ms):.1f} ms"
    )


async def _keep_training(service: Service, starts_s: list[float], cycles: int) -> None:
    """The service's own job, from reading the store to keeping the cuts, again and again under a new name."""
    async for _ in service.clock.ticks(0.5):
        if service.plans.latest:
            break
    starts_s.clear()
    for turn in count():
        job = replace(values_job(service.site), name=f"turn-{turn}")
        trainer = Background(job, service.database, service.journal, service.alarms, service.clock)
        await trainer.look()
        if trainer.result is None:
            raise SystemExit("the service's training gave no values")
        if len(starts_s) >= cycles:
            return
