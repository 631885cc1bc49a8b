"""Faults that meet on the realistic plant, where the meters leave in doubt what has happened."""

import pytest

from tests.support.sites import THERMAL, make_site
from tests.support.stepped import POWER_ONLY, RealisticIsland

ENGINE = {"rated_kw": 25, "min_load": 0.3, "cost_per_kwh": 0.5}
SMALL = ENGINE | {"name": "small", "rated_kw": 10, "cost_per_kwh": 0.4}
FEEDERS = [{"name": name, "lost_load_cost_per_kwh": cost} for name, cost in (("mill", 1), ("clinic", 50), ("homes", 5))]
VILLAGE = make_site(genset=ENGINE, load=FEEDERS)
COOLED = make_site(genset=ENGINE, battery={"thermal": THERMAL})
SWITCHED = make_site(genset=[one | {"changeover": "switch"} for one in (SMALL, ENGINE)], load=FEEDERS)


def opened(island):
    return {load.name for load in island.site.load if not island.plant.setpoints[load.series("on")]}


async def blackouts_seen(island):
    return sum("dead" in event and not event.startswith("Alarm") for event in await island.events())


def on_the_genset_alone(site, database, **conditions):
    island = RealisticIsland(site, database, POWER_ONLY, step_s=10, **conditions)
    island.plan(genset_kw=10)
    island.run(200)
    island.faults.battery_out = True
    island.run(100)
    return island


async def test_a_demand_that_fades_away_from_a_genset_without_a_battery_is_no_blackout(database):
    island = on_the_genset_alone(VILLAGE, database, clinic_kw=4, homes_kw=5, mill_kw=5)
    for share in range(29, -1, -1):
        island.weather |= {"clinic_kw": 4 * share / 30, "homes_kw": 5 * share / 30, "mill_kw": 5 * share / 30}
        island.step()
    island.run(600)
    assert (await blackouts_seen(island), opened(island)) == (0, set())


async def test_the_end_of_the_cooling_is_no_blackout_on_a_genset_without_a_battery(database):
    island = on_the_genset_alone(COOLED, database, load_kw=0)
    island.service.operator.override("cooling_kw", 0.4, 120, "test")
    island.run(300)
    assert await blackouts_seen(island) == 0


async def test_a_battery_that_drops_out_at_no_demand_is_a_blackout_though_a_panel_is_silent(database):
    site = make_site(genset=[ENGINE, SMALL], battery={"thermal": THERMAL})
    island = RealisticIsland(site, database, POWER_ONLY, step_s=5, load_kw=0)
    island.asleep.add("small-panel")
    island.service.operator.override("cooling_kw", 1.5, 600, "test")
    island.plan()
    island.run(120)
    island.faults.battery_out = True
    island.until(lambda: island.alarm("blackout"), within_s=15)


async def test_the_cooling_shows_that_the_bus_is_back_where_nothing_else_draws(database):
    island = RealisticIsland(COOLED, database, POWER_ONLY, step_s=5, load_kw=0)
    island.plan()
    island.run(120)
    island.faults.battery_out = True
    island.until(lambda: island.alarm("blackout"), within_s=15)
    island.until(lambda: island.plant.bus_live, within_s=180)
    island.until(lambda: not island.alarm("blackout"), within_s=20)
    island.run(1800)
    assert (island.alarm("blackout"), len(island.plant.blackouts), island.plant.totals.genset_starts) == ("", 1, 1)


@pytest.mark.parametrize("silent", [set(), {"battery-bms"}], ids=["BMS heard", "BMS silent"])
async def test_a_feeder_that_trips_the_bus_between_two_polls_is_blamed_and_the_battery_is_not(database, silent):
    site = make_site(genset=SMALL, load=FEEDERS)
    island = RealisticIsland(site, database, POWER_ONLY, step_s=10, clinic_kw=6, homes_kw=8, mill_kw=2)
    island.plan(small_kw=10)
    island.run(200)
    island.asleep |= silent
    island.weather["mill_kw"] = 40
    island.until(lambda: island.plant.blackouts, within_s=60)
    island.weather["mill_kw"] = 90
    island.run(2400)
    assert (opened(island), island.alarm("soc_doubted")) == ({"mill"}, "")
    assert len(island.plant.blackouts) <= 2


async def test_the_other_feeders_are_back_within_three_minutes_of_a_failed_trial(database):
    site = make_site(genset=SMALL, load=FEEDERS)
    island = RealisticIsland(site, database, POWER_ONLY, step_s=10, clinic_kw=6, homes_kw=8, mill_kw=2)
    island.plan(small_kw=10)
    island.run(200)
    island.weather["mill_kw"] = 40
    island.until(lambda: island.plant.blackouts, within_s=60)
    island.weather["mill_kw"] = 90
    island.until(lambda: len(island.plant.blackouts) == 2, within_s=300)
    island.plant.gensets["small"].connect_s = 20  # so that the genset ends the blackout, and not the battery
    island.run(210)
    assert opened(island) == {"mill"}


async def test_a_demand_that_trips_a_genset_whose_panel_is_silent_shows_by_the_cooling(database):
    site = make_site(genset=[one | {"changeover": "switch"} for one in (SMALL, ENGINE)], battery={"thermal": THERMAL})
    island = RealisticIsland(site, database, POWER_ONLY, step_s=10, load_kw=0)
    island.service.operator.override("cooling_kw", 0.4, 3600, "test")
    island.plan(small_kw=8)
    island.run(200)
    island.asleep.add("small-panel")
    island.run(60)
    island.faults.battery_out = True
    island.run(40)
    assert not island.alarm("blackout")
    island.weather["load_kw"] = 30
    island.until(lambda: island.alarm("blackout"), within_s=30)


async def test_a_battery_that_gives_power_after_a_trip_is_counted_on_though_its_bms_is_silent(database):
    site = make_site(genset=SMALL, load=FEEDERS)
    island = RealisticIsland(site, database, POWER_ONLY, step_s=10, clinic_kw=6, homes_kw=8, mill_kw=2)
    island.asleep.add("battery-bms")
    island.run(200)
    island.weather["mill_kw"] = 90
    island.run(1800)
    assert (opened(island), island.alarm("derated:small")) == ({"mill"}, "")


async def test_a_battery_that_comes_back_while_its_bms_is_silent_is_counted_on_once_it_gives_power(database):
    island = on_the_genset_alone(VILLAGE, database, clinic_kw=6, homes_kw=8, mill_kw=2)
    island.asleep.add("battery-bms")
    island.run(60)
    island.faults.battery_out, island.faults.genset["genset"].tripped = False, True
    island.run(300)
    assert island.plant.totals.unserved_kwh == 0


async def test_a_feeder_that_trips_the_only_source_unseen_is_not_tried_again_and_again(database):
    island = on_the_genset_alone(VILLAGE, database, clinic_kw=3, homes_kw=3, mill_kw=1)
    island.weather["mill_kw"] = 200
    island.run(2400)
    assert (opened(island), len(island.plant.blackouts)) == ({"mill"}, 2)


async def test_without_a_plan_a_feeder_that_drew_far_more_than_usual_is_tried_again_within_two_hours(database):
    island = RealisticIsland(VILLAGE, database, step_s=20, clinic_kw=3, homes_kw=8, mill_kw=3)
    island.run(600)
    island.weather["mill_kw"] = 45
    island.run(600)
    island.faults.discharge_max_kw, island.weather["mill_kw"] = 0.0, 45
    island.until(lambda: opened(island) == {"mill"} and island.plant.bus_live, within_s=900)
    island.weather["mill_kw"] = 3
    island.until(lambda: not opened(island), within_s=2 * 3600)


async def test_charge_that_the_soc_could_not_show_keeps_the_feeders_on_below_an_old_cut_off(database):
    island = RealisticIsland(VILLAGE, database, POWER_ONLY, step_s=10, clinic_kw=3, homes_kw=8, mill_kw=4)
    island.run(30)
    island.read_soc_as(0.95, truly=0.0)
    island.until(lambda: island.alarm("soc_doubted"), within_s=60)
    island.clock.step_s, island.weather["pv_kw"] = 30, 30
    island.until(lambda: island.plant.battery.soc > 0.8, within_s=8 * 3600)
    island.faults.genset["genset"].tripped, island.weather["pv_kw"] = True, 0
    island.until(lambda: opened(island), within_s=8 * 3600)
    assert (0.02 < island.plant.battery.soc < 0.1, len(island.plant.blackouts)) == (True, 1)


async def test_a_bank_that_is_already_full_shows_it_beside_a_genset_that_has_given_more(database):
    island = RealisticIsland(make_site(genset=ENGINE, battery={"chemistry": "lfp"}), database, POWER_ONLY, step_s=20)
    island.plant.bank.reports_taper = False
    island.plan(genset_kw=25)
    island.run(300)
    island.weather["load_kw"] = 30
    island.run(100)
    island.read_soc_as(1.0, truly=1.0)
    island.weather["load_kw"] = 15
    island.until(lambda: island.service.control.estimate.battery.full, within_s=2400)


async def test_a_genset_that_is_run_by_hand_behind_the_switch_relieves_no_other(database):
    site = make_site(genset=[SMALL, ENGINE])
    island = RealisticIsland(site, database, POWER_ONLY, step_s=5, load_kw=3)
    for engine in island.plant.gensets.values():
        engine.changeover = "switch"
    island.plan(small_kw=8)
    island.run(200)
    island.plan(small_kw=8, genset_kw=10)
    island.until(lambda: island.alarm("changeover:small"), within_s=600)
    island.plan(small_kw=8)
    island.until(lambda: island.plant.readings["small_kw"] and not island.plant.readings["genset_on"], within_s=1800)
    island.faults.battery_out, island.faults.genset["genset"].by_hand = True, True
    island.plan()
    island.run(3600)
    assert island.plant.blackouts == []


async def test_a_genset_that_is_run_by_hand_behind_the_switch_relieves_no_other_at_no_demand(database):
    island = RealisticIsland(SWITCHED, database, step_s=5, clinic_kw=0, homes_kw=0, mill_kw=0)
    island.plan(genset_kw=15)
    island.run(200)
    island.faults.genset["small"].by_hand = True
    island.run(300)
    island.faults.battery_out = True
    island.run(600)
    assert island.plant.blackouts == []


async def test_the_last_of_the_battery_bridges_a_move_to_the_larger_genset(database):
    island = RealisticIsland(SWITCHED, database, step_s=5, clinic_kw=3, homes_kw=3, mill_kw=3.5)
    island.plan(small_kw=9.5)
    island.run(200)
    island.read_soc_as(0.2, truly=0.2)
    for _ in range(200):
        island.weather["mill_kw"] += 0.01
        island.step()
    assert (island.plant.totals.unserved_kwh, island.plant.readings["genset_on"]) == (0, 1)


async def test_a_genset_that_was_released_is_not_taken_for_a_weak_one_when_the_bus_dies(database):
    island = RealisticIsland(SWITCHED, database, step_s=5, clinic_kw=5, homes_kw=1, mill_kw=3, pv_kw=3)
    island.plan(small_kw=8)
    island.run(200)
    island.faults.battery_out, island.weather["mill_kw"] = True, 8
    island.until(lambda: island.phase("small") == "cooling_down", within_s=900)
    island.run(45)
    island.weather["clinic_kw"] = 6.5
    island.until(lambda: island.plant.readings["genset_kw"] and not opened(island), within_s=1500)
    assert island.alarm("derated:small") == ""
