"""A plan counts on nothing that the controller will refuse. Expected values are worked out by hand."""

import pytest

from optimizer.planner.solve import make_plan
from service.backtest.names import StrategyName
from service.backtest.strategies import run
from tests.support.backtests import DAY, HOUR, made_up, period_of
from tests.support.sites import CELLS, LOSSLESS, MIDNIGHT, THERMAL, certain, make_day, make_site

both_stances = pytest.mark.parametrize("recourse", [False, True])
NARROW = LOSSLESS | {"soc_max": 0.8, "end_value_per_kwh": 0}
DEAR_TO_SELL = {"import_max_kw": 30, "export_max_kw": 30, "import_price": 0.3, "export_price": -0.2}


def short(hours, recourse=True, **tables):
    tables = {"genset": [], "battery": NARROW} | tables
    return make_site(planning={"horizon_hours": hours}, risk={"recourse": recourse}, **tables)


@both_stances
def test_a_plan_that_foresees_shedding_does_not_charge_past_soc_max(recourse):
    plan = make_plan(short(5, recourse), certain(load_kw=[0, 0, 30, 30, 30], pv_kw=[30, 30, 0, 0, 0]))
    assert max(plan.series["battery_soc"]) == pytest.approx(0.8)
    assert sum(plan.series["shed_kw"]) == pytest.approx(90 - 60)


@both_stances
def test_nor_does_one_for_cells(recourse):
    site = short(5, recourse, battery={"capacity_kwh": None, "cells": CELLS, "soc_max": 0.8})
    plan = make_plan(site, certain(load_kw=[0, 0, 30, 30, 30], pv_kw=[30, 30, 0, 0, 0]))
    assert max(plan.series["battery_soc"]) == pytest.approx(0.8, abs=2e-4)


@both_stances
@pytest.mark.parametrize(("first_kw", "socs"), [(5, [0.95, 0.95]), (30, [0.7, 0.8])])
def test_from_above_the_band_it_is_not_charged_back_up_there(recourse, first_kw, socs):
    day = certain(load_kw=[first_kw, 0, 30, 30, 30, 30], pv_kw=[0, 30, 0, 0, 0, 0])
    assert make_plan(short(6, recourse), day, {"battery_soc": 1.0}).series["battery_soc"][:2] == pytest.approx(socs)


@both_stances
@pytest.mark.parametrize(("sun_kw", "shed_kwh"), [(8, 20), (15, 15)])
def test_from_below_the_band_only_what_lies_above_soc_min_is_spent(recourse, sun_kw, shed_kwh):
    plan = make_plan(short(2, recourse), certain(load_kw=[0, 20], pv_kw=[sun_kw, 0]), {"battery_soc": 0.1})
    assert sum(plan.series["shed_kw"]) == pytest.approx(shed_kwh)


def test_a_second_battery_is_not_charged_above_its_band_either():
    first = {"capacity_kwh": 10, "charge_max_kw": 5, "discharge_max_kw": 5, "soc_min": 0.5, "soc_max": 0.51} | LOSSLESS
    second = {"name": "spare", "capacity_kwh": 100, "charge_max_kw": 30, "discharge_max_kw": 30} | NARROW
    day = certain(load_kw=[10, 0, 30, 30, 30], pv_kw=[0, 30, 0, 0, 0])
    plan = make_plan(short(5, battery=[first, second]), day, {"spare_soc": 1.0})
    assert plan.series["spare_soc"][:2] == pytest.approx([0.9, 0.9])


@both_stances
def test_nothing_is_paid_to_bring_an_soc_down_into_its_band(recourse):
    site = short(4, recourse, grid=DEAR_TO_SELL)
    plan = make_plan(site, certain(load_kw=[1] * 4, pv_kw=[5] * 4), {"battery_soc": 1.0})
    assert (plan.cost, plan.series["grid_kw"]) == (0, [0] * 4)
    assert plan.status == ("optimal" if recourse else "best_effort")


def test_nor_is_it_in_closed_loop():
    site = short(24, grid=DEAR_TO_SELL, battery={"initial_soc": 1, "soc_max": 0.8})
    noon = MIDNIGHT + 7 * DAY + 10 * HOUR
    score, trace = run(period_of(site, made_up(site, 8), noon, noon + 4 * HOUR), StrategyName.MPC)
    assert (score.cost, trace.series["grid_kw"].min()) == pytest.approx((0, 0), abs=1e-6)


@both_stances
def test_a_genset_that_costs_nothing_to_start_still_gets_its_rest(recourse):
    site = short(4, recourse, genset=[{"rated_kw": 20, "cost_per_kwh": 0.5, "min_rest_minutes": 120}], pv=[])
    state = {"battery_soc": 0.6, "genset_on": 0, "genset_held_minutes": 0}
    plan = make_plan(site, certain(load_kw=[10, 10, 30, 30]), state)
    assert plan.series["genset_kw"] == pytest.approx([0, 0, 20, 20])
    rising = make_plan(site, certain(load_kw=[10, 10, 40, 40]), state)
    assert rising.series["genset_kw"][:2] == [0, 0]


def override(setpoint, value, hours):
    return {f"{setpoint}_override": value, f"{setpoint}_override_hours": hours}


ENGINES = [{"name": "main", "rated_kw": 20, "cost_per_kwh": 0.3}, {"name": "spare", "rated_kw": 20, "cost_per_kwh": 1}]
GRID = {"import_max_kw": 30, "import_price": 0.3}
TANK = {"capacity_kwh": 1000, "charge_max_kw": 12, "discharge_max_kw": 6}
# The site's tables, the override and how long it lasts, and a series of the plan in its first hours.
OVERRIDES = {
    "a stopped genset": ({"genset": ENGINES}, ("main_kw", 0, 2), "main_kw", [0, 0]),
    "the other takes its place": ({"genset": ENGINES}, ("main_kw", 0, 1.2), "spare_kw", [10, 0, 0]),
    "a genset that is run": ({"genset": ENGINES}, ("spare_kw", 15, 1.7), "spare_kw", [15, 15, 0]),
    "a charge limit": ({"genset": ENGINES}, ("battery_charge_limit_kw", 4, 4), "battery_kw", [-4, -4]),
    "the battery's power": ({"genset": ENGINES}, ("battery_kw", -25, 1), "battery_kw", [-25]),
    "the grid's power": ({"grid": GRID}, ("grid_kw", 12, 2), "grid_kw", [12, 12]),
    "another storage": ({"grid": GRID, "hydrogen": [TANK]}, ("hydrogen_kw", -5, 1), "hydrogen_kw", [-5]),
    "the cooling": ({"grid": GRID, "battery": {"thermal": THERMAL}}, ("cooling_kw", 0.1, 2), "cooling_kw", [0.1, 0.1]),
}


@both_stances
@pytest.mark.parametrize("row", OVERRIDES)
def test_a_plan_is_made_around_an_override_for_as_long_as_that_lasts(row, recourse):
    tables, held, series, expected = OVERRIDES[row]
    day = certain(load_kw=[10, 10, 10, 40], pv_kw=[0] * 4, ambient_c=[25] * 4)
    plan = make_plan(short(4, recourse, **tables), day, {"battery_soc": 0.2} | override(*held))
    assert plan.series[series][: len(expected)] == pytest.approx(expected, abs=1e-4)


def test_a_plan_counts_on_no_sun_beyond_the_operators_limit():
    site = short(24, genset=[{"rated_kw": 20, "cost_per_kwh": 0.5}])
    plan = make_plan(site, make_day(site), override("pv_limit_kw", 2, 13))
    assert max(plan.series["pv_kw"][:13]) == 2
    assert plan.series["pv_kw"][13] > 10
    assert plan.bands["battery_soc"].high[12] < 0.3


def test_the_only_genset_stopped_for_the_night_is_not_counted_as_a_backup():
    site = short(8, genset=[{"rated_kw": 20, "cost_per_kwh": 0.5}])
    day, low = make_day(site), {"battery_soc": 0.3}
    assert make_plan(site, day, low).probability["soc"] == 1
    assert make_plan(site, day, low | override("genset_kw", 0, 6)).probability["soc"] == 0
