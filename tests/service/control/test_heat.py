"""Hot cells, with the controller and the simulated plant in closed loop."""

import pytest

from service.backtest.engine import simulate
from service.backtest.mpc import Mpc
from service.backtest.reliability import Audited
from service.control.signals import Snapshot
from service.control.thermal import thermal_setpoints
from simulator.battery import SimulatedBattery
from tests.support.backtests import DAY, made_up, period_of
from tests.support.sites import MIDNIGHT, THERMAL, make_site
from tests.support.stepped import Island, RealisticIsland, VendorIsland
from tests.support.vendors import vendor_site

# The cells are poorly coupled to their air: a kilowatt of heat puts them 4 K above it.
RACK = THERMAL | {"cell_conductance_w_per_k": 250, "min_c": 15, "max_c": 27, "initial_c": 26}


@pytest.mark.parametrize("seconds", [900, 3600])
@pytest.mark.parametrize("power_kw", [-20, 12])
def test_the_cooling_ends_the_look_ahead_with_the_cells_half_a_kelvin_inside_their_band(seconds, power_kw):
    spec = make_site(battery={"thermal": RACK}).storage
    battery = SimulatedBattery(spec, (0, 1))
    values = {"battery_cell_c": 26, "battery_enclosure_c": 26, "battery_kw": power_kw, "ambient_c": 30}
    planned = {"battery_kw": 0, "cooling_kw": 0, "ambient_c": 20}
    cooling = thermal_setpoints(spec, Snapshot(MIDNIGHT, 0, values, seconds), planned, reacts=True)["cooling_kw"]
    for _ in range(seconds // 5):
        battery.step(5, power_kw, cooling.value, 30)
    assert battery.cell_c == pytest.approx(26.5, abs=0.01)


def test_with_no_sensor_on_the_air_the_cooling_still_holds_the_band():
    spec = make_site(battery={"thermal": RACK}).storage
    battery, hottest_c = SimulatedBattery(spec, (0, 1)), 0.0
    for minute in range(180):
        values = {"battery_cell_c": round(battery.cell_c, 1), "battery_kw": -12, "ambient_c": 30}
        snapshot = Snapshot(MIDNIGHT, 60 * minute, values, 300)
        planned = {"battery_kw": 0, "cooling_kw": 0, "ambient_c": 20}
        battery.step(60, -12, thermal_setpoints(spec, snapshot, planned, reacts=True)["cooling_kw"].value, 30)
        hottest_c = max(hottest_c, battery.cell_c)
    assert 26.4 < battery.cell_c <= hottest_c < 27


def test_a_temperature_that_plans_promise_holds_when_they_are_replayed():
    genset = {"min_load": 0.3, "idle_fuel_l_per_hour": 0.7, "start_cost": 1}
    site = make_site(risk={"recourse": True}, planning={"horizon_hours": 12}, battery={"thermal": RACK}, genset=genset)
    period = period_of(site, made_up(site, 12), MIDNIGHT + 10 * DAY)
    audited = Audited(Mpc(site, period.past), period)
    simulate(period, audited)
    promised = audited.limits["temperature"].promised
    assert promised.plans >= 30
    assert promised.share_held >= 0.93


@pytest.mark.parametrize(("load_kw", "pv_kw", "battery_kw"), [(5, 30, -5.6), (15, 0, 5.3)])
def test_the_batterys_power_yields_to_air_that_is_hotter_than_planned(database, load_kw, pv_kw, battery_kw):
    """With the air at 30 °C, 500 W of cooling and cells at 26.75 °C, 281 W of heat can leave them."""
    site = make_site(battery={"thermal": RACK | {"cooling_max_kw": 0.2, "initial_c": 26.7}, "initial_soc": 0.55})
    island = Island(site, database, step_s=60, load_kw=load_kw, pv_kw=pv_kw, ambient_c=30)
    island.plan(
        battery_charge_cap_kw=30, battery_cell_cap_c=26.75, battery_reserve_soc=0.2, unplanned_start_kw=0, ambient_c=20
    )
    assert max(island.run(60)["battery_cell_c"] for _ in range(120)) < 27
    assert island.plant.readings["battery_kw"] == pytest.approx(battery_kw, abs=0.3)


CAPS = {"battery_charge_cap_kw": 6, "battery_discharge_cap_kw": 4}


@pytest.mark.parametrize("without", [[], ["set battery_charge_limit_kw"], ["set pv_limit_kw"]])
def test_a_plans_cap_slows_the_charging_by_whichever_lever_there_is(database, without):
    island = RealisticIsland(make_site(), database, without, step_s=5, pv_kw=30)
    island.plan(**CAPS)
    assert island.run(120)["battery_kw"] == pytest.approx(-6, abs=1)
    assert island.service.control.planner_state()["battery_least_charge_limit_kw"] == 0


def test_with_neither_lever_the_planner_counts_on_no_cap(database):
    island = RealisticIsland(make_site(), database, ["set battery_charge_limit_kw", "set pv_limit_kw"])
    island.run(5)
    assert island.service.control.planner_state()["battery_least_charge_limit_kw"] == 30


def test_a_stored_charge_limit_takes_the_cap_down_to_its_floor_and_is_given_back(database):
    island = VendorIsland(vendor_site("victron"), database, step_s=10, pv_kw=30)
    island.plan(battery_charge_cap_kw=1)
    assert island.run(120)["battery_dc_kw"] == pytest.approx(-3, abs=0.5)
    assert island.service.control.planner_state()["battery_least_charge_limit_kw"] == 3
    island.plan()
    assert island.run(120)["battery_dc_kw"] < -15


@pytest.mark.parametrize(("load_kw", "overrides", "genset_kw"), [(15, {}, 11), (28, {}, 20), (15, {"genset_kw": 0}, 0)])
def test_a_cap_on_discharging_hands_load_to_a_genset_but_yields_to_the_lights_and_the_operator(
    database, load_kw, overrides, genset_kw
):
    island = RealisticIsland(make_site(), database, step_s=5, load_kw=load_kw)
    island.plan(**CAPS)
    for name, value in overrides.items():
        island.service.operator.override(name, value, 3600, "test")
    now = island.run(300)
    assert (now["genset_kw"], now["load_kw"]) == pytest.approx((genset_kw, load_kw), abs=1)
