"""One site with a weak grid, outage reserves, a committed genset, cells, cooling and a demand charge."""

import numpy as np
import pytest

from benchmarks.battery_models import replay
from optimizer.planner.solve import make_plan
from service.backtest.names import StrategyName
from service.backtest.strategies import run
from tests.support.backtests import DAY, HOUR, made_up, period_of
from tests.support.sites import MIDNIGHT, make_day, whole_site


@pytest.mark.parametrize("recourse", [True, False])
def test_it_plans(recourse):
    site = whole_site(24, recourse)
    plan = make_plan(site, make_day(site, sun=0.3, demand=3, doubt=0.5))
    series = {name: np.array(values) for name, values in plan.series.items()}
    assert (plan.missed, plan.unrefined) == ({}, None)
    assert plan.probability.keys() == {"soc", "temperature", "islanding"}
    given_kw = sum(series[f"{name}_kw"] for name in ("pv", "genset", "battery", "grid"))
    assert given_kw == pytest.approx(series["load_kw"] + series["cooling_kw"] + series["curtailed_kw"], abs=1e-3)
    assert series["genset_kw"][series["genset_on"] > 0].min() >= 6 - 1e-6
    assert series["grid_kw"].max() <= series["grid_peak_kw"].max() + 1e-5 < 12.001
    assert series["cooling_kw"].max() > 0
    found = replay(site, plan)
    assert 3.35 <= found.cell_v.min() <= found.cell_v.max() <= 4.1
    assert -2 <= found.cell_a.min() <= found.cell_a.max() <= 2.4


def test_it_backtests_through_an_outage():
    site = whole_site(8)
    history, start = made_up(site, 8), MIDNIGHT + 7 * DAY + 14 * HOUR
    history.series["grid_on"] = [float(not 7 * 24 + 19 <= hour < 7 * 24 + 22) for hour in range(8 * 24)]
    found, trace = run(period_of(site, history, start), StrategyName.MPC)
    assert (found.fallback_cause, found.unrefined_plans) == (None, None)
    assert (found.outages.count, found.outages.carried, found.unserved_kwh) == (1, 1, 0)
    assert found.cost_parts["demand_charge"] == pytest.approx(trace.series["grid_kw"].max(), abs=1e-3)
    assert 20 <= trace.series["battery_cell_c"].min() <= trace.series["battery_cell_c"].max() <= 26


async def test_it_runs_and_serves_its_load_when_the_grid_drops(start):
    bench = await start(whole_site(4), speed=60, load_kw=17, ambient_c=35, hour=19)
    service, plant, amps = bench.service, bench.plant, []

    def islanded():
        amps.append(plant.battery.cell_a)
        return service.plans.in_force().series["grid_kw"][0] == 0 and plant.readings["genset_kw"] > 0

    await bench.until(lambda: service.plans.in_force() and plant.readings["genset_kw"] > 0)
    document = (await bench.api.get("plan")).json()
    assert document["refinement"]["refined"]
    assert {"battery_cell_v", "battery_outage_soc", "battery_cell_c", "grid_peak_kw"} <= document["series"].keys()
    plant.faults.grid_lost = True
    await bench.until(islanded)
    await bench.wait_hours(0.05)
    assert plant.totals.unserved_kwh == 0
    assert max(amps) <= 2.4
    assert not service.plans.outcomes["failed"]
    assert "refinement" not in service.alarms.active
