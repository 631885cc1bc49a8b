"""A week of the running service, through the sockets, against the backtest of that week. It takes 17 minutes."""

import asyncio
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

from optimizer.history import History
from service.backtest import strategies
from service.backtest.names import StrategyName
from service.backtest.period import prepare
from service.cli.foreground import until_first_ends
from service.demo.rig import open_rig, scenario
from service.files.series import read_history, read_log
from service.site.load import load_site
from service.site.schema import Site
from service.store.database import claim_database
from simulator.plant import Plant

START, LENGTH = datetime(2016, 7, 19, 4, tzinfo=UTC), timedelta(days=7)
SPEED, SAMPLE_S = 600, 60


def run(cases: Path, size: str = "medium") -> None:
    path = cases / "el-espino" / f"{size}-genset.toml"
    site, history = load_site(path), path.with_name("history.csv")
    tested, _ = strategies.run(prepare(site, read_log(history, site), START, START + LENGTH), StrategyName.MPC)
    print(f"  backtest: {tested.fuel_l:.1f} l, {tested.genset_starts} starts, {tested.stored_kwh:.0f} kWh left")

    plant, running, plans = asyncio.run(_live(site, path, read_history(history, site)))
    totals, left_kwh = plant.totals, plant.battery.soc * site.storage.full_kwh
    runs = sorted(len(list(samples)) * SAMPLE_S // 60 for on, samples in groupby(running) if on)
    print(f"  service: {totals.fuel_l:.1f} l, {totals.genset_starts} starts, {left_kwh:.0f} kWh left")
    print(f"    {totals.fuel_l / tested.fuel_l:.3f} times the fuel; {totals.unserved_kwh:.2f} kWh lost; plans: {plans}")
    print(f"    runs, in minutes: {runs}")


async def _live(site: Site, path: Path, history: History) -> tuple[Plant, list[bool], dict[str, int]]:
    running = []
    with TemporaryDirectory() as folder, claim_database(Path(folder)) as database:
        async with open_rig(site, path, scenario(site, history, START), SPEED, database) as rig:
            plant, clock = rig.live.plant, rig.service.clock

            async def watch() -> None:
                async for _ in clock.ticks(SAMPLE_S):
                    running.append(any(plant.readings[genset.series("on")] for genset in site.genset))
                    if clock.now() >= START + LENGTH:
                        return

            await until_first_ends(watch(), rig.service.run(), rig.run_plant())
            return plant, running, dict(rig.service.plans.outcomes)
