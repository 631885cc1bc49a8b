"""Reserves for outages that must pass through lines."""

import numpy as np
import pytest
from scipy.stats import norm

from optimizer.forecast.outlook import Outlook
from optimizer.planner.solve import make_plan
from tests.support.feeders import FAR, FEEDER, two_buses
from tests.support.sites import MIDNIGHT, certain

GRID = {"import_max_kw": 50, "import_price": 0.1, "outage": {"daily_probability": 0.5, "duration_hours": 2}}
STEPS = 4 + 1


def weak(grid_at="village", **tables):
    plain = {"grid": GRID | {"bus": grid_at}, "planning": {"horizon_hours": 4}, "genset": [], "pv": []}
    return two_buses(**plain | tables)


def steady(**series):
    """Each is a mean and a deviation. The errors are independent."""
    means = {name: np.full(STEPS, float(mean)) for name, (mean, _) in series.items()}
    return Outlook(MIDNIGHT, means, {name: std**2 * np.eye(STEPS) for name, (_, std) in series.items()})


@pytest.mark.parametrize("load_kw", [9, 14])
def test_a_battery_behind_a_thin_line_carries_only_what_the_line_does(load_kw):
    plan = make_plan(weak(battery={"initial_soc": 0.9}), steady(load_kw=(load_kw, 1)))
    assert plan.status == "best_effort"
    assert plan.probability["islanding"] == pytest.approx(norm.cdf(10 - load_kw) ** 2, abs=0.01)


@pytest.mark.parametrize("recourse", [False, True])
def test_a_dear_genset_beside_the_load_holds_what_the_line_cannot_bring(recourse):
    plan = make_plan(weak(genset=[FAR], risk={"recourse": recourse}), steady(load_kw=(14, 1)))
    assert plan.status == "optimal"
    there_kw = np.add(plan.series["far_kw"], plan.series["far_reserve_kw"])
    holds = norm.cdf(there_kw + 10 - 14)
    assert 0.89 < (holds[1:] * holds[:-1]).min() < 0.93


def test_a_genset_that_must_start_is_kept_running_where_the_line_cannot_bridge_its_start():
    site = weak(genset=[FAR | {"min_load": 0.2, "start_cost": 1}], risk={"recourse": True})
    assert make_plan(site, steady(load_kw=(14, 0.5))).series["far_on"][:4] == [1] * 4
    assert make_plan(site, steady(load_kw=(6, 0.5))).series["far_on"][:4] == [0] * 4


def test_the_battery_keeps_what_a_genset_behind_a_line_cannot_bring():
    site = weak("plant", load={"bus": "plant"}, genset=[FAR], risk={"recourse": True})
    plan = make_plan(site, certain(load_kw=[16] * STEPS))
    assert plan.probability["islanding"] == 1
    assert plan.series["battery_outage_soc"][:3] == pytest.approx([0.2 + 2 * (16 - 10) / 100] * 3)


def test_two_feeders_with_errors_of_their_own_hold_together_as_often_as_promised():
    site = weak(
        "plant",
        load=[{"name": name, "bus": name} for name in ("east", "west")],
        genset=[FAR | {"name": f"{name}_genset", "bus": name} for name in ("east", "west")],
        line=[FEEDER | {"name": f"to_{name}", "to_bus": name} for name in ("east", "west")],
        battery={"initial_soc": 0.9},
    )
    plan = make_plan(site, steady(east_kw=(9.5, 1), west_kw=(9.5, 1)))
    series = {name: np.array(values) for name, values in plan.series.items()}
    lacking_kw = [
        np.random.default_rng(seed).normal(9.5, 1, (50_000, STEPS))
        - series[f"{name}_genset_kw"]
        - series[f"{name}_genset_reserve_kw"]
        for seed, name in enumerate(("east", "west"))
    ]
    served = np.max(lacking_kw, axis=0) <= 10
    served &= np.maximum(lacking_kw, -10).sum(axis=0) <= series["battery_kw"] + series["battery_reserve_kw"]
    assert plan.status == "optimal"
    assert plan.probability["islanding"] < 0.92
    assert (served[:, 1:] & served[:, :-1]).mean(axis=0).min() == pytest.approx(plan.probability["islanding"], abs=0.01)


@pytest.mark.parametrize(("load_kw", "probability"), [(14.9, 1), (15.1, 0)])
def test_a_ring_carries_an_outage_until_its_direct_line_is_full(load_kw, probability):
    """Two thirds of the power take the direct line."""
    detour = [FEEDER | {"name": "out", "to_bus": "mill"}, FEEDER | {"name": "back", "from_bus": "mill"}]
    site = weak(line=[FEEDER, *detour], battery={"initial_soc": 0.9})
    assert make_plan(site, certain(load_kw=[load_kw] * STEPS)).probability["islanding"] == probability


def test_a_line_that_cannot_fill_changes_nothing():
    day, one_bus = steady(load_kw=(9, 1)), {"load": {"bus": "plant"}, "line": []}
    thick, none = make_plan(weak(line=[FEEDER | {"max_kw": 40}]), day), make_plan(weak("plant", **one_bus), day)
    assert (thick.cost, thick.probability) == (pytest.approx(none.cost), pytest.approx(none.probability))
