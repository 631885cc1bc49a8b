"""Prices that would pay for two directions at once. The best cost is found by trying every choice of directions."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from optimizer.planner import directions
from optimizer.planner.solve import make_plan
from tests.support.sites import certain, make_site

LOAD_KW, GAIN, HOURS = 1.0, 0.9, 5
BATTERY = {"capacity_kwh": 20, "charge_max_kw": 6, "discharge_max_kw": 5, "end_value_per_kwh": 0}
BATTERY |= {"charge_efficiency": GAIN, "discharge_efficiency": GAIN}
CHEAP_NIGHT = [0.05, 0.06, 0.05, 0.07, 0.3], [0.16] * 5


def planned(bought, sold, recourse=True):
    grid = {"import_max_kw": 20, "export_max_kw": 10, "import_price": 0.3}
    site = make_site(
        planning={"horizon_hours": HOURS}, risk={"recourse": recourse}, pv=[], genset=[], battery=BATTERY, grid=grid
    )
    prices = {"import_price": np.array(bought), "export_price": np.array(sold)}
    return make_plan(site, replace(certain(load_kw=[LOAD_KW] * HOURS), known=prices))


def least_cost(bought, sold):
    """In each hour the battery charges, or gives less than the load, or gives more. The cost is linear in each."""
    ranges, costs = {"charges": (-6, 0), "serves": (0, LOAD_KW), "sells": (LOAD_KW, 5)}, []
    for ways in product(ranges, repeat=HOURS):
        prices = np.where(np.array(ways) == "sells", sold, bought)
        drawn = np.tril(np.where(np.array(ways) == "charges", GAIN, 1 / GAIN) * np.ones((HOURS, 1)))
        found = linprog(-prices, np.vstack((drawn, -drawn)), np.repeat([6, 8], HOURS), bounds=[ranges[w] for w in ways])
        costs += [found.fun + LOAD_KW * prices.sum()] if found.success else []
    return min(costs)


@pytest.mark.parametrize(
    "prices",
    [CHEAP_NIGHT, ([-0.2, -0.21, -0.2, -0.22, 0.1], [-0.25] * 4 + [0.05])],
    ids=["export above import", "import below zero"],
)
def test_the_plan_is_the_cheapest_of_all_that_go_one_way_at_a_time(prices):
    best = least_cost(*prices)
    for recourse in (False, True):
        plan = planned(*prices, recourse)
        assert (plan.status, plan.cost) == ("optimal", pytest.approx(best, abs=0.015))


def test_a_plan_whose_search_is_cut_short_does_not_call_itself_optimal(monkeypatch):
    monkeypatch.setitem(directions.SEARCH, "mip_max_nodes", 0)
    plan = planned(*CHEAP_NIGHT)
    assert (plan.status, plan.missed) == ("best_effort", {})
    assert np.add(plan.series["grid_kw"], plan.series["battery_kw"]) == pytest.approx(LOAD_KW)
