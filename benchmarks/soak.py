"""Five times thirty simulated days with random faults, the real planner and the real store; then SIGKILL."""

import argparse
import asyncio
import logging
import os
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Engine

from benchmarks.crash import crash
from benchmarks.mishaps import Mishaps, Moody, Schedule
from benchmarks.processes import resident_mb
from benchmarks.referee import Finding, Referee
from benchmarks.stepped import POWER_ONLY, RealisticSteppedSite
from service.demo.rig import SITE_PATH
from service.files.toml import read_toml
from service.live.stepped import SteppedClock
from service.site.schema import Site
from service.store.database import claim_database
from simulator.realistic.plant import RealisticPlant
from simulator.transients import Transients
from simulator.weather import MadeUpWeather

DAYS, SEEDS, KILLS = 30, (1, 2, 3, 4, 5), 10
START = datetime(2026, 3, 1, tzinfo=UTC)
STEP_S, PLAN_CHECK_EVERY_S, FLUSH_EVERY_S = 10.0, 30.0, 1800.0
ALONE_FROM, TOGETHER_FROM = 0.1, 0.35  # as shares of the run


@dataclass(frozen=True)
class Soaked:
    referee: Referee
    plant: RealisticPlant
    mishaps: Mishaps
    plans: Counter[str]
    service_mb: list[float]  # resident memory at the end of each day
    worker_mb: list[float]


def village(changeover: str | None = None) -> Site:
    """The demo's village with a heater, three feeders, and two gensets of which neither carries a busy evening."""
    document = read_toml(SITE_PATH)
    costs = {"clinic": 50.0, "homes": 5.0, "mill": 1.0}
    document["load"] = [{"name": name, "lost_load_cost_per_kwh": cost} for name, cost in costs.items()]
    engine = document["genset"][0] | {"changeover": changeover}
    document["genset"] = [engine | {"name": "big", "rated_kw": 16.0}, engine | {"name": "small", "rated_kw": 8.0}]
    document["battery"][0]["thermal"]["heating_max_kw"] = 2.0
    return Site.model_validate(document | {"planning": {"step_minutes": 60}})


def build(seed: int, database: Engine, step_s: float) -> tuple[RealisticSteppedSite, Moody]:
    """The seed also decides the equipment.

    With an even one, no device shows a voltage or an alarm, and the BMS reports no taper. With a multiple of 3, the
    feeders' meters die with the bus. Seeds 4 and 5, and each fifth from there, have a changeover switch, which the
    site file states only for the latter.
    """
    site, draw = village("switch" if seed % 5 == 0 else None), random.Random(seed)
    weather = Moody(Transients(site, MadeUpWeather(site), seed))
    without = ["set small_kw", *(() if seed % 2 else POWER_ONLY)]
    island = RealisticSteppedSite(site, weather, SteppedClock(START, step_s), database, without, seed)
    island.plant.bank.reports_taper = bool(seed % 2)
    if seed % 3 == 0:
        island.plant.bus_powered = {f"{load.name}-meter" for load in site.load}
    for genset in island.plant.gensets.values():
        genset.connect_s = draw.uniform(30, 120)
        genset.changeover = "switch" if seed % 5 in (0, 4) else None
    return island, weather


async def soak(
    data_dir: Path,
    days: float,
    seed: int,
    schedule: Schedule | None = None,
    step_s: float = STEP_S,
    tell: Callable[[Finding], object] = str,
) -> Soaked:
    """The clock stands still while a plan is solved, so a seed always brings the same faults at the same moments."""
    end_s, service_mb, worker_mb, told = days * 86400, [], [], 0
    with claim_database(data_dir, busy_s=0.01) as database:
        island, weather = build(seed, database, step_s)
        mishaps = Mishaps(island, weather, seed, schedule or Schedule(ALONE_FROM * end_s, TOGETHER_FROM * end_s))
        service, clock, referee = island.service, island.clock, Referee(island, mishaps)
        try:
            while clock.elapsed_s < end_s:
                mishaps.advance(clock.elapsed_s)
                island.step()
                referee.judge()
                for finding in referee.findings[told:]:
                    tell(finding)
                    told += 1
                if clock.elapsed_s % PLAN_CHECK_EVERY_S < step_s and "dead planner" not in mishaps.active:
                    await service.plans.update()
                if clock.elapsed_s % FLUSH_EVERY_S < step_s:
                    await service.journal.flush()
                if clock.elapsed_s % 86400 < step_s:
                    service_mb.append(resident_mb(os.getpid()))
                    if "dead planner" not in mishaps.active and service.plans.worker.pid:
                        worker_mb.append(resident_mb(service.plans.worker.pid))
        finally:
            mishaps.end()
            await service.plans.worker.stop()
    return Soaked(referee, island.plant, mishaps, service.plans.outcomes, service_mb, worker_mb)


def soak_and_report(seed: int, days: float, step_s: float = STEP_S) -> bool:
    """Whether the referee found nothing."""
    logging.getLogger("gridhelm").setLevel(logging.CRITICAL)
    print(f"  Seed {seed}, {days:g} days")
    with TemporaryDirectory() as folder:
        soaked = asyncio.run(soak(Path(folder), days, seed, None, step_s, lambda one: print(f"    {one}", flush=True)))
    referee, begun = soaked.referee, soaked.mishaps.begun
    print(f"    {len(begun)} faults of {len(set(begun))} kinds; plans: {dict(soaked.plans)}")
    print(f"    Findings: {dict(Counter(finding.rule for finding in referee.findings)) or 0}")
    print(
        f"    The bus died {len(soaked.plant.blackouts)} times, for {referee.dark_s / 3600:.1f} hours in all. "
        f"The longest blackout that a genset could have ended took {referee.longest_endable_s:.0f} s"
    )
    print("    True SOC {:.3f} to {:.3f}, cells {:.1f} to {:.1f} C".format(*referee.soc_range, *referee.cell_range))
    print(
        f"    Load lost: {soaked.plant.totals.unserved_kwh:.1f} of {referee.demand_kwh:.0f} kWh, "
        f"of which {referee.avoidable_kwh:.2f} on feeders that could have been carried, "
        f"and {referee.untried_kwh:.2f} on feeders that waited for a trial"
    )
    for name, by_day in (("Service", soaked.service_mb), ("Worker", soaked.worker_mb)):
        if len(by_day) >= 3:
            thirds = (by_day[len(by_day) * part // 3 : len(by_day) * (part + 1) // 3] for part in range(3))
            print(f"    {name}'s most resident memory by thirds: {', '.join(f'{max(mb):.0f}' for mb in thirds)} MB")
    return not referee.findings


def run(cases: Path) -> None:
    """The plant and its weather are made up, so it needs none of the `cases`."""
    for seed in SEEDS:
        soak_and_report(seed, DAYS)
    moments = random.Random(SEEDS[0])
    with TemporaryDirectory() as folder:
        crashes = [crash(Path(folder), moments.uniform(0, 3)) for _ in range(KILLS)]
    print(
        f"  {KILLS} kills: {sum(found.integrity == 'ok' for found in crashes)} whole databases, "
        f"{sum(found.vanished_rows for found in crashes)} stored rows gone, "
        f"at most the last {max(found.lost_s for found in crashes):.1f} s of readings lost"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description="The soak alone, without the kills.")
    parser.add_argument("--seed", type=int, action="append", help="may be repeated; 1 to 5 by default")
    parser.add_argument("--days", type=float, default=DAYS)
    parser.add_argument("--step", type=float, default=STEP_S, help="in seconds, from 1 to 10")
    arguments = parser.parse_args()
    if not (0 < arguments.days <= 3650 and 1 <= arguments.step <= STEP_S):
        parser.error("--days must be above 0 and at most 3650, and --step from 1 to 10")
    passed = [soak_and_report(seed, arguments.days, arguments.step) for seed in arguments.seed or SEEDS]
    raise SystemExit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
