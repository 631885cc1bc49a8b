"""Reserves and price series, from the site file and the store to the plant."""

from datetime import timedelta

import pytest

from tests.support.backtests import SITE_TEXT
from tests.support.commands import gridhelm
from tests.support.sites import MIDNIGHT, make_site


async def test_the_reserve_carries_an_evening_peak_that_the_genset_cannot(start):
    """The battery begins with 1 of the 10 kWh that the outage takes, and only the reserve is a reason to charge it."""
    site = make_site(
        risk={"recourse": True},
        planning={"step_minutes": 15, "horizon_hours": 3},
        genset={"rated_kw": 8},
        battery={"capacity_kwh": 50, "end_value_per_kwh": 0},
        grid={"import_max_kw": 50, "import_price": 0.2, "outage": {"daily_probability": 0.5, "duration_hours": 1}},
    )
    bench = await start(site, speed=300, load_kw=18, hour=18)
    plans, plant = bench.service.plans, bench.plant
    await bench.until(plans.in_force)  # until then, the fallback rule would fill it
    plant.battery.soc = 0.22
    await bench.until(lambda: plant.battery.soc > 0.2 + 10 / 50)
    await bench.until(lambda: plans.latest.plan.probability["islanding"] >= 0.9)
    plant.faults.grid_lost = True
    await bench.wait_hours(0.9)
    plant.faults.grid_lost = False
    await bench.until(lambda: plant.readings["grid_kw"] > 10)
    assert plant.totals.unserved_kwh == 0
    assert not plans.outcomes["failed"]


async def test_imported_and_posted_prices_take_the_tariffs_place_and_move_the_battery(start, tmp_path):
    grid = "[grid]\nimport_max_kw = 30\nimport_price = 0.2\n"
    (tmp_path / "site.toml").write_text(SITE_TEXT + grid)
    (tmp_path / "prices.csv").write_text("time,import_price\n2026-03-20T10:00Z,0.21\n2026-03-20T11:00Z,0.19\n")
    imported = gridhelm("import", tmp_path / "site.toml", tmp_path / "prices.csv", "--data-dir", tmp_path / "data")
    assert imported.code == 0, imported.err

    bench = await start(make_site(grid={"import_max_kw": 30, "import_price": 0.2}), speed=1)
    plans = bench.service.plans

    def prices():
        return plans.latest.plan.series["import_price"]

    await bench.until(lambda: plans.latest)
    assert prices()[9:13] == pytest.approx([0.2, 0.21, 0.19, 0.2])

    times = [(MIDNIGHT + timedelta(hours=hour)).isoformat() for hour in range(2)]
    reply = await bench.api.post("forecasts", json={"time": times, "series": {"import_price": [-0.5, -0.1]}})
    reply.raise_for_status()
    await bench.until(lambda: prices()[0] < 0)
    await bench.until_plant(grid_kw=30, battery_kw=-22)
    assert prices()[9:13] == pytest.approx([0.2, 0.21, 0.19, 0.2])
