"""The battery's power as a lever on its temperature. Plans are judged by plain Monte Carlo, or by the plant."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.planner.solve import make_plan
from service.backtest.mpc import Follower
from service.backtest.period import Interval
from service.backtest.reliability import replay
from simulator.plant import Plant
from tests.support import monte_carlo
from tests.support.backtests import HOUR
from tests.support.sites import CELLS, MIDNIGHT, THERMAL, make_day, make_site, steady

# At full power, its cooling removes 500 W. Charging at 20 kW makes twice as much heat.
WEAK = THERMAL | {"cooling_max_kw": 0.2, "min_c": 12, "max_c": 30, "initial_c": 26}
MODELS = {"reservoir": {}, "cells": {"capacity_kwh": None, "cells": CELLS | {"resistance_ohm": 0.18}}}


def hot_site(recourse=True, thermal=None, battery=None, **tables):
    battery = {"thermal": WEAK | (thermal or {})} | (battery or {})
    return make_site(**{"risk": {"recourse": recourse}, "battery": battery} | tables)


def hot_day(site, doubt=1.0):
    day = make_day(site, sun=2, doubt=doubt)
    return replace(day, mean=day.mean | {"ambient_c": day.mean["ambient_c"] + 4})


def share_held(site, outlook, plan, draws=30):
    names, held = ("load_kw", "pv_kw", "ambient_c"), 0
    random = np.random.default_rng(5)
    for _ in range(draws):
        day = {name: random.multivariate_normal(outlook.mean[name], outlook.covariance[name]).clip(0) for name in names}
        hours = [Interval(MIDNIGHT + k * HOUR, {name: day[name][k] for name in names}, frozenset()) for k in range(24)]
        held += replay(plan, Plant(site, whole_intervals=True), Follower(site), hours)["temperature"]
    return held / draws


@pytest.mark.parametrize("model", MODELS)
def test_slower_charging_keeps_the_cells_cool_at_no_cost(model):
    site = hot_site(battery=MODELS[model])
    day = hot_day(site)
    plan = make_plan(site, day)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(0, abs=1e-3))
    assert share_held(site, day, plan) >= 0.9
    uncapped = replace(plan, series={name: values for name, values in plan.series.items() if "_cap_" not in name})
    assert share_held(site, day, uncapped, draws=5) == 0


@pytest.mark.parametrize("model", MODELS)
def test_without_recourse_the_fixed_powers_hold_the_level(model):
    site = hot_site(False, battery=MODELS[model] | {"initial_soc": 0.4, "final_soc_min": 0.6})
    day = hot_day(site, doubt=0.3)
    plan = make_plan(site, day)
    truth = monte_carlo.probabilities(site, day, *monte_carlo.controls_of(plan.series), draws=10_000)
    assert plan.status == "optimal"
    assert truth["temperature"] > 0.94


def test_a_genset_takes_the_load_whose_heat_the_cooling_cannot_remove():
    """The cells may be 29.5 °C. In air at 35 °C, 500 W of cooling then leave about 210 W, which is 4 kW of power."""
    planning = {"horizon_hours": 8}
    site = hot_site(thermal={"initial_c": 29.5}, battery={"initial_soc": 0.9}, pv=[], planning=planning)
    plan = make_plan(site, steady(site, load_kw=10, ambient_c=35))
    assert plan.status == "optimal"
    assert np.mean(plan.series["battery_kw"]) == pytest.approx(4, abs=0.6)
    assert max(plan.series["battery_cell_c"]) < 30


def test_no_load_is_shed_for_the_temperature():
    site = hot_site(battery={"initial_soc": 0.9}, pv=[], genset=[], planning={"horizon_hours": 6})
    plan = make_plan(site, steady(site, load_kw=10, ambient_c=35))
    assert (sum(plan.series["shed_kw"]), list(plan.missed)) == (0, ["temperature"])


def test_no_fuel_is_burnt_where_the_air_alone_is_too_hot():
    site = hot_site(battery={"initial_soc": 0.9}, pv=[], planning={"horizon_hours": 6})
    plan = make_plan(site, steady(site, load_kw=10, ambient_c=50))
    assert (plan.cost, list(plan.missed)) == (0, ["temperature"])


def test_a_plan_counts_on_no_cap_that_the_levers_cannot_hold():
    site = hot_site()
    assert "temperature" in make_plan(site, hot_day(site), {"battery_least_charge_limit_kw": 30}).missed
