"""Thirty simulated days with random faults, the real planner and the real store; then SIGKILL at random moments."""

import asyncio
import logging
import os
import random
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.crash import crash
from benchmarks.mishaps import Mishaps, Moody
from benchmarks.processes import resident_mb
from benchmarks.referee import Referee
from benchmarks.stepped import SteppedClock, SteppedSite
from service.demo.rig import SITE_PATH
from service.files.toml import read_toml
from service.site.schema import Site
from service.store.database import claim_database
from simulator.plant import Totals
from simulator.weather import MadeUpWeather

DAYS, SEED, KILLS = 30, 1, 10
START = datetime(2026, 3, 1, tzinfo=UTC)
STEP_S, FLUSH_EVERY_S, FAULT_EVERY_S = 30.0, 1800.0, 3 * 3600.0


@dataclass(frozen=True)
class Soaked:
    referee: Referee
    totals: Totals
    faults: Counter[str]
    plans: Counter[str]
    service_mb: list[float]  # resident memory at the end of each day
    worker_mb: list[float]


def village() -> Site:
    """The demo's village with three feeders, and two gensets of which neither carries a busy evening."""
    document = read_toml(SITE_PATH)
    costs = {"clinic": 50.0, "homes": 5.0, "mill": 1.0}
    document["load"] = [{"name": name, "lost_load_cost_per_kwh": cost} for name, cost in costs.items()]
    engine = document["genset"][0]
    document["genset"] = [engine | {"name": "big", "rated_kw": 16.0}, engine | {"name": "small", "rated_kw": 8.0}]
    return Site.model_validate(document | {"planning": {"step_minutes": 60}})


async def soak(data_dir: Path, days: int, seed: int, fault_every_s: float = FAULT_EVERY_S) -> Soaked:
    """The clock stands still while a plan is solved, so a seed always brings the same faults at the same moments."""
    site, clock = village(), SteppedClock(START, STEP_S)
    weather, service_mb, worker_mb = Moody(MadeUpWeather(site)), [], []
    with claim_database(data_dir, busy_s=0.01) as database:
        island = SteppedSite(site, weather, clock, database, without=["set small_kw"])
        service, mishaps, referee = island.service, Mishaps(island, weather, seed, fault_every_s), Referee(island)
        try:
            while clock.elapsed_s < days * 86400:
                mishaps.advance(clock.elapsed_s)
                island.step()
                referee.judge(mishaps.changed_s)
                if "dead planner" not in mishaps.active:
                    await service.plans.update()
                if clock.elapsed_s % FLUSH_EVERY_S == 0:
                    await service.journal.flush()
                if clock.elapsed_s % 86400 == 0:
                    service_mb.append(resident_mb(os.getpid()))
                    if "dead planner" not in mishaps.active and service.plans.worker.pid:
                        worker_mb.append(resident_mb(service.plans.worker.pid))
        finally:
            mishaps.end()
            await service.plans.worker.stop()
    return Soaked(referee, island.plant.totals, Counter(mishaps.begun), service.plans.outcomes, service_mb, worker_mb)


def run(cases: Path) -> None:
    """The plant and its weather are made up, so it needs none of the `cases`."""
    logging.getLogger("gridhelm").setLevel(logging.ERROR)
    with TemporaryDirectory() as folder:
        soaked = asyncio.run(soak(Path(folder), DAYS, SEED))
    report(soaked)
    moments = random.Random(SEED)
    with TemporaryDirectory() as folder:
        crashes = [crash(Path(folder), moments.uniform(0, 3)) for _ in range(KILLS)]
    print(
        f"  {KILLS} kills: {sum(found.integrity == 'ok' for found in crashes)} whole databases, "
        f"{sum(found.vanished_rows for found in crashes)} stored rows gone, "
        f"at most the last {max(found.lost_s for found in crashes):.1f} s of readings lost"
    )


def report(soaked: Soaked) -> None:
    referee = soaked.referee
    print(f"  {soaked.faults.total()} faults of {len(soaked.faults)} kinds; plans: {dict(soaked.plans)}")
    print(f"  Steps that broke a protection limit: {dict(+referee.breaches) or 0}")
    print("  SOC {:.3f} to {:.3f}, cells {:.1f} to {:.1f} C".format(*referee.soc_range, *referee.cell_range))
    print(
        f"  Load lost: {soaked.totals.unserved_kwh:.1f} of {referee.demand_kwh:.0f} kWh, "
        f"of which the plant could have served {referee.avoidable_kwh:.2f}"
    )
    for name, by_day in (("Service", soaked.service_mb), ("Worker", soaked.worker_mb)):
        thirds = (by_day[len(by_day) * part // 3 : len(by_day) * (part + 1) // 3] for part in range(3))
        print(f"  {name}'s most resident memory in each third: {', '.join(f'{max(mb):.0f}' for mb in thirds)} MB")
