"""Gensets behind one changeover switch."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from optimizer.planner.solve import make_plan
from optimizer.program import Program
from optimizer.values.plant import Blocks, Bus, add_gensets
from tests.support.sites import LOSSLESS, certain, make_site, steady

COMMITTED = {"min_load": 0.25, "idle_fuel_l_per_hour": 0.5, "start_cost": 1}
EMPTY = LOSSLESS | {"initial_soc": 0.2, "charge_max_kw": 1e-6, "end_value_per_kwh": 0.0}


def genset(name, rated_kw, changeover="ats", **keys):
    return {"name": name, "rated_kw": rated_kw, "cost_per_kwh": 0.5, "changeover": changeover} | keys


def pair(hours, keys=COMMITTED, battery=EMPTY, **tables):
    """A cheap genset of 10 kW, and a dear one of 20 kW."""
    gensets = [genset("small", 10, cost_per_kwh=0.3, **keys), genset("large", 20, **keys)]
    return make_site(planning={"horizon_hours": hours}, pv=[], genset=gensets, battery=battery, **tables)


def test_each_switch_counts_with_its_largest_genset():
    others = [genset("c", 7, "other"), genset("d", 7, "other"), genset("e", 1, None), genset("f", 2, None)]
    site = make_site(genset=[genset("a", 10), genset("b", 20), *others])
    assert site.gensets_max_kw() == 20 + 7 + 1 + 2
    assert (site.gensets_max_kw(site.genset[::2]), site.gensets_max_kw([])) == (10 + 7 + 1, 0)


@pytest.mark.parametrize("keys", [COMMITTED, {}], ids=["committed", "continuous"])
def test_the_plan_is_the_best_of_all_that_run_one_at_a_time(either_method, keys):
    load_kw = [8, 16, 9, 26, 6]
    plan = make_plan(pair(5, keys), certain(load_kw=load_kw))

    def cost(large):
        given_kw, starts = np.minimum(load_kw, np.where(large, 20, 10)), 1 + np.count_nonzero(np.diff(large))
        running = given_kw @ np.where(large, 0.5, 0.3) + 5 * (sum(load_kw) - given_kw.sum())
        return running + (0.5 * 5 + starts if keys else 0)

    assert plan.cost == pytest.approx(min(map(cost, product([0, 1], repeat=5))), abs=1e-3)
    assert max(np.add(plan.series["small_on"], plan.series["large_on"])) == 1


def test_a_future_without_errors_is_planned_with_the_largest():
    series = make_plan(pair(2, {}), replace(certain(load_kw=[8, 26]), covariance={})).series
    assert (series["small_kw"], series["large_kw"]) == ([0, 0], pytest.approx([8, 20]))


def test_of_two_engines_that_turn_the_plan_keeps_the_one_that_gives_power(either_method):
    site = pair(3, COMMITTED | {"min_run_minutes": 120})
    state = {
        "small_on": 1,
        "small_kw": 0,
        "small_held_minutes": 0,
        "large_on": 1,
        "large_kw": 8,
        "large_held_minutes": 0,
    }
    series = make_plan(site, steady(site, load_kw=8), state).series
    assert (series["large_on"][:2], series["small_on"][:2]) == ([1, 1], [0, 0])


def test_many_alike_gensets_on_a_switch_give_what_one_does():
    gensets = [genset(f"g{index}", 10, **COMMITTED) for index in range(12)]
    site = make_site(planning={"horizon_hours": 4}, pv=[], genset=gensets, battery=EMPTY)
    assert make_plan(site, steady(site, load_kw=25)).series["shed_kw"] == pytest.approx([15] * 4)


def test_the_reactions_count_on_one_genset():
    site = pair(1, risk={"recourse": True}, spinning_reserve={"load": 0})
    outlook = replace(certain(load_kw=[17]), covariance={"load_kw": np.array([[9.0]])})
    assert make_plan(site, outlook).probability["soc"] == pytest.approx(norm.cdf(20, 17, 3), abs=0.02)


@pytest.mark.parametrize("keys", [COMMITTED, {}], ids=["committed", "continuous"])
def test_the_reserve_for_an_outage_counts_on_one_genset(keys):
    grid = {"import_max_kw": 50, "import_price": 0.1, "outage": {"daily_probability": 0.5, "duration_hours": 1}}
    site = pair(1, keys, EMPTY | {"discharge_max_kw": 1e-6}, grid=grid)
    outlook = replace(certain(load_kw=[17]), covariance={"load_kw": np.array([[9.0]])})
    plan = make_plan(site, outlook)
    assert plan.probability["islanding"] == pytest.approx(norm.cdf(20, 17, 3), abs=0.01)
    assert (plan.series["small_kw"], plan.series["small_reserve_kw"]) == ([0], [0])


def test_in_a_block_of_hours_they_take_turns():
    program = Program()
    bus = Bus(program, Blocks(np.ones(1), np.ones(1), {}), 15)
    add_gensets(bus, pair(1, {}).genset)
    assert program.solve() == pytest.approx([5, 10])  # half an hour each
