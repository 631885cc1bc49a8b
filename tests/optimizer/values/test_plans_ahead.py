"""Plans that end on cuts, and that branch into scenarios."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.forecast.outlook import Outlook
from optimizer.forecast.quantiles import SAMPLE, quantile_paths
from optimizer.planner.solve import make_plan
from tests.support.sites import LOSSLESS, MIDNIGHT, WEAK_GRID, certain, make_site
from tests.support.values import by_hand

EMPTYING = LOSSLESS | {"soc_min": 0, "soc_max": 1, "end_value_per_kwh": 0}


def steady(site, load_kw):
    return certain(load_kw=[load_kw] * site.planning.steps)


@pytest.mark.parametrize("genset", [{}, {"min_load": 0.1}], ids=["continuous", "committed"])
def test_a_plan_stores_up_to_where_the_cuts_slope_falls_below_the_fuel(genset):
    site = make_site(pv=[], battery=EMPTYING, genset=genset)
    # A kWh is worth 2 up to 70 kWh, and 0.1 above. Fuel costs 0.5.
    values = by_hand(site, [[140, -2, 0], [7, -0.1, 0]])
    outlook = steady(site, load_kw=4)
    assert make_plan(site, outlook).series["battery_soc"][-1] <= 0.5
    plan = make_plan(site, replace(outlook, values=values))
    assert plan.series["battery_soc"][-1] == pytest.approx(0.7, abs=0.021)
    assert plan.cost == pytest.approx(0.5 * (24 * 4 + 20), abs=1.1)


def test_a_horizon_that_ends_before_midnight_counts_on_the_hours_that_are_left():
    site = make_site(pv=[], battery=EMPTYING, genset={"rated_kw": 1}, planning={"horizon_hours": 17})
    plan = make_plan(site, replace(steady(site, load_kw=0), values=by_hand(site, [[140, -2, 0], [7, -0.1, 0]])))
    assert plan.series["battery_soc"][-1] == pytest.approx(0.7 - 0.07)


def test_a_load_above_the_seasons_moves_the_cuts():
    site = make_site(pv=[], battery=EMPTYING)
    values = by_hand(site, [[100, -2, 10], [0, 0, 0]])  # 50 kWh are needed, and 5 more for each kW
    ends = [
        make_plan(site, replace(steady(site, load_kw=kw), values=values)).series["battery_soc"][-1] for kw in (2, 6)
    ]
    assert ends == pytest.approx([0.6, 0.8], abs=0.001)


def test_energy_that_is_worth_just_less_than_fuel_is_used_and_energy_worth_nothing_is_still_kept():
    site = make_site(battery=EMPTYING | {"end_value_per_kwh": 0.4})
    night = replace(certain(load_kw=[2] * 24, pv_kw=[0] * 24), values=by_hand(site, [[50, -0.498, 0]]))
    assert sum(make_plan(site, night).series["genset_kw"]) == 0
    day = replace(certain(load_kw=[2] * 24, pv_kw=[4] * 24), values=by_hand(site, [[0, 0, 0]]))
    assert make_plan(site, day).series["battery_soc"][-1] == pytest.approx(0.98)


def test_a_battery_below_its_band_still_gets_a_plan():
    site = make_site(pv=[], genset=[])
    outlook = replace(steady(site, load_kw=4), values=by_hand(site, [[140, -2, 0]]))
    assert sum(make_plan(site, outlook, {"battery_soc": 0.05}).series["shed_kw"]) == pytest.approx(96)


def gusty(site, calm_share):
    """The wind is 12 kW on average, and in some outcomes there is none after the first hour."""
    steps, calm = site.planning.steps, np.arange(SAMPLE) < calm_share * SAMPLE
    wind_kw = np.tile(np.where(calm, 0, 12 / (1 - calm.mean())), (steps, 1)).astype(np.float32)
    wind_kw[0] = 12
    outcomes = {"load_kw": np.full_like(wind_kw, 10), "wind_kw": wind_kw}
    return Outlook.of_outcomes(
        MIDNIGHT, {name: kw.mean(axis=1).astype(float) for name, kw in outcomes.items()}, outcomes
    )


def windy_site(**changes):
    # The level is one that the mean's own reserve does not have to work for.
    tables = {"pv": [], "wind": [{"rated_kw": 60}], "load": {"lost_load_cost_per_kwh": 20}, "battery": EMPTYING}
    return make_site(**tables | {"genset": {"rated_kw": 7}, "risk": {"recourse": True, "soc": 0.6}} | changes)


def test_scenarios_keep_the_forecasts_mean_and_its_lull():
    site, shares = windy_site(), np.array([0.125, 0.375, 0.5])
    load_kw, wind_kw, _ = quantile_paths(site, gusty(site, 0.125), shares)
    assert shares @ wind_kw == pytest.approx(np.full(24, 12), rel=1e-5)
    assert wind_kw[0, 1:].max() == 0
    assert load_kw == pytest.approx(np.full((3, 24), 10), rel=1e-5)


def test_a_possible_lull_starts_the_genset_where_the_mean_wind_would_do():
    # A lull would lack 3 kW for 23 hours, which is 17 kWh more than the battery will hold without the genset.
    site = windy_site()
    assert make_plan(site, gusty(site, 0)).series["genset_kw"][0] == 0
    plan = make_plan(site, gusty(site, 0.2))
    assert plan.series["genset_kw"][0] == pytest.approx(7)
    # The scenarios weigh 0.8 together, and a fifth of them lose load at 20 a kWh.
    assert plan.series["bus_price"][0] == pytest.approx(0.8 * 0.2 * 20)


def test_the_fear_of_a_lull_does_not_charge_the_battery_above_its_band():
    site = windy_site(battery=EMPTYING | {"soc_max": 0.5, "initial_soc": 0.5})
    assert make_plan(site, gusty(site, 0.2)).series["battery_soc"][0] == pytest.approx(0.5)


def test_scenarios_leave_a_demand_charge_its_say():
    site = windy_site(genset=[], grid=WEAK_GRID | {"import_max_kw": 7, "demand_charge_per_kw": 50})
    assert make_plan(site, gusty(site, 0.2)).series["grid_kw"][0] <= 0
