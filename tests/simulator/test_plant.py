from datetime import timedelta

import numpy as np
import pytest

from optimizer.history import History
from simulator.faults import GensetFaults
from simulator.plant import Plant
from simulator.weather import MadeUpWeather, Replay
from tests.support import monte_carlo
from tests.support.sites import COOLED, LOSSLESS, MIDNIGHT, THERMAL, certain, make_site

HOUR = timedelta(hours=1)
RUN = {"genset_on": 1, "genset_kw": 15}


def conditions(load_kw, pv_kw, ambient_c=25):
    return {"load_kw": load_kw, "pv_kw": pv_kw, "ambient_c": ambient_c, "irradiance_w_m2": 0}


@pytest.mark.parametrize(
    ("soc", "load_kw", "sun_kw", "setpoints", "expected"),
    [
        # battery, genset, PV, shed
        (0.5, 10, 4, {}, (6, 0, 4, 0)),
        (0.5, 10, 25, {"pv_limit_kw": 12}, (-2, 0, 12, 0)),
        (0.5, 10, 25, {"battery_charge_limit_kw": 5}, (-5, 0, 15, 0)),
        (0.5, 10, 0, RUN, (-5, 15, 0, 0)),
        (0.5, 10, 0, RUN | {"battery_charge_limit_kw": 2}, (-2, 12, 0, 0)),
        (1.0, 10, 25, RUN, (0, 6, 4, 0)),
        (0.15, 18, 0, RUN, (0, 18, 0, 0)),
        (0.15, 24, 1, RUN, (0, 20, 1, 3)),
        (0.15, 10, 0, {}, (0, 0, 0, 10)),
        (0.5, 10, 0, {"genset_on": 1}, (-10, 20, 0, 0)),
        (0.5, 10, 3, {"genset_on": 1, "battery_charge_limit_kw": 4}, (-4, 11, 3, 0)),
        (0.5, 10, 4, {"load_on": 0}, (-4, 0, 4, 10)),
    ],
)
def test_the_island_balances(soc, load_kw, sun_kw, setpoints, expected):
    plant = Plant(make_site(battery={"initial_soc": soc}, genset={"min_load": 0.3}))
    plant.setpoints |= setpoints
    plant.step(60, conditions(load_kw, sun_kw))
    found = [plant.readings[name] for name in ("battery_kw", "genset_kw", "pv_kw", "load_shed_kw")]
    assert found == pytest.approx(expected, abs=1e-9)


def test_a_genset_takes_time_to_start_and_burns_by_its_curve():
    plant = Plant(make_site(battery=LOSSLESS, genset={"idle_fuel_l_per_hour": 2, "fuel_l_per_kwh": 0.25}))
    plant.setpoints |= RUN
    plant.step(10, conditions(0, 0))
    assert plant.readings["genset_on"] == 0
    plant.step(3600, conditions(5, 0))
    assert (plant.totals.genset_starts, plant.totals.fuel_l, plant.battery.soc) == pytest.approx((1, 5.75, 0.6))


@pytest.mark.parametrize(
    ("faults", "asked", "running", "panel"),
    [
        # A digit is a minute. The panel's are its auto and fault readings.
        (GensetFaults(failing_starts=1), "11011", "00011", (1, 0)),
        (GensetFaults(slow_start_s=100, slow_stop_s=100), "11100", "00110", (1, 0)),
        (GensetFaults(tripped=True), "11", "00", (1, 1)),
        (GensetFaults(out_of_fuel=True), "11", "00", (1, 0)),
        (GensetFaults(by_hand=False), "11", "00", (0, 0)),
        (GensetFaults(by_hand=True), "00", "11", (0, 0)),
    ],
)
def test_a_genset_fails_on_demand(faults, asked, running, panel):
    plant, seen = Plant(make_site()), ""
    plant.faults.genset["genset"] = faults
    for request in asked:
        plant.setpoints["genset_on"] = int(request)
        plant.step(60, conditions(10, 0))
        seen += f"{plant.readings['genset_on']:.0f}"
    assert (seen, (plant.readings["genset_auto"], plant.readings["genset_fault"])) == (running, panel)


def test_a_thermostat_holds_the_air_and_draws_what_leaks_in():
    plant = Plant(make_site(battery=COOLED))
    plant.fit({"cooling_c"})
    plant.setpoints["cooling_c"] = 21
    for _ in range(600):
        plant.step(30, conditions(0, 0, ambient_c=41))
    assert plant.battery.cell_c == pytest.approx(21, abs=0.05)
    assert plant.readings["cooling_kw"] == pytest.approx(50 * 20 / 2.5 / 1000, rel=0.01)


def test_a_heater_draws_from_the_bus_and_holds_the_cells_above_the_frost():
    plant = Plant(make_site(battery=COOLED | {"thermal": THERMAL | {"heating_max_kw": 0.5, "heating_cop": 2}}))
    plant.setpoints["heating_kw"] = 3
    for _ in range(100):
        plant.step(1800, conditions(0, 0.5, ambient_c=-10))
    assert (plant.readings["heating_kw"], plant.readings["battery_kw"]) == (0.5, 0)
    assert plant.battery.cell_c == pytest.approx(-10 + 2 * 500 / 50, abs=0.01)


def test_the_cells_follow_the_circuit_and_the_heat_equations():
    site = make_site(battery=COOLED, planning={"step_minutes": 15})
    charge_kw = np.repeat([18.0, -22.0], 8)
    soc, cell_c = monte_carlo.simulate(site, certain(ambient_c=[30] * 16), charge_kw, [0.3] * 16, draws=0)
    battery = Plant(site).battery
    for step, power_kw in enumerate(charge_kw):
        battery.step(900, -power_kw, 0.3, 30)
        assert battery.soc == pytest.approx(soc[step, 0], abs=3e-4)
        assert battery.cell_c == pytest.approx(cell_c[step, 0], abs=0.03)


def test_made_up_weather_keeps_the_sun_to_the_day():
    weather = MadeUpWeather(make_site(site={"longitude": 90}))
    assert weather.at(MIDNIGHT + 6 * HOUR)["pv_kw"] > 2
    assert weather.at(MIDNIGHT + 18 * HOUR)["pv_kw"] == 0


def test_a_replay_bridges_a_gap_with_the_day_before_and_starts_over_at_its_end():
    loads = [float(hour) for hour in range(48)]
    loads[30] = None
    replay = Replay(make_site(), History(MIDNIGHT, HOUR, {"load_kw": loads}))
    assert [replay.at(MIDNIGHT + hours * HOUR)["load_kw"] for hours in (29.5, 30.5, 50)] == [29, 6, 2]


DC_PV = {"coupling": "dc", "rated_kw": 50}
SMALL_INVERTER = {"charge_max_kw": 20, "discharge_max_kw": 10, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}


@pytest.mark.parametrize(
    ("battery", "load_kw", "sun_kw", "setpoints", "expected"),
    [
        # into the terminals, genset, PV, shed
        ({}, 0, 15, {}, (15, 0, 15, 0)),
        ({}, 8, 15, {}, (5, 0, 15, 0)),
        ({}, 8, 4, {}, (-6, 0, 4, 0)),
        ({}, 14, 20, {}, (7.5, 0, 20, 4)),
        ({}, 14, 20, {"genset_on": 1, "genset_kw": 0}, (10, 6, 20, 0)),
        ({}, 8, 50, {}, (18, 0, 28, 0)),
        ({}, 14, 50, {}, (18, 0, 30.5, 4)),
        ({"initial_soc": 0.15}, 10, 5, {}, (0, 0, 5, 6)),
        ({"initial_soc": 1}, 8, 30, {}, (0, 0, 10, 0)),
        ({}, 5, 9, {"genset_on": 1}, (18, 15, 9, 0)),
        ({"charger_max_kw": 4}, 5, 9, {"genset_on": 1}, (12.6, 9, 9, 0)),
        ({}, 1, 30, {"genset_on": 1}, (18, 6, 13.5, 0)),
        ({}, 8, 30, {"battery_charge_limit_kw": 0}, (0, 0, 10, 0)),
    ],
)
def test_dc_coupled_pv_charges_directly_and_shares_the_inverter(battery, load_kw, sun_kw, setpoints, expected):
    site = make_site(battery=SMALL_INVERTER | battery, genset={"min_load": 0.3}, pv=DC_PV)
    plant = Plant(site)
    plant.setpoints |= setpoints
    plant.step(36, conditions(load_kw, sun_kw))
    seen, stored_kw = plant.readings, (plant.battery.soc - site.storage.initial_soc) * 100 / 0.01
    assert [stored_kw, seen["genset_kw"], seen["pv_kw"], seen["load_shed_kw"]] == pytest.approx(expected, abs=1e-6)
    assert seen["pv_kw"] + seen["genset_kw"] + seen["battery_kw"] == pytest.approx(seen["load_kw"])
    assert seen["curtailed_kw"] == pytest.approx(sun_kw - seen["pv_kw"])


def test_a_full_battery_holds_back_its_dc_array_before_the_frequency_cuts_the_ac_one():
    arrays = [{"name": "roof", "rated_kw": 20}, DC_PV]
    plant = Plant(make_site(battery=SMALL_INVERTER | {"initial_soc": 1}, pv=arrays))
    plant.step(60, conditions(6, 30) | {"roof_kw": 10})
    assert [plant.readings[name] for name in ("roof_kw", "pv_kw", "battery_kw")] == pytest.approx([6, 0, 0])


@pytest.mark.parametrize(("chemistry", "hours"), [("lead-acid", 2.4), ("lfp", 0.844)])
def test_charging_slows_near_full_and_still_ends(chemistry, hours):
    """Lead-acid: ln(0.22 / 0.02) hours. LFP: 0.172 at 0.3 C, and then 0.1 ln(0.03 / 0.002) hours."""
    plant = Plant(make_site(battery=LOSSLESS | {"chemistry": chemistry, "initial_soc": 0.8}))
    minutes = 0
    while plant.battery.soc < 1 - 1e-9:
        plant.step(60, conditions(0, 30))
        minutes += 1
    assert minutes / 60 == pytest.approx(hours, abs=0.05)
