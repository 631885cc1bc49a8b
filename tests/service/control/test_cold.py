"""Frozen cells and the heater, on the realistic plant."""

import pytest

from tests.support.sites import THERMAL, make_site
from tests.support.stepped import RealisticIsland

HEATED = THERMAL | {"heating_max_kw": 2, "min_c": 5}


def frozen(database, battery, without=()):
    island = RealisticIsland(make_site(battery=battery), database, without, step_s=10, pv_kw=30, ambient_c=-7)
    island.plant.battery.cell_c = island.plant.battery.enclosure_c = -7
    island.run(20)
    return island


@pytest.mark.parametrize("without", [[], ["set battery_charge_limit_kw"], ["set pv_limit_kw"]])
@pytest.mark.parametrize("battery", [{}, {"chemistry": "nmc"}, {"thermal": THERMAL}])
async def test_frozen_lithium_cells_are_not_charged_even_on_request(database, battery, without):
    island = frozen(database, battery, without)
    island.service.operator.override("battery_kw", -20, 3600, "test")
    assert min(island.run(10)["battery_dc_kw"] for _ in range(60)) > -0.5
    assert "too cold" in island.alarm("cold_cells")


@pytest.mark.parametrize("battery", [{"chemistry": "lead-acid"}, {"min_charge_c": -10}])
async def test_cells_that_bear_the_cold_are_charged(database, battery):
    assert frozen(database, battery).run(60)["battery_kw"] == pytest.approx(-20, abs=0.5)


async def test_frozen_cells_stay_uncharged_when_their_sensor_falls_silent(database):
    island = frozen(database, {})
    island.faults.silent = {"battery_cell_c"}
    assert island.run(600)["battery_dc_kw"] > -0.5


async def test_the_heater_thaws_the_cells_whatever_the_operator_says_and_then_they_are_charged(database):
    island = frozen(database, {"thermal": HEATED})
    island.service.operator.override("cooling_kw", 1.5, 86400, "test")
    assert [island.run(20)[name] for name in ("heating_kw", "cooling_kw")] == [2, 0]
    island.until(lambda: island.plant.readings["battery_kw"] < -10, within_s=3 * 3600)
    assert island.plant.battery.cell_c > 0


@pytest.mark.parametrize(
    ("cell_c", "planned_kw", "heating_kw"), [(15, 1.2, 1.2), (15, None, 0), (7.625, None, 1), (27, 2, 0)]
)
async def test_the_heater_follows_the_plan_or_a_thermostat_within_the_band(database, cell_c, planned_kw, heating_kw):
    island = RealisticIsland(make_site(battery={"thermal": HEATED}), database)
    island.plant.battery.cell_c = island.plant.battery.enclosure_c = cell_c
    if planned_kw:
        island.plan(heating_kw=planned_kw)
    assert island.run(3)["heating_kw"] == pytest.approx(heating_kw, abs=0.02)
