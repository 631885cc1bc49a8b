from datetime import timedelta

import pytest

from optimizer.history import step_start
from service.store import schema
from tests.support.sites import METER_ERROR, MIDNIGHT, make_site

HOUR = timedelta(hours=1)


async def test_the_plan_follows_an_outside_forecast_while_it_is_fresh_and_misses_are_counted(start):
    bench = await start(make_site(), speed=1200)
    plans = bench.service.plans
    await bench.until(lambda: ("load_kw", "1h") in plans.scoreboard.scores())
    own = (await bench.api.get("forecast")).json()["series"]["load_kw"]
    assert own["source"] == "own"
    assert own["low"][5] < 8 < own["high"][5]
    assert 'gridhelm_forecast_coverage_ratio{lead="1h",series="load_kw"' in (await bench.api.get("../../metrics")).text

    first = step_start(bench.service.clock.now(), HOUR)
    times = [(first + hour * HOUR).isoformat() for hour in range(12)]
    reply = await bench.api.post("forecasts", json={"time": times, "series": {"load_kw": [3] * 12}, "fresh_s": 7200})
    reply.raise_for_status()
    await bench.until(lambda: plans.latest.forecast.series["load_kw"].source == "outside")
    assert plans.latest.plan.series["load_kw"][::20] == pytest.approx([3, 8], rel=METER_ERROR)
    await bench.until(lambda: plans.latest.forecast.series["load_kw"].source == "own")
    assert plans.latest.plan.series["load_kw"][0] == pytest.approx(8, rel=METER_ERROR)


async def test_a_new_worker_learns_the_stored_history_again(start):
    bench = await start(make_site(), speed=60)
    plans = bench.service.plans
    await bench.until(lambda: plans.latest)
    for hour in range(-240, 0):
        row = {"seconds": 3600, "series": "load_kw", "value": 15 if hour % 24 >= 18 else 8}
        bench.service.journal.add(schema.intervals, time=MIDNIGHT + hour * HOUR, **row)
    await bench.service.journal.flush()
    await plans.worker.stop()
    await plans.request()
    await bench.until(lambda: max(plans.latest.forecast.series["load_kw"].mean) == pytest.approx(15, abs=0.5))
