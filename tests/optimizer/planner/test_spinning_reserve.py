"""40 kW of load and 55 kW of PV on a 25 kW inverter. A load step and a cloud would ask 44 - 11 = 33 kW of it."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer.planner.solve import make_plan
from tests.support.sites import LIMITED, TANK, certain, make_day, make_site, steady

ENGINE = {"rated_kw": 30, "min_load": 0.3, "idle_fuel_l_per_hour": 2, "fuel_l_per_kwh": 0.25, "start_cost": 1}
OFF = {"load": 0, "pv": 0, "wind": 0}


def sunny_site(gensets=(ENGINE,), hours=4, step_minutes=60, **tables):
    tables = {"risk": {"recourse": True}, "battery": {"capacity_kwh": 500, "discharge_max_kw": 25}} | tables
    planning = {"horizon_hours": hours, "step_minutes": step_minutes}
    return make_site(planning=planning, pv={"rated_kw": 60}, genset=list(gensets), **tables)


def plan_for(site, state=None):
    return make_plan(site, steady(site, load_kw=40, pv_kw=55), state)


@pytest.mark.parametrize("quiet", [{}, {"quiet_hours": "00:00-24:00"}])
def test_a_genset_runs_at_its_minimum_load_beside_a_full_battery_and_is_paid_for(either_method, quiet):
    plan = plan_for(sunny_site([ENGINE | quiet]), {"battery_soc": 0.9})
    assert plan.series["genset_kw"] == pytest.approx([9] * 4)
    assert plan.series["curtailed_kw"] == pytest.approx([55 + 9 - 40] * 4)
    assert (plan.cost, plan.probability["soc"]) == (pytest.approx(1 + 4 * (2 + 0.25 * 9)), 1)


@pytest.mark.parametrize("genset", [ENGINE | {"start_cost": 500}, {"rated_kw": 30, "cost_per_kwh": 0.5}])
def test_it_runs_in_the_steps_where_the_controller_would_run_it_whatever_that_costs(either_method, genset):
    load_kw, pv_kw = [20, 22.8, 32, 33, 40, 30], [0, 0, 55, 55, 55, 45]
    site = sunny_site([genset], hours=6)
    wanted = [site.spinning_reserve.firm_kw(load, pv, 0) > 25 for load, pv in zip(load_kw, pv_kw, strict=True)]
    on = make_plan(site, certain(load_kw=load_kw, pv_kw=pv_kw)).series["genset_on"]
    assert wanted == [False, True, False, True, True, False]
    assert on == [0, 1, bool(genset.get("start_cost")), 1, 1, 0]


def test_the_cheapest_gensets_that_suffice_are_run(either_method):
    sizes = {"tiny": (3, 0.1), "small": (6, 0.2), "large": (30, 2)}
    gensets = [
        ENGINE | {"name": name, "rated_kw": kw, "idle_fuel_l_per_hour": idle} for name, (kw, idle) in sizes.items()
    ]
    series = plan_for(sunny_site(gensets)).series
    assert [series[f"{name}_on"] for name in sizes] == [[1] * 4, [1] * 4, [0] * 4]


def test_a_resting_genset_is_planned_for_as_soon_as_it_may_start(either_method):
    site = sunny_site([ENGINE | {"min_rest_minutes": 120}])
    assert plan_for(site, {"genset_on": 0, "genset_held_minutes": 60}).series["genset_on"] == [0, 1, 1, 1]


@pytest.mark.parametrize(
    ("tables", "state", "runs"),
    [
        ({"spinning_reserve": OFF}, {}, False),
        ({"risk": {"recourse": False}}, {}, False),
        ({"risk": {"recourse": True, "method": "none"}}, {}, False),
        ({"grid": {"import_max_kw": 8, "import_price": 0.2}}, {}, False),
        ({"grid": {"import_max_kw": 7, "import_price": 0.2}}, {}, True),
        ({"grid": {"import_max_kw": 8, "import_price": 0.2}}, {"grid_on": 0}, True),
        ({"hydrogen": [TANK | {"discharge_max_kw": 8}]}, {}, False),
        ({"hydrogen": [TANK | {"discharge_max_kw": 8}]}, {"hydrogen_available": 0}, True),
        ({"battery": {"discharge_max_kw": 33}}, {}, False),
        ({"battery": {"discharge_max_kw": 33}}, {"battery_discharge_max_kw": 30}, True),
        ({"battery": LIMITED | {"discharge_max_kw": 33}}, {}, True),
    ],
)
def test_whatever_else_can_give_at_once_spares_the_genset(tables, state, runs):
    assert plan_for(sunny_site(**tables), state).series["genset_on"] == [runs] * 4


@pytest.mark.parametrize("step_minutes", [15, 60])
@pytest.mark.parametrize(
    ("gensets", "state", "spare_kw"),
    [
        ([], {}, 40),
        ([ENGINE], {"genset_available": 0}, 40),
        ([ENGINE | {"rated_kw": 5}], {}, 45),
        ([ENGINE], {"genset_capacity_kw": 5}, 45),
        ([ENGINE | {"name": name, "rated_kw": 5, "changeover": "ats"} for name in "ab"], {}, 45),
    ],
    ids=["none", "unavailable", "small", "derated", "changeover"],
)
def test_a_reserve_that_cannot_be_held_lowers_the_probability(gensets, state, spare_kw, step_minutes):
    plan = plan_for(sunny_site(gensets, step_minutes=step_minutes), state)
    assert plan.probability["soc"] == pytest.approx((spare_kw / (4 + 44)) ** 4, abs=1e-3)
    assert plan.missed == {"soc": 0.95}


def test_that_probability_is_what_draws_of_the_forecast_and_the_swings_give():
    site, random = sunny_site([]), np.random.default_rng(3)
    covariance = {"load_kw": 16 * np.eye(4), "pv_kw": np.full((4, 4), 36.0)}
    outlook = replace(steady(site, load_kw=30, pv_kw=45), covariance=covariance)
    load_kw, pv_kw = random.normal(30, 4, (4, 50_000)), np.minimum(random.normal(45, 6, 50_000), 60)
    swing = random.uniform(size=load_kw.shape)
    lit = (load_kw * (1 + 0.1 * swing) - pv_kw * (1 - 0.8 * swing) <= 25).all(axis=0).mean()
    assert 0.5 < lit < 0.9
    assert make_plan(site, outlook).probability["soc"] == pytest.approx(lit, abs=0.015)


def test_switched_off_it_is_no_risk():
    assert plan_for(sunny_site([], spinning_reserve=OFF)).probability["soc"] == 1


def test_where_it_does_not_bind_the_plan_is_the_same():
    sites = [make_site(risk={"recourse": True}, genset=[ENGINE], spinning_reserve=shares) for shares in ({}, OFF)]
    assert make_plan(sites[0], make_day(sites[0], sun=0.3)) == make_plan(sites[1], make_day(sites[1], sun=0.3))
