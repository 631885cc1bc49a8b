import pytest

from service.store.intervals import put_history
from tests.support.exchange import DAYS_NEEDED, cloudy_history, promising_site


async def test_the_service_designs_a_promise_from_its_history_plans_on_it_and_keeps_it_through_a_cloud(start, database):
    put_history(database, cloudy_history(DAYS_NEEDED))
    bench = await start(promising_site(planning={"horizon_hours": 6}), speed=30, hour=12, load_kw=8, pv_kw=16)
    service, plant = bench.service, bench.plant
    await bench.until(lambda: service.exchange.promise)
    promised = (await bench.api.get("exchange")).json()
    certificate = promised["certificate"]
    assert (promised["day"], len(promised["nominal_kw"]), certificate["days"]) == ("2026-03-20", 144, DAYS_NEEDED)

    def promised_kw():
        return service.readings.all()["grid_promised_kw"].value

    bench.weather.conditions["pv_kw"] = 10
    await bench.wait_hours(3.5 / 60)
    readings = (await bench.api.get("status")).json()["readings"]
    assert readings["grid_tube_kw"]["value"] == certificate["tube_kw"] < 2
    # The promise is for a window's mean. An instant may lie outside the tube, while the battery makes up for a lag.
    await bench.until(lambda: plant.readings["grid_kw"] == pytest.approx(promised_kw(), abs=certificate["tube_kw"]))
    assert plant.readings["pv_kw"] == 10

    await bench.until(lambda: (plan := service.plans.in_force()) and "grid_promised_kw" in plan.series)
    assert not service.plans.outcomes["failed"]


async def test_without_a_promise_the_api_says_why(start):
    bench = await start(promising_site(planning={"horizon_hours": 6}), speed=30)
    await bench.until(lambda: bench.service.jobs["exchange"].excuse)
    reply = await bench.api.get("exchange")
    assert reply.status_code == 404
    assert "needs 18 whole days of one-minute data, but there are 0" in reply.json()["detail"]
