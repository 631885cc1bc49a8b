"""Charging that slows near full, and gensets that run flat out."""

from itertools import product

import numpy as np
import pytest

from optimizer.planner.solve import make_plan
from simulator.plant import Plant
from tests.support.sites import CELLS, LOSSLESS, certain, make_day, make_site, steady

ENGINE = {"rated_kw": 20, "min_load": 0.1, "idle_fuel_l_per_hour": 1.6, "fuel_l_per_kwh": 0.25, "start_cost": 1}
NO_RISK = {"method": "none"}
FLAT_OUT = {"genset_controllable": 0}


def absorbed(soc, hours):
    """Lead-acid, by the ampere-hour law with a tail of 0.02 C."""
    return 1.02 - (1.02 - soc) * np.exp(-hours)


@pytest.mark.parametrize("recourse", [False, True])
def test_lead_acid_fills_ever_more_slowly_and_the_rest_of_the_sun_is_curtailed(recourse):
    battery = LOSSLESS | {"chemistry": "lead-acid", "soc_max": 1, "initial_soc": 0.8}
    site = make_site(
        battery=battery, risk=NO_RISK | {"recourse": recourse}, planning={"step_minutes": 30, "horizon_hours": 3}
    )
    plan = make_plan(site, steady(site, load_kw=0, pv_kw=30))
    expected = np.minimum(absorbed(0.8, np.arange(1, 7) / 2), 1)
    assert plan.series["battery_soc"] == pytest.approx(expected, abs=1e-4)
    assert plan.series["curtailed_kw"] == pytest.approx(30 - 200 * np.diff(expected, prepend=0.8), abs=0.01)


def test_on_the_charge_model_too():
    battery = {"capacity_kwh": None, "cells": CELLS, "model": "charge", "chemistry": "lead-acid", "initial_soc": 0.8}
    site = make_site(battery=battery, risk=NO_RISK, planning={"step_minutes": 15, "horizon_hours": 0.5})
    plan = make_plan(site, steady(site, load_kw=0, pv_kw=30))
    assert plan.refinement.refined
    assert plan.series["battery_soc"] == pytest.approx(absorbed(0.8, np.array([0.25, 0.5])), abs=0.003)


@pytest.mark.parametrize(("chemistry", "steps"), [(None, 2), ("lfp", 2), ("lead-acid", 5)])
def test_a_genset_that_must_fill_the_battery_is_started_early_enough(either_method, chemistry, steps):
    """0.19 at 0.2 an hour takes 57 minutes. Lead-acid needs ln(0.21 / 0.021) = 2.3 hours."""
    battery = LOSSLESS | {"chemistry": chemistry, "soc_max": 1, "initial_soc": 0.81, "final_soc_min": 0.999}
    site = make_site(
        battery=battery, genset=[ENGINE], pv=[], risk=NO_RISK, planning={"step_minutes": 30, "horizon_hours": 4}
    )
    plan = make_plan(site, steady(site, load_kw=0))
    assert plan.status == "optimal"
    assert sum(plan.series["genset_on"]) == steps


def test_a_limit_that_the_taper_explains_is_not_held_against_tomorrow():
    site = make_site(battery={"chemistry": "lead-acid", "soc_max": 1}, risk=NO_RISK)
    outlook = make_day(site, sun=2, demand=2)
    plan = make_plan(site, outlook, {"battery_soc": 0.88, "battery_charge_max_kw": 6})
    assert min(plan.series["battery_kw"]) < -7


def run_unloaded(site, mean, on):
    """On the ideal plant, whose genset's power is never set."""
    plant, powers_kw = Plant(site, whole_intervals=True), []
    for step, runs in enumerate(on):
        plant.setpoints["genset_on"] = runs
        plant.step(3600, {name: kw[step] for name, kw in mean.items()} | {"ambient_c": 25, "irradiance_w_m2": 0})
        powers_kw.append(plant.readings["genset_kw"])
    totals = plant.totals
    return totals.fuel_l + totals.genset_starts + 100 * totals.unserved_kwh, powers_kw


@pytest.mark.parametrize(
    ("battery", "pv"),
    [
        ({"charge_max_kw": 9}, {}),
        ({"charge_max_kw": 9, "charger_max_kw": 6}, {"coupling": "dc"}),
        ({"chemistry": "lead-acid", "capacity_kwh": 24, "soc_max": 1}, {"coupling": "dc"}),
        ({"capacity_kwh": 18}, {}),
    ],
    ids=["charge limit", "charger", "taper", "full"],
)
def test_a_flat_out_genset_is_planned_as_it_will_run_and_on_the_best_schedule(either_method, battery, pv):
    battery = {"capacity_kwh": 40, "initial_soc": 0.3, "end_value_per_kwh": 0.0} | battery
    site = make_site(
        battery=battery,
        pv=pv,
        genset=[ENGINE],
        risk=NO_RISK,
        planning={"horizon_hours": 6},
        load={"lost_load_cost_per_kwh": 100},
    )
    outlook = certain(load_kw=[7, 14, 3, 6, 12, 2], pv_kw=[0, 2, 5, 4, 0, 0])
    plan = make_plan(site, outlook, FLAT_OUT)
    cost, powers_kw = run_unloaded(site, outlook.mean, plan.series["genset_on"])
    assert plan.series["genset_kw"] == pytest.approx(powers_kw, abs=1e-3)
    best = min(run_unloaded(site, outlook.mean, on)[0] for on in product([0, 1], repeat=6))
    assert plan.cost == pytest.approx(cost, abs=1e-3) == pytest.approx(best, abs=1e-3)
    assert make_plan(site, outlook).cost < plan.cost - 0.01


def test_a_genset_with_a_lever_gives_only_what_the_flat_out_one_leaves(either_method):
    gensets = [ENGINE | {"rated_kw": 10, "fuel_l_per_kwh": 0.3}, ENGINE | {"name": "second", "rated_kw": 10}]
    battery = {"initial_soc": 0.2, "end_value_per_kwh": 0.0}
    site = make_site(battery=battery, pv=[], genset=gensets, risk=NO_RISK, planning={"horizon_hours": 1})
    series = make_plan(site, certain(load_kw=[14]), FLAT_OUT).series
    assert (series["genset_kw"], series["second_kw"]) == ([10], [4])
