"""Cold cells, the heater and a changeover switch, under every strategy."""

import numpy as np
import pytest

from optimizer.history import History
from optimizer.planner.solve import make_plan
from service.backtest.mpc import Follower
from service.backtest.names import StrategyName
from service.backtest.strategies import run
from simulator.plant import Plant
from tests.support.backtests import DAY, HOUR, period_of
from tests.support.sites import LOSSLESS, MIDNIGHT, THERMAL, make_site, steady


def winter(thermal):
    """Two sunny days, after two to learn from. The air is at 10 degrees around noon, and otherwise at -15."""
    site = make_site(
        risk={"recourse": True}, battery=LOSSLESS | {"thermal": THERMAL | {"min_c": 5, "initial_c": 6} | thermal}
    )
    day = {"load_kw": [4] * 24, "pv_kw": [0] * 6 + [9] * 12 + [0] * 6, "ambient_c": [-15] * 8 + [10] * 6 + [-15] * 10}
    return period_of(
        site, History(MIDNIGHT, HOUR, {name: 4 * values for name, values in day.items()}), MIDNIGHT + 2 * DAY
    )


@pytest.mark.parametrize("name", StrategyName)
def test_no_strategy_charges_frozen_cells(name):
    series = run(winter({"cell_heat_capacity_kj_per_k": 200}), name)[1].series
    cell_c = np.append(6, series["battery_cell_c"])
    frozen = np.minimum(cell_c[:-1], cell_c[1:]) <= 0
    assert series["battery_kw"][frozen].min() == 0 > series["battery_kw"].min()
    assert series["curtailed_kw"][frozen].max() >= 5


@pytest.mark.parametrize("name", StrategyName)
def test_every_strategy_heats_the_cells_from_the_bus(name):
    series = run(winter({"heating_max_kw": 3}), name)[1].series
    given_kw = series["pv_kw"] - series["curtailed_kw"] + series["genset_kw"] + series["battery_kw"]
    assert given_kw == pytest.approx(4 + series["heating_kw"] + series["cooling_kw"])
    assert series["battery_cell_c"].min() > 2, "warm enough for the full charging power"


@pytest.mark.parametrize("name", StrategyName)
def test_no_strategy_runs_two_gensets_behind_a_changeover_switch(name):
    """The evening's 24 kW would be cheapest from both."""
    gensets = [
        {"name": "small", "rated_kw": 8, "cost_per_kwh": 0.3},
        {"name": "large", "rated_kw": 20, "cost_per_kwh": 0.5},
    ]
    site = make_site(risk={"recourse": True}, pv=[], genset=[one | {"changeover": "ats"} for one in gensets])
    history = History(MIDNIGHT, HOUR, {"load_kw": 4 * ([6] * 18 + [24] * 6)})
    series = run(period_of(site, history, MIDNIGHT + 2 * DAY), name)[1].series
    assert (series["small_on"] + series["large_on"]).max() == 1
    assert series["large_on"].any()


def test_the_heater_makes_up_for_the_losses_of_a_charge_that_a_cloud_has_taken():
    """The plan counts on 30 kW of charging, whose 1.5 kW of losses would offset the leak. No sun comes."""
    site = make_site(risk={"recourse": True}, battery={"thermal": THERMAL | {"heating_max_kw": 3, "initial_c": 21}})
    plan, plant = make_plan(site, steady(site, load_kw=0, pv_kw=30, ambient_c=-9)), Plant(site, whole_intervals=True)
    conditions = {"load_kw": 0, "pv_kw": 0, "ambient_c": -9, "irradiance_w_m2": 0}
    plan.series["battery_kw"][0], plan.series["heating_kw"][0] = -30, 0
    plant.setpoints |= Follower(site).setpoints(plant, MIDNIGHT, conditions, plan)
    plant.step(3600, conditions)
    assert THERMAL["min_c"] < plant.battery.cell_c < 21
