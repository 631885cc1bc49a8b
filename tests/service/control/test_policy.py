"""The service follows a plan's policy on the simulated plant, under weather that the forecast had wrong."""

import numpy as np
import pytest

from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from service.api.stored_value import StoredValue
from service.backtest.names import StrategyName
from service.backtest.strategies import run
from tests.support.backtests import DAY, made_up, period_of
from tests.support.sites import MIDNIGHT, correlated, make_site
from tests.support.stepped import Island

ENGINE = {"rated_kw": 20, "min_load": 0.3, "idle_fuel_l_per_hour": 1.6, "fuel_l_per_kwh": 0.25, "start_cost": 1}
FLAT = {"import_max_kw": 40, "export_max_kw": 30, "import_price": 0.36, "export_price": 0.08}


def following(database, site, forecast, **weather):
    """The site under one plan, which is never replaced."""
    mean = {name: np.resize(np.array(values, float), site.planning.steps) for name, values in forecast.items()}
    plan = make_plan(site, Outlook(MIDNIGHT, mean, {name: correlated(0.1 * kw, 0.6) for name, kw in mean.items()}))
    island = Island(site, database, **weather)
    island.service.plans.in_force = lambda: plan
    return island, plan


def island_site(soc):
    planning, battery = {"horizon_hours": 4}, {"initial_soc": soc}
    return make_site(planning=planning, risk={"recourse": True}, genset=[ENGINE], battery=battery)


def grid_site(**grid):
    return make_site(planning={"horizon_hours": 6}, risk={"recourse": True}, genset=[], grid=FLAT | grid)


def test_a_planned_run_is_dropped_when_the_sun_has_made_it_needless(database):
    forecast = {"load_kw": [10], "pv_kw": [0, 20, 20, 20]}
    island, plan = following(database, island_site(0.25), forecast, pv_kw=22)
    assert plan.series["genset_on"][0]
    island.run(3500)
    assert island.plant.totals.genset_starts == 0


def test_the_same_run_takes_place_when_the_sun_stays_away(database):
    island, _ = following(database, island_site(0.25), {"load_kw": [10], "pv_kw": [0, 20, 20, 20]})
    assert island.run(3500)["battery_soc"] > 0.2
    assert (island.plant.totals.genset_starts, island.plant.totals.unserved_kwh) == (1, 0)


def test_a_passing_cloud_starts_no_engine(database):
    island, _ = following(database, island_site(0.23), {"load_kw": [10], "pv_kw": [14]}, pv_kw=14)
    island.run(120)
    island.weather["pv_kw"] = 1
    island.run(120)
    island.weather["pv_kw"] = 14
    island.run(600)
    assert island.plant.totals.genset_starts == 0


def test_no_engine_starts_at_dawn_for_a_load_that_the_rising_sun_will_take(database):
    island, _ = following(database, island_site(0.23), {"load_kw": [10], "pv_kw": [10, 25, 30, 30]}, pv_kw=2)
    for minute in range(55):
        island.weather["pv_kw"] = 2 + 16 * minute / 60
        island.run(60)
    assert island.plant.totals.genset_starts == 0


@pytest.mark.parametrize(("load_kw", "pv_kw"), [(4, 0), (18, 0), (10, 25)])
def test_at_flat_prices_the_battery_follows_the_load_whatever_was_forecast(database, load_kw, pv_kw):
    island, _ = following(database, grid_site(), {"load_kw": [10], "pv_kw": [0, 30, 30]}, load_kw=load_kw, pv_kw=pv_kw)
    readings = island.run(60)
    assert (readings["grid_kw"], readings["battery_kw"]) == pytest.approx((0, load_kw - pv_kw), abs=1e-3)


def test_ahead_of_dear_hours_the_battery_is_spared_and_the_grid_follows_the_load(database):
    # The dear hours would use twice the battery's energy. They are not dear enough to pay for a round trip.
    site = grid_site(period=[{"hours": "01:00-06:00", "import_price": 0.38}])
    island, _ = following(database, site, {"load_kw": [12], "pv_kw": [0]})
    for load_kw in (12, 20, 5):
        island.weather["load_kw"] = load_kw
        readings = island.run(20)
        assert (readings["grid_kw"], readings["battery_kw"]) == pytest.approx((load_kw, 0), abs=1e-3)
    shown = StoredValue.of(island.service)
    assert (shown.per_kwh, shown.prices) == (pytest.approx(0.38 * 0.95, abs=1e-3), {"grid": 0.36})


def test_at_flat_prices_mpc_imports_just_what_load_following_does():
    site = make_site(risk={"recourse": True}, genset=[], battery={"capacity_kwh": 30}, grid=FLAT)
    period = period_of(site, made_up(site, 11), MIDNIGHT + 8 * DAY)
    ours, rule = (run(period, name)[0].grid for name in (StrategyName.MPC, StrategyName.LOAD_FOLLOWING))
    assert min(rule.import_kwh, rule.export_kwh) > 10
    assert (ours.import_kwh, ours.export_kwh) == pytest.approx((rule.import_kwh, rule.export_kwh), abs=0.01)
