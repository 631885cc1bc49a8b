from service.store import queries, schema
from tests.support.sites import TANK, make_site


def planned(bench, series):
    plan = bench.service.plans.in_force()
    return plan and plan.series[series][0]


async def test_a_site_with_wind_and_hydrogen_stores_a_storm_and_lives_on_it_in_a_lull(start):
    site = make_site(
        risk={"recourse": True},
        planning={"horizon_hours": 6},
        battery={"capacity_kwh": 40, "initial_soc": 0.88},
        wind=[{"rated_kw": 60}],
        hydrogen=[TANK | {"end_value_per_kwh": 0.05}],
    )
    bench = await start(site, speed=300, load_kw=5, wind_kw=50)
    await bench.until(lambda: planned(bench, "hydrogen_kw") is not None)
    await bench.until_plant(hydrogen_kw=-12, wind_kw=17, battery_kw=0)
    stored = bench.plant.readings["hydrogen_soc"]
    assert stored > 0.5
    bench.weather.conditions["wind_kw"] = 0
    bench.plant.battery.soc = 0.22
    await bench.until(lambda: bench.plant.readings["hydrogen_soc"] < stored - 0.005)
    await bench.until(lambda: bench.service.journal.written["intervals"])
    assert {"wind_kw", "hydrogen_kw", "hydrogen_soc"} <= (await bench.api.get("history")).json()["series"].keys()
    assert bench.plant.totals.unserved_kwh == 0
    assert not bench.service.plans.outcomes["failed"]


async def test_the_grid_drops_at_the_evening_peak_and_the_load_stays_served(start):
    site = make_site(
        risk={"recourse": True},
        planning={"horizon_hours": 6},
        battery={"capacity_kwh": 40, "initial_soc": 0.4, "discharge_cost_per_kwh": 0.3},
        grid={"import_max_kw": 25, "import_price": 0.2},
    )
    bench = await start(site, speed=120, load_kw=18, hour=19)
    service, plant = bench.service, bench.plant
    await bench.until(lambda: planned(bench, "grid_kw") and plant.readings["grid_kw"] > 10)

    plant.faults.grid_lost = True
    await bench.until(lambda: planned(bench, "grid_kw") == 0)
    assert service.plans.in_force().start.hour == 19, "it did not wait for the next step"
    assert "the grid is out" in service.alarms.active["grid"].message
    await bench.until(lambda: plant.readings["genset_kw"] > 10)
    await bench.wait_hours(0.5)  # longer than the battery alone would last

    plant.faults.grid_lost, back_s = False, service.clock.monotonic()
    await bench.until(lambda: "grid" not in service.alarms.active)
    assert service.clock.monotonic() - back_s >= 300
    await bench.until(lambda: planned(bench, "grid_kw") and plant.readings["grid_kw"] > 10)
    await bench.until_plant(genset_kw=0)
    assert plant.totals.unserved_kwh == 0
    await service.journal.flush()
    events = reversed(queries.newest(service.database, schema.events, 999))
    assert [row["message"] for row in events if row["kind"] == "grid"] == ["The grid is lost", "The grid is back"]
