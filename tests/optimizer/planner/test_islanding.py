"""Reserves for outages, judged by replaying every outage on sampled errors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from optimizer.planner.solve import make_plan
from tests.support.commands import gridhelm
from tests.support.sites import CASES, COOLED, LOSSLESS, certain, correlated, make_day, make_site, needs_cases

OUTAGE = {"daily_probability": 0.5, "duration_hours": 4}
GRID = {"import_max_kw": 30, "import_price": 0.2, "outage": OUTAGE}
SMALL = {"rated_kw": 2}
COMMITTED = {"rated_kw": 10, "min_load": 0.3, "start_cost": 0.5}


def weak(**tables):
    return make_site(**({"grid": GRID, "genset": SMALL} | tables))


def worst_window(series, covariance, length, sources=("genset", "battery")):
    """The paper's test: the plan's own powers and reserves against the demand, with no grid."""
    series = {name: np.array(values) for name, values in series.items()}
    given_kw = series["pv_kw"] + sum(series[f"{name}_kw"] + series[f"{name}_reserve_kw"] for name in sources)
    errors = np.random.default_rng(5).multivariate_normal(np.zeros(len(given_kw)), covariance, 60_000)
    served = series["load_kw"] + series["cooling_kw"] + errors <= given_kw + 1e-4
    return min(served[:, start : start + length].all(axis=1).mean() for start in range(len(given_kw) - length + 1))


def judged(site, day, plan):
    sources = [asset.name for asset in (*site.genset, *site.storages)]
    covariance = day.covariance["load_kw"] + day.covariance["pv_kw"]
    return worst_window(plan.series, covariance, site.planning.outage_steps, sources)


def assert_reserves_are_there(site, plan):
    series, step_h, length = (
        {k: np.array(v) for k, v in plan.series.items()},
        site.planning.step_h,
        site.planning.outage_steps,
    )
    for genset in site.genset:
        assert (series[genset.series("kw")] + series[genset.series("reserve_kw")] <= genset.rated_kw + 1e-4).all()
    for storage in site.storages:
        reserve_kw, soc = series[storage.series("reserve_kw")], series[storage.series("soc")]
        assert (series[storage.series("kw")] + reserve_kw <= storage.discharge_max_kw + 1e-4).all()
        assert soc.max() <= storage.soc_max + 1e-3
        for start in range(site.planning.horizon_steps):
            drawn = np.cumsum(reserve_kw[start : start + length]) * step_h / storage.discharge_efficiency
            assert (soc[start : start + length] - drawn / storage.full_kwh >= storage.soc_min - 0.005).all()


@needs_cases
@pytest.mark.parametrize(
    ("method", "profit", "probability"),
    [("none", 84.458, 0.0), ("expected", 68.115, 0.20), ("individual", 61.628, 0.75), ("joint", 58.260, 0.90)],
)
def test_chifule_gives_the_reference_profits(method, profit, probability):
    case = CASES / "chifule"
    files = {name: case / f"{name}.cov.csv" for name in ("load_kw", "pv_kw")}
    flags = [f"--covariance={name}={path}" for name, path in files.items()]
    command = "plan", case / "site.toml", "--forecast", case / "forecast.csv", *flags
    plan = gridhelm(*command, "--set", f"risk.method={method}", "--json").json
    assert plan["status"] == "optimal"
    assert -plan["cost"] == pytest.approx(profit, abs=0.05)
    assert plan["probability"]["islanding"] == pytest.approx(probability, abs=0.006)
    covariance = sum(np.loadtxt(path, delimiter=",") for path in files.values())
    assert worst_window(plan["series"], covariance, 4) == pytest.approx(probability, abs=0.008)
    series = {name: np.array(values) for name, values in plan["series"].items()}
    assert series["battery_soc"][23] == pytest.approx(0.35, abs=1e-4)
    given_kw = sum(series[f"{name}_kw"] for name in ("pv", "genset", "battery", "grid", "shed"))
    assert given_kw + series.get("unplanned_grid_kw", 0) == pytest.approx(
        series["load_kw"] + series["curtailed_kw"], abs=1e-4
    )


@pytest.mark.parametrize("recourse", [False, True])
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"planning": {"step_minutes": 15}},
        {"genset": []},
        {"genset": COMMITTED},
        {"battery": COOLED},
        {
            "hydrogen": [{"capacity_kwh": 60, "charge_max_kw": 3, "discharge_max_kw": 3}],
            "battery": {"capacity_kwh": 45},
        },
        {"grid": GRID | {"demand_charge_per_kw": 20, "unplanned_import_surcharge": 0.3}},
    ],
    ids=["plain", "quarters", "no genset", "committed", "cooled", "hydrogen", "tariff"],
)
def test_the_worst_outage_is_carried_as_often_as_promised(tables, recourse):
    site = weak(risk={"recourse": recourse}, **tables)
    day = make_day(site, sun=0.3, doubt=2)
    plan = make_plan(site, day)
    assert plan.status == "optimal"
    assert 0.9 <= plan.probability["islanding"] < 0.915
    assert judged(site, day, plan) == pytest.approx(plan.probability["islanding"], abs=0.008)
    assert_reserves_are_there(site, plan)


def test_a_plan_runs_on_until_the_last_outage_has_ended_but_its_final_soc_is_at_the_horizon():
    site = weak(battery={"final_soc_min": 0.8}, risk={"recourse": True})
    plan = make_plan(site, make_day(site, sun=0.2))
    assert len(plan.time) == 24 + 3
    assert plan.series["battery_soc"][23] >= 0.8 - 1e-4 > plan.series["battery_soc"][-1]
    assert plan.probability["final_soc"] >= 0.75


@pytest.mark.parametrize(("method", "deviations"), [("expected", 0), ("individual", 1.28155), ("joint", 1.94320)])
def test_independent_errors_take_the_reserve_of_the_closed_form(method, deviations):
    """For the joint level, each of four steps must hold with the fourth root of 0.9."""
    site = weak(
        risk={"method": method}, genset={"rated_kw": 50}, battery={"initial_soc": 0.2, "discharge_cost_per_kwh": 9}
    )
    day = certain(load_kw=[10] * 27, pv_kw=[0] * 27)
    day.covariance["load_kw"] = 4 * np.eye(27)
    middle_kw = np.mean(make_plan(site, day).series["genset_reserve_kw"][8:20])
    assert middle_kw == pytest.approx(10 + 2 * deviations, abs=0.06)


@pytest.mark.parametrize("method", ["expected", "individual", "joint"])
def test_a_level_out_of_reach_gives_the_best_effort_without_shedding_or_overcharging(method):
    site = weak(risk={"method": method}, battery={"capacity_kwh": 15, "initial_soc": 0.9})
    day = make_day(site, doubt=3)
    plan = make_plan(site, day)
    assert (plan.status, plan.missed) == ("best_effort", {"islanding": 0.9})
    assert judged(site, day, plan) == pytest.approx(plan.probability["islanding"], abs=0.008)
    assert max(plan.series["shed_kw"]) == 0
    assert plan.series["battery_soc"][17] == pytest.approx(0.9, abs=1e-3)  # full for the evening
    assert_reserves_are_there(site, plan)


def test_a_stopped_genset_leaves_the_battery_the_minutes_of_its_start():
    genset = COMMITTED | {"warm_up_s": 270, "start_timeout_s": 90}
    site = weak(genset=genset, battery=LOSSLESS | {"initial_soc": 0.21}, risk={"recourse": True})
    plan = make_plan(site, certain(load_kw=[8] * 27, pv_kw=[0] * 27))
    assert (plan.status, max(plan.series["genset_on"])) == ("optimal", 0)
    assert plan.series["battery_outage_soc"][:23] == pytest.approx([0.2 + 8 * 0.1 / 100] * 23, abs=1e-4)


def test_a_genset_runs_where_the_battery_could_not_carry_the_load_while_it_starts():
    site = weak(genset=COMMITTED, battery={"discharge_max_kw": 6})
    plan = make_plan(site, certain(load_kw=[4] * 18 + [9] * 3 + [4] * 6, pv_kw=[0] * 27))
    assert plan.status == "optimal"
    assert np.flatnonzero(plan.series["genset_on"]).tolist() == [18, 19, 20]


def test_a_genset_is_committed_to_fill_the_reserve_where_the_grid_is_too_small():
    site = weak(grid=GRID | {"import_max_kw": 3}, genset=COMMITTED | {"rated_kw": 4}, battery={"initial_soc": 0.25})
    plan = make_plan(site, certain(load_kw=[3] * 18 + [9] * 3 + [3] * 6, pv_kw=[0] * 27))
    assert plan.status == "optimal"
    assert_reserves_are_there(site, plan)


def test_a_genset_out_of_service_gives_no_reserve():
    site = weak(genset={"rated_kw": 20})
    plan = make_plan(site, make_day(site), {"genset_available": 0})
    assert max(plan.series["genset_reserve_kw"]) == 0
    assert plan.probability["islanding"] >= 0.9


@pytest.mark.parametrize("recourse", [False, True])
def test_the_reserve_is_spent_once_the_grid_is_out(recourse):
    site = weak(risk={"recourse": recourse}, battery={"initial_soc": 0.35})
    plan = make_plan(site, certain(load_kw=[5] * 27, pv_kw=[0] * 27), {"grid_on": 0})
    assert (plan.status, max(plan.series["shed_kw"]), max(plan.series["grid_kw"][:4])) == ("optimal", 0, 0)
    assert plan.series["battery_soc"][3] == pytest.approx(0.2, abs=1e-3)
    assert "islanding" not in plan.probability


@pytest.mark.parametrize(
    ("method", "age_h", "hours_out"), [("joint", 3, 4), ("joint", 9, 9), ("expected", 9, 9), ("none", 9, 4)]
)
def test_an_outage_that_has_outlasted_its_length_is_taken_to_last_as_long_again(method, age_h, hours_out):
    site = weak(risk={"method": method}, genset={"rated_kw": 10}, battery={"initial_soc": 0.2})
    plan = make_plan(site, certain(load_kw=[5] * 27, pv_kw=[0] * 27), {"grid_on": 0, "grid_out_minutes": 60 * age_h})
    assert np.flatnonzero(plan.series["genset_kw"]).tolist() == list(range(hours_out))


def one_hour(grid, **tables):
    empty = {"initial_soc": 0.2, "end_value_per_kwh": 0}
    site = make_site(**({"grid": grid, "planning": {"horizon_hours": 1}, "battery": empty} | tables))
    day = certain(load_kw=[10], pv_kw=[0])
    return make_plan(site, replace(day, covariance=day.covariance | {"load_kw": np.array([[4.0]])}))


def test_the_surcharge_makes_a_plan_buy_the_newsvendor_s_quantile():
    plan = one_hour({"import_max_kw": 30, "import_price": 0.1, "unplanned_import_surcharge": 0.3})
    deviations = norm.ppf(1 - 0.1 / 0.4)
    assert plan.series["grid_kw"] == pytest.approx([10 + 2 * deviations], abs=0.05)
    assert plan.series["unplanned_grid_kw"] == pytest.approx([-2 * deviations], abs=0.05)
    assert plan.cost == pytest.approx(0.1 * 10 + 0.4 * 2 * norm.pdf(deviations), abs=1e-3)


def test_an_imbalance_gets_past_neither_the_import_limit_nor_the_demand_charge():
    grid = {"import_max_kw": 8, "import_price": 0.3, "unplanned_import_surcharge": 0.01, "demand_charge_per_kw": 0.01}
    series = one_hour(grid).series
    assert series["grid_kw"][0] + series["unplanned_grid_kw"][0] == pytest.approx(8)
    assert series["grid_peak_kw"] == pytest.approx([8])


def test_a_negative_price_earns_nothing_on_power_that_nothing_takes():
    grid = {"import_max_kw": 90, "import_price": -0.1, "unplanned_import_surcharge": 0.3}
    assert one_hour(grid, battery={"initial_soc": 0.9}).series["grid_kw"] == pytest.approx([10])


def test_with_recourse_a_cushion_in_the_battery_saves_the_surcharge():
    grid = {"import_max_kw": 30, "import_price": 0.1, "unplanned_import_surcharge": 0.6}
    site = make_site(grid=grid, risk={"recourse": True}, battery={"initial_soc": 0.2})
    day = certain(load_kw=[10] * 24, pv_kw=[0] * 24)
    day.covariance["load_kw"] = correlated(np.full(24, 2.0), 0)
    plan = make_plan(site, day)
    assert min(plan.series["battery_soc"][:20]) > 0.2 + 2 * 2 / 100  # two deviations
    assert 24 * 10 * 0.1 < plan.cost < 24 * (10 * 0.1 + 0.1 * 0.6 * 2 * norm.pdf(0))
