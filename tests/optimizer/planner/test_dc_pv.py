"""DC-coupled PV in the plan: against closed forms, a formulation by paths, plain Monte Carlo and the ideal plant."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.stats import norm

from benchmarks.numpy_kernel import NumpyKernel
from optimizer.chance.model import BatteryModel, Controls
from optimizer.planner.solve import make_plan
from optimizer.planner.unattended import unattended_probability
from optimizer.program import Program
from optimizer.values.plant import Blocks, Bus, add_plant
from simulator.plant import Plant
from tests.support import monte_carlo
from tests.support.sites import ALL_FOUR, CELLS, INVERTER, LIMITED, WEAK_GRID, certain, make_day, make_site
from tests.support.values import by_hand

DC = {"coupling": "dc"}
MIXED = [{"rated_kw": 30} | DC, {"name": "roof", "rated_kw": 10}]
LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
NO_RISK = {"method": "none"}
ENGINE = {"rated_kw": 12, "min_load": 0.3, "idle_fuel_l_per_hour": 1.0, "fuel_l_per_kwh": 0.25, "start_cost": 1}
NO_SWINGS = {"load": 0, "pv": 0, "wind": 0}


def with_roof(outlook, share=0.25):
    outlook.mean["roof_kw"] = share * outlook.mean["pv_kw"]
    outlook.covariance["roof_kw"] = share**2 * outlook.covariance["pv_kw"]
    return outlook


def assert_balanced(series):
    signs = {
        "pv": 1,
        "roof": 1,
        "genset": 1,
        "battery": 1,
        "grid": 1,
        "shed": 1,
        "load": -1,
        "cooling": -1,
        "curtailed": -1,
    }
    total = sum(sign * np.array(series.get(f"{name}_kw", 0.0)) for name, sign in signs.items())
    np.testing.assert_allclose(total, 0, atol=2e-3)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"pv": DC | {"bus": "far"}, "line": [{"from_bus": "bus", "to_bus": "far", "max_kw": 9}]}, "the same bus"),
        ({"battery": {"charger_max_kw": 5}}, "no DC-coupled PV feeds it"),
        ({"pv": DC, "battery": {"charger_max_kw": 31}}, "above charge_max_kw"),
        ({"pv": DC, "grid": WEAK_GRID | {"exchange": {}}}, "its inverter to itself"),
    ],
)
def test_what_cannot_be_is_refused(tables, words):
    with pytest.raises(ValidationError, match=words):
        make_site(**tables)


@pytest.mark.parametrize(
    ("load_kw", "sun_kw", "expected"),
    [
        # stored, genset, curtailed
        (0, 15, (15, 0, 0)),
        (8, 15, (5, 0, 0)),
        (8, 4, (-6, 0, 0)),
        (14, 20, (7.5, 4, 0)),
        (8, 30, (18, 0, 2)),
        (8, 40, (18, 0, 12)),
    ],
)
@pytest.mark.parametrize("future", ["uncertain", "certain"])
def test_it_charges_without_loss_and_shares_the_inverter(load_kw, sun_kw, expected, future):
    battery = LOSSY | {"charge_max_kw": 20, "discharge_max_kw": 10}
    site = make_site(pv=DC, battery=battery, planning={"horizon_hours": 1}, risk=NO_RISK)
    outlook = certain(load_kw=[load_kw], pv_kw=[sun_kw])
    series = make_plan(site, outlook if future == "uncertain" else replace(outlook, covariance={})).series
    found = [100 * series["battery_soc"][0] - 50, series["genset_kw"][0], series["curtailed_kw"][0]]
    assert found == pytest.approx(expected, abs=1e-3)
    assert_balanced(series)


def cheapest_by_paths(site, mean):
    """A mixed-integer program with a variable for each way that power can take. All load is served."""
    battery, genset, steps = site.storage, site.genset[0], len(mean["load_kw"])
    names = ["sun_to_cells", "sun_to_ac", "cells_to_ac", "ac_to_cells", "genset", "on", "start"]
    pick = dict(zip(names, np.split(np.eye(len(names) * steps), len(names)), strict=True))
    given = battery.discharge_efficiency * (pick["sun_to_ac"] + pick["cells_to_ac"])
    stored = pick["sun_to_cells"] + battery.charge_efficiency * pick["ac_to_cells"] - pick["cells_to_ac"]
    switched = (np.eye(steps) - np.eye(steps, k=-1)) @ pick["on"]
    band = battery.full_kwh * (np.array([battery.soc_min, battery.soc_max]) - battery.initial_soc)
    rows = [
        (given + pick["genset"] - pick["ac_to_cells"], mean["load_kw"] - mean["roof_kw"], np.inf),
        (pick["sun_to_cells"] + pick["sun_to_ac"], 0, mean["pv_kw"]),
        (given, 0, battery.discharge_max_kw),
        (pick["ac_to_cells"], 0, battery.charger_max_kw),
        (stored, -np.inf, battery.charge_efficiency * battery.charge_max_kw),
        (stored.cumsum(axis=0), *band),
        (pick["genset"] - genset.min_kw * pick["on"], 0, np.inf),
        (pick["genset"] - genset.rated_kw * pick["on"], -np.inf, 0),
        (pick["start"] - switched, 0, np.inf),
    ]
    prices = {"genset": genset.marginal_cost_per_kwh, "on": genset.idle_cost_per_hour, "start": genset.start_cost}
    cost, whole = sum(price * pick[name].sum(axis=0) for name, price in prices.items()), pick["on"].sum(axis=0)
    constraints = [LinearConstraint(*row) for row in rows]
    return milp(cost, integrality=whole, bounds=Bounds(0, np.where(whole, 1, np.inf)), constraints=constraints).fun


@pytest.mark.parametrize(("sun", "demand"), [(0.6, 1.8), (2.0, 2.2)])
def test_the_plan_costs_what_a_formulation_by_paths_does(either_method, sun, demand):
    battery = LOSSY | {"capacity_kwh": 60, "charge_max_kw": 12, "charger_max_kw": 4, "discharge_max_kw": 6}
    site = make_site(pv=MIXED, risk=NO_RISK, genset=[ENGINE], battery=battery | {"end_value_per_kwh": 0.0})
    outlook = with_roof(make_day(site, sun=sun, demand=demand), 0.03)
    plan = make_plan(site, outlook)
    assert plan.cost == pytest.approx(cheapest_by_paths(site, outlook.mean), rel=0.005)
    assert_balanced(plan.series)


@pytest.mark.parametrize(
    "battery",
    [{"capacity_kwh": None, "cells": CELLS}, LIMITED, LIMITED | {"inverter": INVERTER}],
    ids=["linear", "charge", "charge with a loss curve"],
)
def test_the_plant_follows_the_planned_soc_on_every_model(battery):
    site = make_site(pv=DC, risk=NO_RISK, battery=battery | {"initial_soc": 0.4}, planning={"horizon_hours": 14})
    plan = make_plan(site, make_day(site, sun=1.3, demand=2.5))
    assert plan.unrefined is None
    assert_balanced(plan.series)
    plant = Plant(site)
    for row in map(plan.row, plan.time):
        plant.setpoints |= {"genset_on": row["genset_on"], "genset_kw": row["genset_kw"]}
        sun_kw = row["pv_kw"] - row["curtailed_kw"]
        plant.step(3600, {"load_kw": row["load_kw"], "pv_kw": sun_kw, "ambient_c": 25, "irradiance_w_m2": 0})
        assert plant.battery.soc == pytest.approx(row["battery_soc"], abs=0.002)
    assert plant.totals.unserved_kwh < 0.05 and max(plan.series["battery_soc"]) > 0.5


def test_the_kernel_matches_monte_carlo_finite_differences_and_its_numpy_twin():
    site = make_site(pv=DC, battery=ALL_FOUR | LOSSY | {"soc_min": 0.25}, planning={"step_minutes": 30})
    outlook = make_day(site, sun=0.8, doubt=2.5)
    sun_kw, taken_kw = outlook.mean["pv_kw"], 1.2 - outlook.mean["load_kw"] + 2.5 * (outlook.mean["pv_kw"] > 10.5)
    cooling_kw = np.clip(0.02 * (outlook.mean["ambient_c"] - 21), 0, None)
    expected = monte_carlo.probabilities(site, outlook, taken_kw, cooling_kw, 60_000, dc_pv_kw=sun_kw)
    assert sum(0.02 < value < 0.98 for value in expected.values()) >= 3

    stored_kw = sun_kw + np.where(taken_kw > 0, 0.9 * taken_kw, taken_kw / 0.8)
    controls = Controls(np.where(stored_kw > 0, stored_kw / 0.9, 0.8 * stored_kw), cooling_kw, sun_kw)
    model, nudge = BatteryModel(site, outlook, {}), np.random.default_rng(3).uniform(0, 0.002, len(sun_kw))
    for limit in model.limits:
        rays = model.rays(limit, model.spread(limit.state, controls))
        less, found, more = (
            model.estimate(limit, rays, replace(controls, charge_kw=controls.charge_kw + sign * nudge))
            for sign in (-1, 0, 1)
        )
        assert found.probability == pytest.approx(expected[limit.name], abs=0.008), limit.name
        assert found.by_charge @ nudge == pytest.approx((more.probability - less.probability) / 2, rel=0.05, abs=5e-6)
        plain = NumpyKernel(model, limit, rays).estimate(controls)
        assert (found.probability, *found.by_charge) == pytest.approx((plain.probability, *plain.by_charge), abs=1e-3)


def test_a_plan_with_fixed_controls_reaches_its_level():
    site = make_site(pv=DC, battery=LOSSY | {"initial_soc": 0.4})
    outlook = make_day(site, doubt=2)
    plan = make_plan(site, outlook)
    kw = {name: np.array(values) for name, values in plan.series.items()}
    sun_kw, taken_kw = kw["pv_kw"] - kw["curtailed_kw"], kw["genset_kw"] - kw["load_kw"]
    found = monte_carlo.probabilities(site, outlook, taken_kw, kw["cooling_kw"], dc_pv_kw=sun_kw)
    assert 0.95 <= plan.probability["soc"] == pytest.approx(found["soc"], abs=0.007)


@pytest.mark.parametrize(
    "battery",
    [
        {"initial_soc": 0.41},
        {"initial_soc": 0.9, "discharge_max_kw": 7.5},
        {"initial_soc": 0.55, "chemistry": "lead-acid", "capacity_kwh": 62, "soc_max": 1},
        {"capacity_kwh": None, "cells": CELLS, "model": "charge", "initial_soc": 0.42},
    ],
    ids=["energy", "inverter", "taper", "charge model"],
)
def test_the_scenarios_match_the_ideal_plant_on_draws(battery):
    tables = {
        "risk": {"recourse": True},
        "genset": [],
        "spinning_reserve": NO_SWINGS,
        "planning": {"step_minutes": 120},
    }
    site = make_site(pv=MIXED, battery=battery, **tables)
    outlook, random, draws = (
        with_roof(make_day(site, doubt=2)),
        np.random.default_rng(5),
        250,
    )
    promised = unattended_probability(site, outlook, {})["soc"]
    days = {name: random.multivariate_normal(kw, outlook.covariance[name], draws) for name, kw in outlook.mean.items()}
    served = 0
    for draw in range(draws):
        plant = Plant(site, whole_intervals=True)
        for step in range(site.planning.steps):
            plant.step(7200, {name: max(day[draw, step], 0) for name, day in days.items()} | {"irradiance_w_m2": 0})
        served += plant.totals.unserved_kwh < 0.01
    assert 0.1 < promised < 0.9
    assert promised == pytest.approx(served / draws, abs=1.5 / draws**0.5)


@pytest.mark.parametrize(("load_kw", "bms_kw", "runs"), [(20, 25, 0), (24, 25, 1), (20, 5, 1), (8, 5, 0)])
def test_a_cloud_on_dc_coupled_pv_loads_the_battery_and_not_the_inverter(load_kw, bms_kw, runs):
    """The load may rise by a tenth, and a cloud leaves 0.2 * 0.95 * 30 = 5.7 kW."""
    tables = {"risk": {"recourse": True}, "planning": {"horizon_hours": 1}}
    site = make_site(pv=DC, genset=[ENGINE | {"rated_kw": 20}], battery={"discharge_max_kw": 25}, **tables)
    plan = make_plan(site, certain(load_kw=[load_kw], pv_kw=[30]), {"battery_discharge_max_kw": bms_kw})
    assert (plan.series["genset_on"], plan.probability["soc"]) == ([runs], 1)


@pytest.mark.parametrize(("load_kw", "bms_kw", "expected"), [(24, 25, 1 / 2.4), (20, 5, 13.5 / 24.8)])
def test_without_a_genset_the_probability_is_the_share_of_the_swing_that_is_borne(load_kw, bms_kw, expected):
    tables = {"risk": {"recourse": True}, "planning": {"horizon_hours": 1}}
    site = make_site(pv=DC, genset=[], battery={"discharge_max_kw": 25}, **tables)
    plan = make_plan(site, certain(load_kw=[load_kw], pv_kw=[30]), {"battery_discharge_max_kw": bms_kw})
    assert plan.probability["soc"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("genset_kw", [0, 10])
def test_in_an_outage_the_sun_adds_nothing_to_the_inverters_rating(genset_kw):
    grid = WEAK_GRID | {"outage": {"daily_probability": 0.5, "duration_hours": 1}}
    gensets = [{"rated_kw": genset_kw, "cost_per_kwh": 0.5}] if genset_kw else []
    tables = {"risk": {"recourse": True}, "planning": {"horizon_hours": 1}, "spinning_reserve": NO_SWINGS}
    site = make_site(pv=DC, grid=grid, genset=gensets, battery={"discharge_max_kw": 10}, **tables)
    outlook = certain(load_kw=[9], pv_kw=[25])
    outlook.covariance["load_kw"][:] = 4
    plan = make_plan(site, outlook)
    assert_balanced(plan.series)
    held_kw = plan.series["genset_reserve_kw"][0] if genset_kw else 0
    assert plan.probability["islanding"] == pytest.approx(norm.cdf(10 + held_kw, 9, 2), abs=0.012)
    assert ("islanding" in plan.missed) == (not genset_kw)


def test_storage_values_are_trained_on_the_same_plant():
    """Six hours of 14 kW and 20 kW of sun: the genset gives 4 kW, and the battery gets the 7.5 kW that are left."""
    site, program = make_site(pv=DC, battery=LOSSY | {"discharge_max_kw": 10}), Program()
    bus = Bus(program, Blocks(np.array([6.0]), np.ones(1), {}), 14.0, 20.0)
    end = add_plant(bus, site, site.genset, site.storages, program.columns(1, 30, 30), {})[0]
    program.set_cost(end, -0.01)
    solution = program.solve()
    assert (solution[end[0]], program.arrays().cost @ solution) == pytest.approx((75, 6 * 4 * 0.5 - 0.75))


def test_a_plan_that_ends_on_storage_values_stores_the_sun_that_the_inverter_cannot_pass():
    """A stored kWh is worth 0.3, which is less than the genset's 0.5."""
    site = make_site(pv=DC, risk=NO_RISK, battery=LOSSY | {"discharge_max_kw": 10}, planning={"horizon_hours": 2})
    outlook = replace(certain(load_kw=[14, 14], pv_kw=[20, 20]), values=by_hand(site, [[0.0, -0.3, 0.0]]))
    series = make_plan(site, outlook).series
    assert (series["battery_soc"], series["genset_kw"]) == ([0.575, 0.65], [4, 4])
