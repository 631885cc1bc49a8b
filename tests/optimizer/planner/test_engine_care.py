"""Plans with a maximum run time, an exercise run and alike gensets, on days whose best plan is plain to see."""

from itertools import groupby

import numpy as np
import pytest

from optimizer.commitment import dynamic
from optimizer.planner.solve import make_plan
from tests.support.sites import LOSSLESS, certain, make_day, make_site, steady

ENGINE = {"rated_kw": 20, "min_load": 0.3, "cost_per_kwh": 0.5, "start_cost": 1}
TWINS = [ENGINE | {"name": "one"}, ENGINE | {"name": "two"}]
FLAT = LOSSLESS | {"initial_soc": 0.2}
DUE = {"genset_exercise_minutes": 120, "genset_exercise_within_hours": 24}


def spells(plan, name="genset"):
    """The lengths of its runs, and of the rests between them."""
    found = [(on, len(list(steps))) for on, steps in groupby(np.trim_zeros(plan.series[f"{name}_on"]))]
    return [length for on, length in found if on], [length for on, length in found if not on]


def hours(plan, series):
    return np.flatnonzero(plan.series[series]).tolist()


@pytest.mark.parametrize("recourse", [False, True])
def test_a_plan_charges_ahead_of_each_rest(recourse):
    genset = ENGINE | {"max_run_minutes": 240, "min_rest_minutes": 120}
    site = make_site(genset=genset, battery=FLAT, risk={"recourse": recourse})
    plan = make_plan(site, steady(site, load_kw=12, pv_kw=0))
    runs, rests = spells(plan)
    assert (max(runs), min(rests), max(plan.series["shed_kw"])) == (4, 2, 0)


def test_the_run_under_way_counts_towards_the_limit():
    site = make_site(genset=ENGINE | {"max_run_minutes": 240}, battery=LOSSLESS | {"initial_soc": 0.3})
    plan = make_plan(site, steady(site, load_kw=15, pv_kw=0), {"genset_on": 1, "genset_run_minutes": 175})
    assert plan.series["genset_on"][:3] == [1, 0, 1]


def test_a_short_limit_holds_to_the_end_of_the_day():
    twins = [one | {"max_run_minutes": 60, "min_rest_minutes": 30} for one in TWINS]
    site = make_site(genset=twins, risk={"recourse": True}, planning={"step_minutes": 15})
    plan = make_plan(site, make_day(site, sun=0.2, demand=3))
    assert max(spells(plan, "one")[0] + spells(plan, "two")[0]) == 4


def test_a_plan_sheds_no_load_for_a_rest():
    site = make_site(genset=ENGINE | {"max_run_minutes": 240}, battery=FLAT)
    plan = make_plan(site, steady(site, load_kw=20, pv_kw=0))
    assert (spells(plan)[0], max(plan.series["shed_kw"])) == ([24], 0)


def test_two_gensets_relieve_each_other():
    site = make_site(genset=[one | {"max_run_minutes": 360} for one in TWINS], battery=FLAT)
    plan = make_plan(site, steady(site, load_kw=20, pv_kw=0))
    assert max(spells(plan, "one")[0] + spells(plan, "two")[0]) <= 6
    assert max(plan.series["shed_kw"]) == 0


@pytest.mark.parametrize("how", ["dynamic", "milp", "no commitment"])
@pytest.mark.parametrize(
    ("state", "chosen", "spared"),
    [
        ({"one_run_hours": 90}, "two", "one"),
        ({"two_run_hours": 90}, "one", "two"),
        ({"two_run_hours": 90, "two_on": 1}, "two", "one"),
    ],
)
def test_the_genset_with_fewer_hours_starts_but_takes_no_running_ones_place(monkeypatch, how, state, chosen, spared):
    monkeypatch.setattr(dynamic, "fits", lambda task: how == "dynamic")
    free = {"min_load": 0, "start_cost": 0} if how == "no commitment" else {}
    site = make_site(genset=[one | free for one in TWINS], battery=FLAT, planning={"horizon_hours": 6})
    plan = make_plan(site, steady(site, load_kw=20, pv_kw=0), {"one_run_hours": 50, "two_run_hours": 50} | state)
    assert (sum(plan.series[f"{chosen}_on"]), sum(plan.series[f"{spared}_on"])) == (6, 0)


def sunny_day():
    """The sun fills the battery by noon. What is charged before that is lost, but not what is charged after dusk."""
    return certain(load_kw=[2] * 24, pv_kw=[0] * 7 + [25] * 10 + [0] * 7)


@pytest.mark.parametrize(
    ("keys", "within_hours", "allowed"),
    [({}, 24, range(20, 24)), ({"quiet_hours": "18:00-04:00"}, 24, range(4, 7)), ({}, 3, range(5)), ({}, 0, range(2))],
)
def test_an_exercise_is_placed_where_its_energy_is_kept(keys, within_hours, allowed):
    site = make_site(genset=ENGINE | {"min_load": 0.1} | keys, battery=LOSSLESS)
    plan = make_plan(site, sunny_day(), DUE | {"genset_exercise_within_hours": within_hours})
    first, last = hours(plan, "genset_exercise")
    assert (hours(plan, "genset_on"), last - first) == ([first, last], 1)
    assert {first, last} <= set(allowed)
    assert min(plan.series["genset_kw"][first : last + 1]) >= 6


def test_an_engine_that_is_to_run_anyway_gets_no_exercise():
    site = make_site(genset=ENGINE, risk={"recourse": True})
    day = make_day(site, sun=0.1, demand=2)
    plan = make_plan(site, day, DUE)
    assert (hours(plan, "genset_exercise"), plan.cost) == ([], pytest.approx(make_plan(site, day).cost))


def test_an_exercise_that_has_begun_goes_on_and_one_without_room_is_left_out():
    site = make_site(genset=ENGINE, battery=LOSSLESS)
    begun = DUE | {"genset_on": 1, "genset_exercising": 1, "genset_exercise_minutes": 50}
    assert hours(make_plan(site, sunny_day(), begun), "genset_on") == [0]
    full = make_plan(site, steady(site, load_kw=2, pv_kw=5), DUE | {"battery_soc": 0.9})
    assert hours(full, "genset_on") == []
