"""Plans on what the plant has proved to be."""

from dataclasses import replace

import pytest

from optimizer.planner.memory import Memory
from optimizer.planner.solve import make_plan
from tests.support.sites import LIMITED, LOSSLESS, make_day, make_site, steady

ENGINE = {"rated_kw": 25, "min_load": 0.3, "idle_fuel_l_per_hour": 2, "fuel_l_per_kwh": 0.25, "start_cost": 1}


def night(gensets=(ENGINE,), recourse=True, battery=LOSSLESS):
    planning, risk = {"horizon_hours": 4}, {"recourse": recourse}
    return make_site(planning=planning, risk=risk, pv=[], genset=list(gensets), battery=battery)


def test_a_weak_genset_is_planned_with_what_it_gives():
    site = night()
    plan = make_plan(site, steady(site, load_kw=22), {"battery_soc": 0.2, "genset_capacity_kw": 17})
    assert (plan.series["genset_kw"], sum(plan.series["shed_kw"])) == ([17] * 4, pytest.approx(4 * 5))
    assert plan.probability["soc"] == 0


def test_gensets_that_proved_to_share_a_switch_do_not_run_together():
    site, state = night([ENGINE | {"name": name} for name in "ab"]), {"a_changeover": 1, "b_changeover": 1}
    plan = make_plan(site, steady(site, load_kw=28), state | {"battery_soc": 0.2})
    assert sum(plan.series["shed_kw"]) == pytest.approx(4 * 3)


@pytest.mark.parametrize("recourse", [False, True])
@pytest.mark.parametrize("genset", [ENGINE, {"rated_kw": 25, "cost_per_kwh": 0.5}], ids=["committed", "continuous"])
def test_below_a_raised_floor_the_plan_charges_flat_out_and_sheds_nothing(genset, recourse):
    site = night([genset], recourse)
    series = make_plan(site, steady(site, load_kw=15), {"battery_soc": 0.3, "battery_floor_soc": 0.5}).series
    assert series["battery_soc"][:2] == pytest.approx([0.4, 0.5], abs=1e-4)
    assert (min(series["battery_soc"][1:]), max(series["shed_kw"])) == (pytest.approx(0.5, abs=1e-4), 0)


@pytest.mark.parametrize("battery", [{}, LIMITED], ids=["reservoir", "charge model"])
def test_a_warm_start_carries_no_old_limit_over_either_way(battery):
    site, memory = make_site(risk={"recourse": True}, genset=[ENGINE], battery=battery), Memory()
    outlook, learnt = make_day(site, sun=0.1, demand=1.5), {"battery_floor_soc": 0.45, "genset_capacity_kw": 12}
    for index, (state, floor, most_kw) in enumerate([({}, 0.2, 25), (learnt, 0.45, 12), ({}, 0.2, 25)]):
        start = outlook.start + index * site.planning.step
        series = make_plan(site, replace(outlook, start=start), state, memory=memory).series
        assert floor - 1e-3 <= min(series["battery_soc"]) < floor + 0.1
        assert 0.6 * most_kw < max(series["genset_kw"]) <= most_kw
