"""Cold cells, and the heater."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from optimizer.planner.memory import Memory
from optimizer.planner.solve import make_plan
from tests.support import monte_carlo
from tests.support.sites import COOLED, LIMITED, LOSSLESS, THERMAL, make_day, make_site, steady

HEATED = THERMAL | {"heating_max_kw": 3, "heating_cop": 0.8}
FROST_PROOF = THERMAL | {"min_c": -20, "initial_c": -5}
ENGINE = {"min_load": 0.5, "start_cost": 1, "min_run_minutes": 240}


def site_with(thermal, battery=LOSSLESS, recourse=True, hours=24, **tables):
    planning, risk = {"horizon_hours": hours}, {"recourse": recourse}
    return make_site(planning=planning, risk=risk, battery=battery | {"thermal": thermal}, **tables)


def winter_day(site, colder_k, **keys):
    day = make_day(site, **keys)
    return replace(day, mean=day.mean | {"ambient_c": day.mean["ambient_c"] - colder_k})


def arrays(plan):
    return {name: np.array(values) for name, values in plan.series.items()}


def true_cell_c(site, outlook, series):
    """At the start and after each step, by the equations of the paper."""
    thermal = site.storage.thermal
    cooling_kw = series["cooling_kw"] - series.get("heating_kw", 0) * thermal.heating_cop / thermal.cooling_cop
    return np.append(thermal.initial_c, monte_carlo.simulate(site, outlook, -series["battery_kw"], cooling_kw, 0)[1])


@pytest.mark.parametrize(
    ("battery", "cell_c", "charge_kw"),
    [
        ({}, -7, 0),
        ({}, 0, 0),
        ({}, 0.5, 7.5),
        ({}, 2, 10),
        ({"chemistry": "lead-acid"}, -7, 10),
        ({"min_charge_c": 5}, 4, 0),
    ],
)
def test_without_a_thermal_model_the_measured_temperature_limits_the_whole_plan(battery, cell_c, charge_kw):
    site = make_site(risk={"recourse": True}, planning={"horizon_hours": 3}, battery=battery)
    plan = make_plan(site, steady(site, load_kw=2, pv_kw=12), {"battery_cell_c": cell_c})
    assert plan.series["battery_kw"] == pytest.approx([-charge_kw] * 3)


@pytest.mark.parametrize("recourse", [False, True])
@pytest.mark.parametrize("battery", [{}, COOLED], ids=["reservoir", "cells"])
@pytest.mark.parametrize("genset", [{}, ENGINE], ids=["continuous", "committed"])
def test_cells_that_thaw_by_day_are_charged_only_then(genset, battery, recourse):
    site = site_with(FROST_PROOF, battery | {"initial_soc": 0.3}, recourse, genset=genset)
    outlook = winter_day(site, 26, sun=1.5)
    series = arrays(make_plan(site, outlook))
    cell_c, charge_kw = true_cell_c(site, outlook, series), np.maximum(-series["battery_kw"], 0)
    frozen = np.minimum(cell_c[:-1], cell_c[1:]) <= 0
    assert (series["curtailed_kw"][frozen].max() > 10, charge_kw[frozen].max(), charge_kw.sum() > 20) == (True, 0, True)
    assert (charge_kw <= 30 * np.maximum(cell_c[:-1], 0) / 2 + 0.2).all()


@pytest.mark.parametrize("thermal", [None, FROST_PROOF | {"initial_c": 20}], ids=["measured", "modelled"])
@pytest.mark.parametrize("state", [{"battery_cell_c": 4, "battery_cell_min_c": -1}, {"battery_enclosure_c": -1}])
def test_the_coldest_pack_decides_and_the_air_stands_in_for_cells_without_a_sensor(thermal, state):
    site = site_with(thermal, hours=3)
    outlook = steady(site, load_kw=2, pv_kw=12, ambient_c=state.get("battery_cell_c", -1))
    assert make_plan(site, outlook, state).series["battery_kw"] == [0] * 3


def test_empty_cells_that_freeze_between_two_plans_still_get_a_plan():
    site, memory = make_site(risk={"recourse": True}, battery=COOLED | {"thermal": None}), Memory()
    make_plan(site, make_day(site), memory=memory)
    plan = make_plan(site, make_day(site), {"battery_soc": 0.2, "battery_cell_c": -1}, memory=memory)
    assert (plan.series["battery_kw"], plan.series["shed_kw"]) == ([0] * 24, [0] * 24)


def test_the_charge_model_keeps_to_that_too():
    site = site_with(FROST_PROOF, LIMITED)
    series = arrays(make_plan(site, winter_day(site, 26, sun=1.5)))
    frozen = np.append(-5, series["battery_cell_c"][:-1]) <= 0
    assert series["battery_kw"][frozen].min() == 0 > series["battery_kw"].min()


@pytest.mark.parametrize("state", [{}, {"battery_charge_max_kw": 0}], ids=["no BMS limit", "a BMS that says so too"])
def test_the_heater_thaws_the_cells_for_the_sun_although_their_band_allows_frost(state):
    site = site_with(HEATED | FROST_PROOF, {"initial_soc": 0.3})
    outlook = winter_day(site, 36, sun=1.5)
    series = arrays(make_plan(site, outlook, state))
    cell_c, charging = true_cell_c(site, outlook, series), series["battery_kw"] < 0
    assert cell_c[:-1][charging].min() > 0 and series["battery_soc"].max() > 0.85
    assert not series["heating_kw"][20:].any()


def test_in_frost_the_reactions_count_on_no_charging():
    """The genset's spare 10 kW would fill the battery for the second hour. Frozen, it has only its 10 kWh."""
    found = []
    for cell_c in (-5, 10):
        thermal, off = FROST_PROOF | {"initial_c": cell_c}, {"load": 0}
        site = site_with(thermal, LOSSLESS | {"initial_soc": 0.3}, hours=2, pv=[], spinning_reserve=off)
        outlook = steady(site, load_kw=10, ambient_c=cell_c)
        outlook.mean["load_kw"][1], outlook.covariance["load_kw"][1, 1] = 28, 9
        found.append(make_plan(site, outlook).probability["soc"])
    assert found[0] == pytest.approx(norm.cdf(20 + 10, 28, 3), abs=0.02) and found[1] >= 0.95


def test_a_scenario_that_is_colder_than_the_forecast_stores_nothing():
    """The light cells take the air's temperature at once. They must store the sun for the night, or it is dark."""
    light = {"cell_heat_capacity_kj_per_k": 1, "enclosure_heat_capacity_kj_per_k": 1, "initial_c": 5}
    site = site_with(FROST_PROOF | light, LOSSLESS | {"initial_soc": 0.2}, hours=3, genset=[])
    outlook = steady(site, load_kw=0, pv_kw=0, ambient_c=5)
    outlook.mean["pv_kw"][1], outlook.mean["load_kw"][2], outlook.covariance["ambient_c"][:] = 20, 15, 25
    # 15 kW of the 30 are allowed from 1 degree on.
    assert make_plan(site, outlook).probability["soc"] == pytest.approx(norm.sf(1, 5, 5), abs=0.02)


def test_the_heater_makes_up_for_the_leak_and_the_bus_feeds_it():
    site = site_with(HEATED | {"initial_c": 21}, LOSSLESS | {"initial_soc": 0.2}, pv=[])
    series = arrays(make_plan(site, steady(site, load_kw=5, ambient_c=-9)))
    heating_kw = 0.05 * (21 + 9) / 0.8  # a plan keeps 1 K inside the band
    assert series["heating_kw"][:-1].mean() == pytest.approx(heating_kw, rel=0.02)
    assert series["genset_kw"] + series["battery_kw"] == pytest.approx(5 + series["heating_kw"], abs=1e-5)
    assert not series["cooling_kw"].any()


def test_only_a_site_with_a_heater_has_its_series():
    site = site_with(THERMAL)
    assert "heating_kw" not in make_plan(site, make_day(site)).series


def test_under_fixed_controls_the_heated_cells_keep_their_band_as_often_as_stated():
    site = site_with(HEATED, COOLED, recourse=False)
    outlook = winter_day(site, 20)
    plan = make_plan(site, outlook)
    series = arrays(plan)
    sampled = monte_carlo.probabilities(
        site, outlook, -series["battery_kw"], series["cooling_kw"] - series["heating_kw"] * 0.8 / 2.5
    )
    assert series["heating_kw"].sum() > 10 and plan.probability["temperature"] >= 0.95
    assert plan.probability["temperature"] == pytest.approx(sampled["temperature"], abs=0.01)


@pytest.mark.parametrize("lever", [0, 1])
def test_the_heater_reacts_to_colder_air_only_if_it_has_a_lever(lever):
    """After a day the cells have settled. The heater holds 20 degrees in air down to 20 - 3 * 0.8 / 0.05 = -28."""
    site = site_with(HEATED | {"max_c": 40, "initial_c": 30}, hours=48, pv=[])
    outlook = steady(site, load_kw=0, ambient_c=-10)
    outlook.covariance["ambient_c"][:] = 10**2
    plan = make_plan(site, outlook, {"heating_controllable": lever})
    if lever:
        assert plan.probability["temperature"] == pytest.approx(norm.sf(-28, -10, 10), abs=0.015)
    else:  # it offsets the forecast's leak at 30 degrees, so the air's error reaches the cells
        assert plan.series["heating_kw"] == pytest.approx([0.05 * 40 / 0.8] * 48)
        assert plan.probability["temperature"] == pytest.approx(norm.cdf(1) - norm.cdf(-1), abs=0.03)


@pytest.mark.parametrize("state", [{}, {"heating_controllable": 0}, {"cooling_controllable": 0}])
def test_heater_and_cooling_never_run_together_not_even_when_power_is_paid_for(state):
    site = site_with(HEATED, grid={"import_max_kw": 50, "import_price": -1})
    series = arrays(make_plan(site, winter_day(site, 4), state))
    assert series["heating_kw"].any() and series["cooling_kw"].any()
    assert not (series["heating_kw"] * series["cooling_kw"]).any()
