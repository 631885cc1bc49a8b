import numpy as np
import pytest

from optimizer.exchange.ahead import with_promise
from optimizer.exchange.promise import Promise
from optimizer.planner.solve import make_plan
from tests.support.exchange import flat_design, promising_site
from tests.support.sites import ALL_FOUR, LOSSLESS, MIDNIGHT, TANK, certain, make_day

DEAR_EVENING = {"period": [{"hours": "17:00-21:00", "import_price": 2.0}], "demand_charge_per_kw": 50}
CHEAP_GENSET = [{"rated_kw": 20, "min_load": 0.3, "cost_per_kwh": 0.05, "start_cost": 1}]


def plan_for(site, outlook, design, **state):
    promise = Promise.make(site, design, MIDNIGHT, state.get("battery_soc", site.storage.initial_soc))
    return make_plan(site, with_promise(site, outlook, state, promise), state)


def steady(load_kw):
    return certain(load_kw=[load_kw] * 24, pv_kw=[0] * 24)


@pytest.mark.parametrize("recourse", [True, False])
def test_no_price_cheap_genset_or_other_storage_draws_the_plan_off_the_policy(recourse):
    site = promising_site(grid=DEAR_EVENING, genset=CHEAP_GENSET, hydrogen=[TANK], risk={"recourse": recourse})
    series = plan_for(site, steady(9), flat_design(usual_kw=8)).series
    assert series["battery_kw"] == pytest.approx([0.75] * 24)  # theta 1 and 2, of the one kW above the usual
    assert series["grid_kw"] == pytest.approx([8.25] * 24)
    assert (series["grid_promised_kw"], series["grid_tube_kw"]) == ([8] * 24, [1] * 24)
    assert not any(series["genset_on"] + series["hydrogen_kw"])


def test_a_day_begins_by_refilling_the_battery_and_promises_that_too():
    series = plan_for(promising_site(), steady(8), flat_design(), battery_soc=0.35).series
    assert series["grid_promised_kw"] == pytest.approx([8 + 20 / 4] * 4 + [8] * 20)
    assert series["grid_kw"] == pytest.approx(series["grid_promised_kw"])
    assert series["battery_soc"][-1] == pytest.approx(0.55)


def test_a_promise_counts_on_the_capacity_that_plans_do():
    site = promising_site(battery=LOSSLESS | {"capacity_std": 0.1})
    promise = Promise.make(site, flat_design(), MIDNIGHT, soc=0.35)
    assert sum(promise.refill_kw) / 60 == pytest.approx(0.2 * 70, abs=0.05)  # three deviations below 100 kWh


def test_the_operators_profile_stays_as_given_and_the_refill_widens_its_tube():
    series = plan_for(promising_site(), steady(8), flat_design(given_kw=8), battery_soc=0.35).series
    assert series["grid_promised_kw"] == [8] * 24
    assert series["grid_tube_kw"] == pytest.approx([1 + 20 / 4] * 4 + [1] * 20)


def test_with_the_battery_spent_a_genset_stands_in_and_without_one_no_load_is_shed_for_it():
    small = LOSSLESS | {"capacity_kwh": 20, "initial_soc": 0.55}
    helped = plan_for(promising_site(battery=small, genset=CHEAP_GENSET), steady(16), flat_design()).series
    assert max(helped["grid_kw"]) <= 8 + 0.25 * 8 + 1e-3  # what the policy leaves to the grid
    assert sum(helped["genset_kw"]) > 100
    alone = plan_for(promising_site(battery=small), steady(16), flat_design()).series
    assert max(alone["grid_kw"]) > 15
    assert not any(alone["shed_kw"] + helped["shed_kw"])


def test_no_promise_binds_while_the_grid_is_out():
    series = plan_for(promising_site(), steady(8), flat_design(), grid_on=0).series
    assert series["grid_kw"][:4] == [0] * 4
    assert not any(series["shed_kw"])


def test_it_combines_with_cells_cooling_commitment_and_a_reserve_for_outages():
    outage = {"outage": {"daily_probability": 0.3, "duration_hours": 2}, "unplanned_import_surcharge": 0.1}
    site = promising_site({"soc_min": 0.4}, DEAR_EVENING | outage, battery=ALL_FOUR, genset=CHEAP_GENSET)
    day = make_day(site)
    usual_kw = np.repeat((day.mean["load_kw"] - day.mean["pv_kw"])[:24], 60).tolist()
    plan = plan_for(site, day, flat_design().model_copy(update={"usual_kw": usual_kw}))
    assert plan.probability["islanding"] >= 0.89
    assert plan.series["grid_kw"] == pytest.approx(plan.series["grid_promised_kw"], abs=1.001)
