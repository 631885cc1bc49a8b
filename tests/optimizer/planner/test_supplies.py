"""Plans with a grid, wind, hydrogen and further batteries. Expected values are worked out by hand."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from optimizer.planner.solve import make_plan
from tests.support.sites import LOSSLESS, certain, make_day, make_site

EMPTY = LOSSLESS | {"initial_soc": 0.2, "end_value_per_kwh": 0}
GRID = {"import_max_kw": 50, "import_price": 0.3}
TANK = {"capacity_kwh": 1000, "charge_max_kw": 20, "discharge_max_kw": 20, "soc_min": 0, "initial_soc": 0}
ENGINE = {"min_load": 0.3, "idle_fuel_l_per_hour": 1, "start_cost": 1}
both_stances = pytest.mark.parametrize("recourse", [False, True])


def short(hours, recourse=False, **tables):
    defaults = {"pv": [], "genset": [], "battery": EMPTY, "risk": {"recourse": recourse}}
    return make_site(planning={"horizon_hours": hours}, **defaults | tables)


@both_stances
def test_buys_in_the_cheap_hours_for_the_dear_ones(recourse):
    site = short(4, recourse, grid=GRID | {"period": [{"hours": "00:00-01:00", "import_price": 0.1}]})
    plan = make_plan(site, certain(load_kw=[10] * 4))
    assert plan.series["grid_kw"] == pytest.approx([40, 0, 0, 0])
    assert plan.series["import_price"] == [0.1, 0.3, 0.3, 0.3]
    assert plan.cost == pytest.approx(4)


def test_a_price_series_replaces_the_tariff_where_it_is_given():
    outlook = replace(certain(load_kw=[10] * 3), known={"import_price": np.array([np.nan, 0.05, np.nan])})
    plan = make_plan(short(3, grid=GRID), outlook)
    assert plan.series["grid_kw"] == pytest.approx([10, 20, 0])
    assert plan.cost == pytest.approx(10 * 0.3 + 20 * 0.05)


def test_sales_and_exports_count_against_the_cost():
    grid = GRID | {"export_max_kw": 5, "export_price": 0.1}
    site = short(1, grid=grid, pv=[{"rated_kw": 30}], load={"sale_price_per_kwh": 0.5})
    assert make_plan(site, certain(load_kw=[10], pv_kw=[30])).cost == pytest.approx(-10 * 0.5 - 5 * 0.1)


@pytest.mark.parametrize(("paid_kw", "peak_kw"), [(0, 15), (25, 25)])
def test_the_demand_charge_counts_from_the_peak_so_far(paid_kw, peak_kw):
    site = short(4, grid=GRID | {"demand_charge_per_kw": 100})
    plan = make_plan(site, certain(load_kw=[10, 10, 10, 30]), {"grid_peak_kw": paid_kw})
    assert max(plan.series["grid_kw"]) <= peak_kw + 1e-6
    assert sum(plan.series["shed_kw"]) == 0
    assert plan.cost == pytest.approx(60 * 0.3 + 100 * (peak_kw - paid_kw))


def test_a_new_billing_period_starts_at_local_midnight_with_no_peak():
    site = short(2, site={"timezone": "Africa/Nairobi"}, grid=GRID | {"demand_charge_per_kw": 10})
    outlook = replace(certain(load_kw=[10, 10]), start=datetime(2026, 3, 31, 20, tzinfo=UTC))
    plan = make_plan(site, outlook, {"grid_peak_kw": 16})
    assert plan.series["grid_kw"] == pytest.approx([16, 4])
    assert plan.cost == pytest.approx(20 * 0.3 + 10 * 4)


def test_a_step_across_the_start_of_a_billing_period_sets_the_new_peak_too():
    site = short(2, site={"timezone": "Asia/Kolkata"}, grid=GRID | {"demand_charge_per_kw": 10})
    outlook = replace(certain(load_kw=[10, 10]), start=datetime(2026, 3, 31, 18, tzinfo=UTC))  # at 23:30
    plan = make_plan(site, outlook, {"grid_peak_kw": 16})
    assert plan.series["grid_kw"] == plan.series["grid_peak_kw"] == pytest.approx([10, 10])
    assert plan.cost == pytest.approx(20 * 0.3 + 10 * 10)


@both_stances
def test_negative_prices_do_not_charge_and_discharge_at_once(recourse):
    lossy = {"initial_soc": 0.85, "charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    site = short(6, recourse, grid=GRID | {"import_price": -0.2}, battery=lossy, hydrogen=[TANK | {"initial_soc": 1}])
    plan = make_plan(site, certain(load_kw=[5] * 6))
    for name, start_kwh, full_kwh, gains in (("battery", 85, 100, (0.8, 0.8)), ("hydrogen", 1000, 1000, (0.64, 0.5))):
        given = np.array(plan.series[f"{name}_kw"])
        stored = start_kwh - np.cumsum(given * np.where(given > 0, 1 / gains[1], gains[0]))
        assert plan.series[f"{name}_soc"] == pytest.approx(stored / full_kwh, abs=1e-5)
    assert max(plan.series["battery_soc"]) <= 0.9 + 1e-4


def test_does_not_sell_what_it_buys_in_the_same_step():
    site = short(1, grid=GRID | {"export_max_kw": 50, "export_price": 0.4})
    assert make_plan(site, certain(load_kw=[10])).cost == pytest.approx(3)


@both_stances
def test_an_outage_under_way_has_its_length_ahead(recourse):
    grid = GRID | {"outage": {"daily_probability": 0, "duration_hours": 2}}
    site = short(4, recourse, grid=grid, genset=[{"rated_kw": 20, "cost_per_kwh": 0.5}])
    plan = make_plan(site, certain(load_kw=[10] * 5), {"grid_on": 0})
    assert plan.series["genset_kw"][:4] == pytest.approx([10, 10, 0, 0])
    assert plan.series["grid_kw"][:2] == [0, 0]


@both_stances
def test_hydrogen_carries_the_wind_that_the_battery_cannot(recourse):
    tables = {"wind": [{"rated_kw": 60}], "hydrogen": [TANK | {"end_value_per_kwh": 0}]}
    site = short(4, recourse, genset=[{"rated_kw": 40, "cost_per_kwh": 0.5}], **tables)
    plan = make_plan(site, certain(load_kw=[0, 30, 30, 30], wind_kw=[60, 0, 0, 0]))
    assert plan.series["curtailed_kw"] == pytest.approx([10, 0, 0, 0])
    assert sum(plan.series["genset_kw"]) == pytest.approx(90 - 30 - 20 * 0.64 * 0.5)


def test_a_second_battery_ends_where_it_is_told_to():
    first = {"capacity_kwh": 10, "charge_max_kw": 5, "discharge_max_kw": 5} | EMPTY
    second = first | {"name": "spare", "final_soc_min": 0.8, "final_soc_max": 0.8}
    assert make_plan(short(2, grid=GRID, battery=[first, second]), certain(load_kw=[0, 0])).cost == pytest.approx(1.8)
    too_soon = make_plan(short(1, grid=GRID, battery=[first, second]), certain(load_kw=[0]))
    assert too_soon.series["spare_soc"] == pytest.approx([0.7])
    assert "final_soc" in too_soon.missed


@both_stances
@pytest.mark.parametrize(("import_max_kw", "hours_on"), [(50, 0), (5, 1)])
def test_a_genset_is_committed_only_for_what_the_grid_cannot_give(recourse, import_max_kw, hours_on):
    genset = [{"rated_kw": 20, "cost_per_kwh": 0.5} | ENGINE]
    site = short(4, recourse, grid=GRID | {"import_max_kw": import_max_kw}, genset=genset)
    plan = make_plan(site, certain(load_kw=[8] * 4))
    assert sum(plan.series["genset_on"]) == hours_on
    assert plan.cost == pytest.approx(32 * 0.3 + hours_on * (12 * 0.2 + 2), rel=0.01)


def test_a_genset_shaves_a_peak_that_costs_more_than_a_start():
    genset = [{"rated_kw": 20, "cost_per_kwh": 0.5} | ENGINE]
    site = short(3, grid=GRID | {"demand_charge_per_kw": 10}, genset=genset)
    plan = make_plan(site, certain(load_kw=[30, 10, 10]), {"grid_peak_kw": 10})
    assert plan.series["genset_kw"] == pytest.approx([20, 0, 0])


def test_a_grid_spares_the_battery_the_reserve_that_an_island_needs():
    island = make_site(risk={"recourse": True}, genset={"rated_kw": 2})
    tied = make_site(risk={"recourse": True}, genset={"rated_kw": 2}, grid=GRID)
    reserves = [
        make_plan(site, make_day(site, sun=0.6, doubt=3)).series["battery_reserve_soc"] for site in (island, tied)
    ]
    assert max(reserves[0]) > 0.25
    assert reserves[1] == pytest.approx([0.2] * 24)


def test_under_a_demand_charge_the_battery_is_spent_as_late_as_the_price_allows():
    grid = {"import_max_kw": 50, "import_price": 0.2, "demand_charge_per_kw": 10}
    battery = LOSSLESS | {"end_value_per_kwh": 0}
    site = make_site(grid=grid, battery=battery, risk={"recourse": True}, planning={"horizon_hours": 6})
    outlook = certain(load_kw=[15] * 6, pv_kw=[0] * 6)
    outlook.covariance["load_kw"][1:, 1:] = 9  # the load may then be 6 kW higher, which would take all that is stored
    battery_kw = make_plan(site, outlook, {"grid_peak_kw": 15}).series["battery_kw"]
    assert battery_kw[0] < 1
    assert sum(battery_kw) == pytest.approx(30, abs=1e-3)
