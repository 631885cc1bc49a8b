import pytest

from simulator.plant import Plant
from tests.support.sites import LOSSLESS, make_site

GRID = {"import_max_kw": 15, "export_max_kw": 8, "import_price": 0.2}
TANK = {"capacity_kwh": 1000, "charge_max_kw": 12, "discharge_max_kw": 6}


def plant_at(soc):
    return Plant(
        make_site(battery=LOSSLESS | {"initial_soc": soc}, grid=GRID, hydrogen=[TANK], wind=[{"rated_kw": 60}])
    )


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
