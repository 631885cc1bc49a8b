"""Loading a genset, and limits that outlast a crash, on the vendors' plants and through the real writers."""

import math
import random

import pytest

from service.control.causes import Cause
from tests.support.sites import METER_ERROR, make_site
from tests.support.stepped import RealisticIsland, VendorIsland
from tests.support.vendors import URL, vendor_site

ENGINE = {"min_load": 0.3}
CHARGE_LIMIT = "battery_charge_limit_kw"
FIRST_RELEASE = {"victron-gx": ["load", "pv", "battery", "genset"], "victron-generator": ["genset"]}
WITH_INPUT_LIMIT = FIRST_RELEASE | {"victron-vebus": ["genset"]}
WITH_BMS = FIRST_RELEASE | {"victron-battery": ["battery"]}


def site_with(devices, ignore=(), **tables):
    entries = [
        {"name": profile, "profile": profile, "url": URL, "unit": unit, "assets": assets}
        for unit, (profile, assets) in enumerate(devices.items(), 1)
    ]
    entries[0]["ignore"] = list(ignore)
    return make_site(device=entries, genset=ENGINE, **tables)


def writes(island, series):
    return sum(count for (_, name), count in island.bus.writes.items() if name == series)


def near(power_kw):
    return pytest.approx(power_kw, rel=3 * METER_ERROR)


def test_with_dc_solar_and_only_the_shared_limit_a_genset_runs_flat_out_and_the_sun_flows(database):
    island = VendorIsland(site_with(FIRST_RELEASE), database, step_s=5, load_kw=14, pv_kw=8)
    island.plan(genset_kw=8)
    now = island.run(300)
    assert (now["pv_kw"], now["genset_kw"], writes(island, CHARGE_LIMIT)) == (8, near(20), 0)
    state = island.service.control.planner_state()
    assert (state["genset_controllable"], state["pv_dc_coupled"]) == (0, 1)
    island.weather["pv_kw"] = 0  # a cloud takes from the charging, which says nothing about the engine
    island.plan(genset_kw=20)
    island.run(120)
    assert not island.service.alarms.active


@pytest.mark.parametrize(
    ("site", "lever"),
    [
        (site_with(WITH_INPUT_LIMIT), "genset_limit_kw"),
        (vendor_site("deye", genset=ENGINE), "genset_limit_kw"),
        (
            site_with({"deye-three-phase": FIRST_RELEASE["victron-gx"]}, ["genset_limit_kw"]),
            "battery_ac_charge_limit_kw",
        ),
    ],
    ids=["victron", "deye", "deye without its power cap"],
)
def test_a_genset_is_loaded_by_a_lever_that_leaves_the_sun_alone_and_the_lever_is_handed_back(database, site, lever):
    island = VendorIsland(site, database, step_s=5, load_kw=4, pv_kw=8)
    island.plan(genset_kw=15)
    now = island.run(300)
    assert (now["genset_kw"], now["pv_kw"]) == (near(15), 8)
    assert island.service.control.setpoints[lever].cause == Cause.LOADING_GENSET
    island.plan(genset_kw=0)
    island.run(1200)
    assert island.plant.setpoints[lever] >= 19.5
    assert (writes(island, lever), writes(island, CHARGE_LIMIT)) == (2, 0)


async def test_the_shared_limit_loads_a_genset_once_the_sun_has_shown_to_be_ac_coupled(database):
    site = site_with(FIRST_RELEASE)
    island = VendorIsland(site_with(FIRST_RELEASE, pv={"coupling": "ac"}), database, step_s=10, load_kw=10, pv_kw=8)
    island.site = island.site.model_copy(update={"pv": site.pv})  # the plant knows, but the site file does not say
    island.restart()
    island.run(660)
    await island.service.journal.flush()
    island.restart()
    island.plan(genset_kw=14)
    assert island.run(300)["genset_kw"] == near(14)


def test_a_cap_is_not_learnt_as_a_weak_genset_and_is_lifted_when_the_battery_cannot_help(database):
    island = VendorIsland(site_with(WITH_INPUT_LIMIT), database, step_s=2, load_kw=16)
    island.service.operator.override("genset_kw", 10, 3600, "test")
    now = island.run(240)
    assert (now["genset_kw"], now["battery_kw"]) == (near(10), near(6))
    assert not island.service.alarms.active
    island.plant.battery.soc = 0.2
    island.until(lambda: island.plant.readings["genset_kw"] > 19, within_s=8)


def test_a_cap_that_a_crash_may_leave_behind_lets_the_genset_carry_the_evening(database):
    island = VendorIsland(site_with(WITH_INPUT_LIMIT), database, step_s=5, load_kw=4)
    island.plan(genset_kw=7, load_kw=13)
    island.run(60)
    assert island.plant.setpoints["genset_limit_kw"] == near(1.25 * 13)


def test_a_flash_budget_outlasts_a_day_of_a_running_genset_and_a_restless_load(database):
    devices = {"deye-three-phase": FIRST_RELEASE["victron-gx"]}
    island = VendorIsland(site_with(devices, ["genset_limit_kw"], battery={"charge_max_kw": 20}), database, step_s=120)
    island.plan(genset_kw=20)
    dice, lever = random.Random(1), "battery_ac_charge_limit_kw"
    for _ in range(720):
        island.plant.battery.soc, island.weather["load_kw"] = 0.5, dice.uniform(1, 10)
        island.step()
        assert not island.service.alarms.active.keys() & {"write:deye-three-phase"}
    assert 10 < writes(island, lever) <= 66


@pytest.mark.parametrize("vendor", ["victron", "deye", "sunny-island"])
def test_a_crash_with_a_full_battery_or_a_silent_bms_leaves_it_able_to_charge(database, vendor):
    island = VendorIsland(vendor_site(vendor, battery={"chemistry": None}), database, step_s=10, load_kw=4, pv_kw=15)
    island.plant.battery.soc = 0.92
    island.run(300)
    island.faults.silent = {"battery_soc"}
    island.run(300)
    island.plant.battery.soc, island.faults.silent = 0.5, set()
    for _ in range(30):
        island.step_unattended()
    assert island.plant.readings["battery_kw"] < -10
    assert writes(island, CHARGE_LIMIT) == writes(island, "battery_ac_charge_limit_kw") == 0


def test_a_charge_above_the_rating_does_not_tie_a_stored_limit_to_a_bms_that_the_equipment_heeds(database):
    """Sun and genset together pass the rating in the morning. The BMS's taper at noon must not stay after a crash."""
    site = site_with(WITH_BMS, battery={"charge_max_kw": 20})
    island = VendorIsland(site, database, step_s=5, load_kw=2, pv_kw=20)
    true_of, shown_instead = island.plant.shown_by, {"battery_kw": -30, "genset_kw": 12, "battery_charge_max_kw": 60}

    def shown_by(device):
        shown, silent = true_of(device)
        return {**shown, **shown_instead}, silent

    island.plant.shown_by = shown_by
    island.run(120)
    assert island.service.control.setpoints[CHARGE_LIMIT].cause == Cause.RATING
    shown_instead = {"battery_charge_max_kw": 2}
    island.plant.battery.soc, island.faults.charge_max_kw = 0.97, 2
    island.run(600)
    assert island.plant.setpoints[CHARGE_LIMIT] == near(20)


def test_a_genset_stops_at_soc_max_and_the_equipment_ends_the_suns_charge(database):
    island = VendorIsland(site_with(FIRST_RELEASE), database, step_s=15, load_kw=4, pv_kw=12)
    island.plant.battery.soc = 0.8
    island.plan(genset_kw=20)
    island.until(lambda: island.phase() == "running", within_s=200)
    island.until(lambda: island.phase() == "stopped", within_s=1800)
    assert island.plant.battery.soc == pytest.approx(0.89, abs=0.02)
    assert island.run(7200)["battery_soc"] > 0.99


@pytest.mark.parametrize(("setpoint", "least_kw"), [(CHARGE_LIMIT, 3), ("pv_limit_kw", 3)])
def test_an_override_of_0_takes_a_stored_limit_only_to_its_floor(database, setpoint, least_kw):
    island = VendorIsland(vendor_site("deye"), database, step_s=5, pv_kw=20)
    island.service.operator.override(setpoint, 0, 60, "test")
    island.run(30)
    assert island.plant.setpoints[setpoint] == near(least_kw)
    island.run(60)
    assert island.plant.setpoints[setpoint] > 28


def test_frozen_cells_take_a_stored_limit_to_0_until_they_have_thawed(database):
    island = VendorIsland(site_with(WITH_BMS), database, step_s=5, load_kw=2, pv_kw=20)
    true_of = island.plant.shown_by
    cell_c = -7

    def shown_by(device):
        shown, silent = true_of(device)
        return {**shown, "battery_cell_c": cell_c}, silent

    island.plant.shown_by = shown_by
    assert island.run(20)["battery_dc_kw"] >= -0.01
    cell_c = 5
    assert island.run(20)["battery_kw"] < -15
    assert island.plant.setpoints[CHARGE_LIMIT] in (30, math.inf)


@pytest.mark.parametrize("heeded", [True, False])
def test_a_bms_that_forbids_charging_is_obeyed_by_the_equipment_or_else_by_gridhelm(database, heeded):
    island = VendorIsland(site_with(WITH_BMS), database, step_s=5, load_kw=2, pv_kw=20)
    island.run(20)
    true_of = island.plant.shown_by

    def shown_by(device):
        shown, silent = true_of(device)
        return {**shown, "battery_charge_max_kw": 0}, silent

    island.plant.shown_by = shown_by
    island.faults.charge_max_kw = 0 if heeded else math.inf
    assert island.run(70)["battery_dc_kw"] >= -0.01
    assert island.run(600)["battery_dc_kw"] >= -0.01
    assert writes(island, CHARGE_LIMIT) == (0 if heeded else 1)
    assert not island.alarm("implausible:battery_charge_max_kw")


@pytest.mark.parametrize(("coupling", "starts"), [("dc", 1), ("ac", 0)])
def test_dc_solar_takes_no_load_off_the_inverter(database, coupling, starts):
    site = make_site(pv={"rated_kw": 60, "coupling": coupling}, genset=ENGINE)
    island = RealisticIsland(site, database, step_s=5, load_kw=29, pv_kw=40)
    island.plan()
    island.run(200)
    assert island.plant.totals.genset_starts == starts  # 1.1 x 29 kW is more than the inverter's 30
    if starts:
        island.weather["load_kw"] = 42
        assert island.run(300)["genset_kw"] >= 12 * (1 - METER_ERROR)
    assert island.plant.blackouts == []


def test_a_feeder_is_shed_when_the_inverter_is_overloaded_in_full_dc_sun(database):
    loads = [{"name": "clinic", "lost_load_cost_per_kwh": 50}, {"name": "mill", "lost_load_cost_per_kwh": 1}]
    site = make_site(pv={"rated_kw": 60, "coupling": "dc"}, genset=[], load=loads)
    island = RealisticIsland(site, database, clinic_kw=20, mill_kw=14, pv_kw=50)
    now = island.run(400)
    assert (now["clinic_kw"], now["mill_kw"], island.plant.blackouts) == (20, 0, [])


def test_dc_loads_need_no_inverter_and_do_not_hide_a_blackout(database):
    site = site_with(FIRST_RELEASE, battery={"chemistry": "lfp", "nominal_v": 51.2})
    island = VendorIsland(site, database, load_kw=12, load_dc_kw=2)
    island.plant.rule = None
    island.run(40)
    assert island.service.control.estimate.values["load_kw"] == near(12)
    island.plant.inverter.shutdown, island.plant.inverter.restart_s = "overheated", 3600
    island.until(lambda: island.alarm("blackout"), within_s=15)


async def test_a_genset_that_the_installer_has_capped_is_planned_so_and_is_not_called_weak(database):
    island = VendorIsland(site_with(WITH_INPUT_LIMIT), database, step_s=5, load_kw=18)
    vebus = island.devices[-1]
    island.run(5)
    await island.bus.write(vebus, "genset_limit_kw", 15 / 690)  # three phases of 230 V
    island.run(70)
    island.plan(genset_kw=20)
    assert island.run(300)["genset_kw"] == near(15)
    assert island.service.control.planner_state()["genset_capacity_kw"] == near(15)
    assert (island.service.alarms.active, writes(island, "genset_limit_kw")) == ({}, 1)


def test_a_stored_pv_limit_trims_ac_solar_for_a_genset_but_not_for_a_full_battery(database):
    devices = {"victron-gx": ["load", "battery", "genset"], "victron-generator": ["genset"], "huawei-sun2000": ["pv"]}
    island = VendorIsland(site_with(devices), database, step_s=5, load_kw=12, pv_kw=28)
    island.plant.battery.soc = 0.92
    island.run(120)
    assert writes(island, "pv_limit_kw") == 0
    island.plant.battery.soc, island.faults.charge_max_kw, island.faults.silent = 0.5, 3, {"battery_soc"}
    island.run(300)
    lowest_kw = min(island.run(10)["genset_kw"] for _ in range(100))
    assert (lowest_kw > 0.9 * 6, island.plant.setpoints["pv_limit_kw"] >= 3) == (True, True)
    island.faults.silent = set()
    island.until(lambda: island.plant.setpoints["pv_limit_kw"] > 29, within_s=900)
    assert writes(island, "pv_limit_kw") <= 6
