"""Gensets on the realistic plant: run by hand, slow to connect, weak, exclusive, and driven backwards."""

import pytest

from service.control.causes import Cause
from simulator.realistic.meters import Meter
from tests.support.sites import make_site
from tests.support.stepped import POWER_ONLY, RealisticIsland

ENGINE = {"rated_kw": 25, "min_load": 0.3, "cost_per_kwh": 0.5}
SPARE = ENGINE | {"name": "spare", "cost_per_kwh": 0.7}
SITE = make_site(genset=ENGINE)
FEEDERS = [{"name": name, "lost_load_cost_per_kwh": cost} for name, cost in (("mill", 1), ("clinic", 50), ("homes", 5))]
VILLAGE = make_site(genset=ENGINE, load=FEEDERS)
LEVERS = pytest.mark.parametrize("without", [[], ["set genset_kw"]], ids=["power setpoint", "start and stop"])
NO_BMS_LIMITS = ["read battery_charge_max_kw", "read battery_discharge_max_kw"]


def opened(island):
    return {load.name for load in island.site.load if not island.plant.setpoints[load.series("on")]}


def run_by_hand_without_a_battery(database, without=()):
    island = RealisticIsland(VILLAGE, database, without, clinic_kw=2, homes_kw=6, mill_kw=4)
    island.run_by_hand()
    island.plant.meters["genset_kw"] = Meter(gain=0.99)
    island.run(60)
    island.faults.battery_out = True
    return island


@pytest.mark.parametrize("without", [[], POWER_ONLY, ["read genset_kw"], ["read genset_on", "set genset_on"]])
async def test_a_genset_that_is_run_by_hand_keeps_every_feeder_though_its_meter_reads_low(database, without):
    island = run_by_hand_without_a_battery(database, without)
    island.run(300)
    island.weather["homes_kw"] = 14
    island.run(300)
    assert (island.plant.totals.unserved_kwh, opened(island)) == (0, set())


async def test_a_genset_that_its_meter_shows_running_counts_though_its_start_relay_is_open(database):
    island = run_by_hand_without_a_battery(database, ["read genset_auto"])
    shown_by = island.plant.shown_by
    island.plant.shown_by = lambda device: (shown_by(device)[0] | {"genset_on": 0.0}, ())
    island.run(300)
    assert (island.plant.totals.unserved_kwh, opened(island)) == (0, set())


async def test_an_operator_can_switch_a_feeder_but_not_against_a_real_overload(database):
    island = run_by_hand_without_a_battery(database)
    override = island.service.operator.override
    override("homes_on", 0, 60, "test")
    island.run(5)
    assert (opened(island), island.alarm("shed:homes")) == ({"homes"}, "")
    island.run(70)
    assert not opened(island)
    override("mill_on", 1, 3600, "test")
    island.weather["homes_kw"] = 21
    island.run(60)
    assert opened(island) == {"homes"}
    island.weather["mill_kw"] = 28
    island.run(60)
    assert "mill" in opened(island)
    assert island.service.control.setpoints["mill_on"].cause.is_protection


async def test_an_override_closes_a_feeder_that_the_estimate_would_keep_open(database):
    island = run_by_hand_without_a_battery(database)
    island.weather["mill_kw"] = 19
    island.until(lambda: "mill" in opened(island), within_s=30)
    island.weather["mill_kw"] = 4
    island.run(400)
    assert opened(island) == {"mill"}
    island.service.operator.override("mill_on", 1, 600, "test")
    assert island.run(15)["mill_kw"] >= 4


@LEVERS
async def test_a_genset_that_connects_two_minutes_after_it_fires_is_waited_for(database, without):
    island = RealisticIsland(make_site(genset=ENGINE | {"warm_up_s": 120}), database, without)
    island.plant.gensets["genset"].connect_s = 120
    island.read_soc_as(0.2, truly=0.2)
    assert island.run(400)["genset_kw"] > 9
    assert (island.plant.totals.genset_starts, island.plant.blackouts, island.phase()) == (1, [], "running")
    assert not any("skipped" in event or "without giving" in event for event in await island.events())


async def test_the_last_genset_is_tried_again_after_a_lock_out_at_a_pace_that_spares_its_starter(database):
    island = RealisticIsland(SITE, database, step_s=5)
    faults = island.faults.genset["genset"]
    faults.failing_starts = 1000
    island.read_soc_as(0.2, truly=0.2)
    island.run(3600)
    island.run(3600)
    assert 10 <= 1000 - faults.failing_starts <= 14
    faults.failing_starts = 0
    island.until(lambda: island.plant.readings["genset_kw"] > 5, within_s=900)


async def test_a_genset_that_is_locked_out_stays_so_while_another_carries_the_load(database):
    island = RealisticIsland(make_site(genset=[ENGINE, SPARE]), database, step_s=10)
    island.faults.genset["genset"].failing_starts = 1000
    island.plan(genset_kw=15)
    island.read_soc_as(0.2, truly=0.2)
    island.run(7200)
    assert (island.faults.genset["genset"].failing_starts, island.phase()) == (997, "locked_out")


@LEVERS
async def test_a_weak_genset_is_derated_shed_on_and_tried_again_later(database, without):
    island = RealisticIsland(VILLAGE, database, without, step_s=2, clinic_kw=3, homes_kw=11, mill_kw=8)
    island.faults.genset["genset"].weakened_to = 17 / 25
    island.read_soc_as(0.22, truly=0.1)
    island.run(1800)
    assert (opened(island), island.plant.blackouts, island.plant.totals.genset_starts) == ({"mill"}, [], 1)
    assert island.service.control.planner_state()["genset_capacity_kw"] == pytest.approx(17, rel=0.04)
    assert "of its 25 kW" in island.alarm("derated:genset")
    island.faults.genset["genset"].weakened_to, island.clock.step_s = None, 30
    island.run(8 * 3600)
    assert (opened(island), island.alarm("derated:genset"), island.plant.blackouts) == (set(), "", [])


async def test_a_second_genset_makes_up_for_a_weak_one_without_start_after_start(database):
    island = RealisticIsland(make_site(genset=[ENGINE, SPARE]), database, step_s=10, load_kw=22)
    island.faults.genset["genset"].weakened_to = 17 / 25
    island.plan()
    island.read_soc_as(0.21, truly=0.21)
    island.run(7 * 3600)
    assert (island.plant.totals.unserved_kwh, island.plant.totals.genset_starts <= 8) == (0, True)


@pytest.mark.parametrize("without", [[], POWER_ONLY], ids=["frequency", "power alone"])
async def test_a_weak_genset_without_a_battery_ends_up_with_the_feeders_that_it_can_carry(database, without):
    island = RealisticIsland(VILLAGE, database, without, clinic_kw=3, homes_kw=8, mill_kw=3)
    island.faults.genset["genset"].weakened_to = 17 / 25
    island.faults.discharge_max_kw = 5
    island.run(240)
    island.faults.battery_out = True
    island.run(900)
    blackouts, island.weather["mill_kw"] = len(island.plant.blackouts), 11
    island.clock.step_s = 2
    island.run(3600)
    assert (opened(island), island.plant.bus_live) == ({"mill"}, True)
    assert len(island.plant.blackouts) - blackouts <= bool(without)


@pytest.mark.parametrize("stated", [True, False])
async def test_of_two_gensets_behind_a_changeover_switch_one_runs(database, stated):
    switch = {"changeover": "ats"} if stated else {}
    island = RealisticIsland(make_site(genset=[ENGINE | switch, SPARE | switch]), database, step_s=5, load_kw=20)
    for genset in island.plant.gensets.values():
        genset.changeover = "ats"
    island.plan(genset_kw=20, spare_kw=15)
    now = island.run(3600)
    assert sorted([now["genset_on"], now["spare_on"]]) == [0, 1]
    assert island.plant.totals.genset_hours < (1.01 if stated else 1.1)
    assert bool(island.alarm("changeover:spare")) != stated
    assert not island.alarm("genset:spare")


async def test_the_larger_genset_takes_the_changeover_switch_when_the_smaller_is_not_enough(database):
    small, large = ENGINE | {"rated_kw": 10, "changeover": "ats"}, SPARE | {"changeover": "ats"}
    island = RealisticIsland(make_site(genset=[small, large]), database, step_s=5, load_kw=7)
    island.plan()
    island.read_soc_as(0.2, truly=0.2)
    assert [island.run(300)[name] for name in ("genset_on", "spare_on")] == [1, 0]
    island.weather["load_kw"] = 20
    assert [island.run(300)[name] for name in ("genset_on", "spare_on")] == [0, 1]
    assert not island.plant.blackouts


def tapering(database, without):
    """30 kW of PV, 12 kW of load, and a battery that takes 3 kW and does not say so."""
    island = RealisticIsland(SITE, database, [*NO_BMS_LIMITS, *without], load_kw=12)
    island.service.operator.override("genset_kw", 10, 7200, "test")
    island.run(200)
    island.faults.charge_max_kw, island.weather["pv_kw"] = 3, 30
    return island


@LEVERS
@pytest.mark.parametrize("unread", [[], ["read pv_available_kw"], ["read load_kw"], ["read genset_kw"]])
async def test_pv_is_trimmed_until_the_genset_holds_its_minimum_load(database, without, unread):
    island = tapering(database, without + unread)
    island.run(30)
    powers = [island.run(1)["genset_kw"] for _ in range(600)]
    assert min(powers) > 6.2
    assert sum(powers) / len(powers) == pytest.approx(7.5, abs=1)
    assert island.service.control.setpoints["pv_limit_kw"].cause == Cause.GENSET_MINIMUM_LOAD
    assert not island.service.alarms.active


async def test_pv_is_let_go_again_when_the_battery_takes_more(database):
    island = tapering(database, [])
    island.run(120)
    island.faults.charge_max_kw = 30
    assert island.run(600)["pv_kw"] > 25


async def test_a_genset_is_never_driven_backwards_by_connecting_under_full_sun(database):
    island = RealisticIsland(SITE, database, NO_BMS_LIMITS, load_kw=12, pv_kw=30)
    island.faults.charge_max_kw = 3
    island.run(400)
    island.service.operator.override("genset_kw", 10, 7200, "test")
    assert min(island.run(1)["genset_kw"] for _ in range(300)) >= 0
    assert island.plant.readings["genset_kw"] > 6.2


async def test_reverse_power_that_no_lever_ends_has_its_own_alarm_and_stops_the_genset(database):
    island = tapering(database, ["set pv_limit_kw"])
    island.until(lambda: island.alarm("reverse_power:genset"), within_s=10)
    island.until(lambda: not island.plant.readings["genset_on"], within_s=120)
    island.clock.step_s = 10
    island.run(3600)
    assert not any("transformer" in event for event in await island.events())
    assert (island.alarm("reverse_power:genset"), island.plant.totals.genset_starts) == ("", 1)
    island.weather["pv_kw"] = 0
    assert (island.run(300)["genset_kw"] >= 10, island.plant.blackouts) == (True, [])


async def test_no_genset_is_started_into_a_surplus_that_no_lever_can_trim(database):
    island = RealisticIsland(SITE, database, ["set pv_limit_kw", "read pv_available_kw"], step_s=5, pv_kw=30)
    island.faults.silent = {"battery_soc"}
    island.run(600)
    assert island.plant.totals.genset_starts == 0
    island.weather["pv_kw"] = 2
    island.until(lambda: island.plant.setpoints["genset_on"], within_s=10)


async def test_without_a_battery_the_changeover_switch_is_moved_only_for_a_feeder_that_has_long_waited(database):
    small, large = ENGINE | {"rated_kw": 10, "changeover": "ats"}, SPARE | {"changeover": "ats"}
    site = make_site(genset=[small, large], load=FEEDERS)
    island = RealisticIsland(site, database, step_s=2, clinic_kw=3, homes_kw=3, mill_kw=1)
    island.plan(genset_kw=8)
    island.run(200)
    island.faults.battery_out, island.weather["mill_kw"] = True, 4.5
    island.run(600)
    assert (island.plant.blackouts, opened(island)) == ([], {"mill"})
    island.run(420)
    assert opened(island) == set()
    assert (island.run(3600)["spare_on"], len(island.plant.blackouts)) == (1, 1)


async def test_a_move_of_the_changeover_switch_is_called_off_when_the_battery_drops_out(database):
    island = RealisticIsland(
        make_site(genset=[ENGINE | {"changeover": "ats"}, SPARE | {"changeover": "ats"}]), database
    )
    island.clock.step_s = 5
    island.plan(genset_kw=12)
    island.run(1000)
    island.plan(spare_kw=12)
    island.until(lambda: island.phase() == "cooling_down", within_s=20)
    island.run(40)
    island.faults.battery_out = True
    assert (island.run(600)["genset_on"], island.plant.blackouts) == (1, [])


async def test_a_genset_that_runs_dry_under_a_steady_load_is_not_taken_for_a_weak_one(database):
    island = run_by_hand_without_a_battery(database)
    island.weather["homes_kw"] = 12
    island.run(120)
    island.faults.genset["genset"].out_of_fuel = True
    island.run(60)
    assert (bool(island.alarm("blackout")), island.alarm("derated:genset")) == (True, "")


async def test_without_a_battery_a_genset_gives_way_to_another_only_when_that_is_on_the_bus(database):
    island = RealisticIsland(make_site(genset=[ENGINE, SPARE]), database, step_s=5)
    island.plant.gensets["spare"].connect_s = 120
    island.plan(genset_kw=10)
    island.run(1000)
    island.faults.battery_out = True
    island.plan(spare_kw=10)
    now = island.run(600)
    assert (now["genset_on"], now["spare_on"], island.plant.blackouts) == (0, 1, [])


@LEVERS
async def test_a_weak_genset_shows_itself_in_a_black_start_before_a_feeder_too_many_is_closed(database, without):
    island = RealisticIsland(VILLAGE, database, without, clinic_kw=4, homes_kw=9, mill_kw=7)
    island.faults.genset["genset"].weakened_to = 17 / 25
    island.run(30)
    island.read_soc_as(0.4, truly=0.0)
    island.run(420)
    assert (opened(island), len(island.plant.blackouts), bool(island.alarm("derated:genset"))) == ({"mill"}, 1, True)


async def test_an_operator_can_give_a_feeder_the_last_of_the_battery_but_no_more(database):
    island = RealisticIsland(make_site(genset=[], load=FEEDERS), database, step_s=2, clinic_kw=3, homes_kw=6, mill_kw=4)
    island.read_soc_as(0.2, truly=0.2)
    island.until(lambda: len(opened(island)) == 3, within_s=20)
    island.service.operator.override("clinic_on", 1, 7200, "test")
    assert island.run(60)["clinic_on"] == 0
    island.read_soc_as(0.22, truly=0.22)
    assert (island.run(20)["clinic_on"], opened(island)) == (1, {"homes", "mill"})


async def test_when_the_battery_drops_out_the_largest_genset_takes_the_changeover_switch(database):
    small, large = ENGINE | {"rated_kw": 10, "changeover": "ats"}, SPARE | {"changeover": "ats"}
    site = make_site(genset=[small, large], load=FEEDERS)
    island = RealisticIsland(site, database, step_s=2, clinic_kw=3, homes_kw=3, mill_kw=1)
    island.run(30)
    island.faults.battery_out = True
    now = island.run(400)
    assert (now["genset_on"], now["spare_on"], opened(island), len(island.plant.blackouts)) == (0, 1, set(), 1)


async def test_a_weak_genset_whose_panel_has_fallen_silent_stays_derated(database):
    island = RealisticIsland(SITE, database, step_s=5, load_kw=22)
    island.plan(genset_kw=25)
    island.run(200)
    island.asleep, island.faults.genset["genset"].weakened_to = {"genset-panel"}, 17 / 25
    island.run(600)
    assert sum("of its 25 kW" in event for event in await island.events()) == 1
