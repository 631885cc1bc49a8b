from datetime import timedelta

import numpy as np
import pytest

from simulator.plant import Plant
from simulator.weather import MadeUpWeather, record
from tests.support.sites import EVERY_SUPPLY, LOSSLESS, MIDNIGHT, WEAK_GRID, make_site


def plant_at(soc):
    return Plant(make_site(battery=LOSSLESS | {"initial_soc": soc}, **EVERY_SUPPLY))


def conditions(load_kw, wind_kw, grid_on=1):
    return {
        "load_kw": load_kw,
        "wind_kw": wind_kw,
        "grid_on": grid_on,
        "pv_kw": 0,
        "ambient_c": 9,
        "irradiance_w_m2": 0,
    }


@pytest.mark.parametrize(
    ("soc", "weather", "setpoints", "expected"),
    [
        # battery, grid, hydrogen, wind, shed
        (0.5, (10, 0), {}, (10, 0, 0, 0, 0)),
        (0.5, (10, 0), {"grid_kw": 14}, (-4, 14, 0, 0, 0)),
        (0.5, (10, 0), {"grid_kw": 99}, (-5, 15, 0, 0, 0)),
        (0.5, (10, 0), {"battery_kw": 3}, (3, 7, 0, 0, 0)),
        (0.5, (10, 0), {"battery_kw": -20}, (-5, 15, 0, 0, 0)),
        (0.5, (10, 0, 0), {"battery_kw": -20}, (10, 0, 0, 0, 0)),
        (0.5, (10, 0, 0), {"grid_kw": 14}, (10, 0, 0, 0, 0)),
        (0.15, (20, 0), {}, (0, 15, 0, 0, 5)),
        (0.15, (10, 0), {"hydrogen_kw": -12}, (0, 15, -5, 0, 0)),
        (1.0, (10, 40), {"hydrogen_kw": -99}, (0, -8, -12, 30, 0)),
        (1.0, (10, 16), {"hydrogen_kw": 6}, (0, -8, 2, 16, 0)),
        (0.5, (10, 40), {"wind_limit_kw": 15}, (-5, 0, 0, 15, 0)),
    ],
)
def test_the_site_balances(soc, weather, setpoints, expected):
    plant = plant_at(soc)
    plant.fit(setpoints)
    plant.setpoints |= setpoints
    plant.step(60, conditions(*weather))
    names = ("battery_kw", "grid_kw", "hydrogen_kw", "wind_kw", "load_shed_kw")
    assert [plant.readings[name] for name in names] == pytest.approx(expected, abs=1e-6)


def test_hydrogen_loses_on_the_way_in_and_on_the_way_out():
    plant, kwh = plant_at(0.5), []
    for power_kw in (-10, 5):
        plant.setpoints["hydrogen_kw"] = power_kw
        plant.step(3600, conditions(10, 10))
        kwh.append(1000 * plant.readings["hydrogen_soc"])
    assert kwh == pytest.approx([500 + 6.4, 506.4 - 10])


def test_faults_take_away_the_grid_and_the_fuel_cell():
    plant = plant_at(0.5)
    plant.setpoints |= {"grid_kw": 4, "hydrogen_kw": 6}
    plant.faults.grid_lost, plant.faults.tripped = True, {"hydrogen"}
    plant.step(1, conditions(10, 0))
    assert [plant.readings[name] for name in ("grid_on", "hydrogen_fault", "battery_kw")] == [0, 1, 10]


def test_a_made_up_year_has_lulls_storms_and_the_sites_outages():
    grid = WEAK_GRID | {"outage": {"daily_probability": 0.5, "duration_hours": 3}}
    year = record(MadeUpWeather(make_site(**EVERY_SUPPLY | {"grid": grid})), MIDNIGHT, timedelta(hours=1), 8760).series
    assert (min(year["wind_kw"]), max(year["wind_kw"])) == (0, 60)
    assert 0.2 < np.mean(year["wind_kw"]) / 60 < 0.4
    assert 1 - np.mean(year["grid_on"]) == pytest.approx(0.5 * 3 / 24, rel=0.2)


def test_a_further_battery_has_its_simulated_capacity():
    battery = LOSSLESS | {"capacity_kwh": 100, "charge_max_kw": 30, "discharge_max_kw": 30}
    plant = Plant(make_site(battery=[battery, battery | {"name": "old", "simulated_capacity": 0.5}]))
    plant.setpoints["old_kw"] = 10
    plant.step(3600, conditions(10, 0))
    assert plant.readings["old_soc"] == pytest.approx(0.5 - 10 / 50)
