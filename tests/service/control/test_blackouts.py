"""Dead buses on the realistic plant: seeing them, ending them, and not seeing them where there are none."""

import pytest

from service.control.causes import Cause
from service.store import queries
from tests.support.sites import MIDNIGHT, THERMAL, make_site
from tests.support.stepped import POWER_ONLY, RealisticIsland

ENGINE = {"rated_kw": 25, "min_load": 0.3, "cost_per_kwh": 0.5}
SITE = make_site(genset=ENGINE)
FEEDERS = [{"name": name, "lost_load_cost_per_kwh": cost} for name, cost in (("mill", 1), ("clinic", 50), ("homes", 5))]
VILLAGE = make_site(genset=ENGINE, load=FEEDERS)
METERS = pytest.mark.parametrize("without", [[], POWER_ONLY], ids=["voltages", "power alone"])


def closed(island):
    return {load.name for load in island.site.load if island.plant.setpoints[load.series("on")]}


def cut_off(island, shown):
    """The battery is flat, though its SOC reads `shown`. Returns when the bus has just died."""
    island.read_soc_as(shown, truly=0.5)
    island.run(30)
    island.read_soc_as(shown, truly=0.0)
    island.until(lambda: not island.plant.bus_live, within_s=120)


@METERS
@pytest.mark.parametrize("shown", [0.35, 0.45, 0.88, 1.0])
async def test_a_cut_off_at_any_soc_is_a_blackout_that_starts_the_genset_and_does_not_recur(database, shown, without):
    island = RealisticIsland(SITE, database, without)
    cut_off(island, shown)
    island.until(lambda: island.plant.setpoints["genset_on"], within_s=8)
    assert "flat battery" in island.alarm("blackout")
    assert island.service.control.setpoints["genset_on"].cause == Cause.BLACKOUT
    island.until(lambda: island.plant.bus_live and not island.alarm("blackout"), within_s=180)
    island.clock.step_s = 20
    island.run(8 * 3600)
    assert (len(island.plant.blackouts), bool(island.alarm("soc_doubted"))) == (1, True)


async def test_the_floor_outlasts_a_restart_and_holds_until_the_battery_has_been_full(database):
    island = RealisticIsland(SITE, database, load_kw=5)
    cut_off(island, 0.4)
    island.run(200)
    await island.service.journal.flush()
    island.restart()
    island.clock.step_s, island.weather["pv_kw"] = 30, 30
    island.until(lambda: island.plant.bank.counted_soc >= 0.99, within_s=4 * 3600)
    assert island.plant.battery.soc < 0.7
    assert island.service.control.planner_state()["battery_floor_soc"] == pytest.approx(0.5)
    island.until(lambda: not island.alarm("soc_doubted"), within_s=6 * 3600)
    assert island.plant.battery.soc > 0.98


@METERS
async def test_dark_hours_are_recorded_as_unserved_and_teach_the_forecast_nothing(database, without):
    island = RealisticIsland(SITE, database, without, step_s=10)
    island.faults.genset["genset"].tripped, island.plant.inverter.restart_s = True, 1e9
    island.run(3600 - 40)
    cut_off(island, 0.4)
    island.run(2 * 3600)
    await island.service.journal.flush()
    hours = queries.history(database, ["load_kw", "shed_kw", "bus_live"], MIDNIGHT, SITE.planning.step, 2).series
    assert hours["load_kw"] == [pytest.approx(10, rel=0.03), None]
    assert hours["shed_kw"] == pytest.approx([0, 10], abs=0.4)
    assert hours["bus_live"] == pytest.approx([1, 0], abs=0.02)
    assert "load_kw" not in island.service.recorder.unconstrained(island.service.control.planner_state())


@METERS
async def test_a_blackout_is_still_one_after_a_restart(database, without):
    island = RealisticIsland(SITE, database, without)
    island.faults.genset["genset"].tripped, island.plant.inverter.restart_s = True, 1e9
    cut_off(island, 0.6)
    island.run(20)
    await island.service.journal.flush()
    island.restart()
    island.faults.genset["genset"].tripped = False
    island.until(lambda: island.alarm("blackout") and island.plant.setpoints["genset_on"], within_s=8)
    assert island.service.control.estimate.unserved_kw == pytest.approx(10, rel=0.03)
    assert island.service.recorder.unconstrained({})["load_kw"] == pytest.approx(10, rel=0.03), "it has no history yet"


async def test_meters_that_die_with_the_bus_do_not_hide_the_blackout(database):
    island = RealisticIsland(SITE, database, POWER_ONLY)
    island.plant.bus_powered = {"load-meter", "pv-inverter"}
    cut_off(island, 0.5)
    island.until(lambda: island.plant.setpoints["genset_on"], within_s=12)


@METERS
@pytest.mark.parametrize(("before_kw", "pv_kw"), [(0, 0), (0, 20), (10, 20)])
async def test_a_village_that_draws_nothing_is_no_blackout(database, without, before_kw, pv_kw):
    island = RealisticIsland(SITE, database, without, load_kw=before_kw, pv_kw=pv_kw)
    island.run(60)
    island.weather["load_kw"] = 0
    island.run(300)
    assert (await island.events(), island.plant.totals.genset_starts) == ([], 0)


@METERS
@pytest.mark.parametrize("meter", ["load-meter", "pv-inverter", "battery-inverter"])
@pytest.mark.parametrize("load_kw", [0, 10])
async def test_one_dead_meter_is_no_blackout(database, without, meter, load_kw):
    island = RealisticIsland(SITE, database, without, load_kw=load_kw)
    island.run(30)
    island.asleep.add(meter)
    island.run(120)
    assert not any("dead" in event for event in await island.events())


@METERS
@pytest.mark.parametrize(
    ("demand", "carried"),
    [((4, 12, 14), ["clinic", "homes"]), ((4, 23, 3), ["clinic", "mill"]), ((3, 6, 5), ["clinic", "homes", "mill"])],
)
async def test_a_black_start_closes_the_feeders_dearest_first_as_far_as_the_genset_carries_them(
    database, without, demand, carried
):
    site = make_site(genset=ENGINE, load=FEEDERS, battery={"discharge_max_kw": 40})
    island = RealisticIsland(
        site, database, without, **dict(zip(("clinic_kw", "homes_kw", "mill_kw"), demand, strict=True))
    )
    cut_off(island, 0.4)
    island.until(lambda: not closed(island), within_s=8)
    island.until(lambda: island.plant.bus_live, within_s=180)
    order = []
    for _ in range(180):
        island.step()
        order += closed(island).difference(order)
    assert (order, closed(island), len(island.plant.blackouts)) == (carried, set(carried), 1)


@METERS
async def test_a_plant_that_is_found_dark_is_started(database, without):
    island = RealisticIsland(VILLAGE, database, without, clinic_kw=4, homes_kw=12, mill_kw=14)
    island.read_soc_as(0.1, truly=0.0)
    island.plant.step(120, island.weather)
    assert not island.plant.bus_live
    island.until(lambda: island.plant.bus_live, within_s=180)
    island.run(180)
    assert {"clinic", "homes"} <= closed(island)
    assert island.plant.bus_live


@METERS
async def test_with_the_battery_out_the_genset_alone_brings_the_village_back(database, without):
    island = RealisticIsland(VILLAGE, database, without, clinic_kw=3, homes_kw=8, mill_kw=4)
    island.run(30)
    island.faults.battery_out = True
    island.until(lambda: island.plant.readings["clinic_kw"] and island.plant.blackouts, within_s=240)
    island.run(180)
    assert len(closed(island)) == 3
    island.clock.step_s = 10
    island.run(3600)
    assert (len(closed(island)), len(island.plant.blackouts)) == (3, 1)


async def test_a_feeder_that_brings_the_bus_down_is_left_out_and_the_others_return(database):
    island = RealisticIsland(VILLAGE, database, clinic_kw=3, homes_kw=8, mill_kw=4)
    island.run(30)
    island.faults.battery_out = True
    island.run(10)
    island.weather["homes_kw"] = 90  # a short circuit
    island.run(900)
    assert closed(island) == {"clinic", "mill"}
    assert len(island.plant.blackouts) <= 3


async def test_an_overload_that_trips_the_inverter_casts_no_doubt_on_the_soc(database):
    island = RealisticIsland(SITE, database)
    island.run(30)
    island.weather["load_kw"] = 45
    island.until(lambda: island.alarm("blackout"), within_s=60)
    assert ("overload" in island.alarm("blackout"), island.alarm("soc_doubted")) == (True, "")


async def test_in_observe_a_blackout_is_alarmed_and_nothing_is_written(database):
    island = RealisticIsland(VILLAGE, database, clinic_kw=3, homes_kw=8, mill_kw=4)
    island.service.operator.set_mode("observe", "test")
    cut_off(island, 0.4)
    island.run(10)
    assert (bool(island.alarm("blackout")), len(closed(island)), island.plant.setpoints["genset_on"]) == (True, 3, 0)


async def test_a_bus_that_died_while_gridhelm_was_down_is_a_blackout_though_the_battery_looks_sound(database):
    island = RealisticIsland(SITE, database, POWER_ONLY)
    island.plant.inverter.restart_s = 1e9
    island.run(30)
    await island.service.journal.flush()
    island.plant.step(60, island.weather | {"load_kw": 90})
    island.restart()
    island.until(lambda: island.alarm("blackout") and island.plant.setpoints["genset_on"], within_s=12)


@pytest.mark.parametrize("load_kw", [0, 0.3])
async def test_a_cut_off_under_next_to_no_demand_shows_by_the_inverter_that_no_longer_idles(database, load_kw):
    devices = [
        {"name": name, "profile": f"victron-{name}", "url": "modbus-tcp://127.0.0.1", "unit": unit, "assets": assets}
        for name, unit, assets in (("gx", 100, ["load", "pv", "battery", "genset"]), ("generator", 1, ["genset"]))
    ]
    island = RealisticIsland(make_site(genset=ENGINE, device=devices), database, load_kw=load_kw)
    cut_off(island, 0.5)
    island.until(lambda: island.alarm("blackout") and island.plant.setpoints["genset_on"], within_s=12)


@METERS
async def test_a_trip_that_no_meter_saw_keeps_no_feeder_off_a_sound_battery(database, without):
    island = RealisticIsland(make_site(genset=[], load=FEEDERS), database, without, clinic_kw=3, homes_kw=8, mill_kw=4)
    island.run(30)
    island.plant.step(5, island.weather | {"mill_kw": 200})
    island.plant.step(5, island.weather)
    island.run(300)
    assert (len(island.plant.blackouts), len(closed(island))) == (1, 3)
    assert bool(island.alarm("soc_doubted")) == bool(without)


async def test_a_cut_off_under_a_heavy_load_is_known_by_its_voltage(database):
    island = RealisticIsland(SITE, database, load_kw=28)
    island.faults.genset["genset"].tripped = True
    cut_off(island, 0.4)
    island.run(8)
    assert ("flat battery" in island.alarm("blackout"), bool(island.alarm("soc_doubted"))) == (True, True)


@pytest.mark.parametrize("on_genset", [False, True])
async def test_feeders_without_meters_are_seen_to_go_dark_and_are_brought_back(database, on_genset):
    unmetered = [f"read {feeder['name']}_kw" for feeder in FEEDERS]
    island = RealisticIsland(VILLAGE, database, POWER_ONLY + unmetered, clinic_kw=3, homes_kw=6, mill_kw=4)
    island.plan(genset_kw=20 if on_genset else 0)
    island.run(150)
    island.read_soc_as(0.5, truly=0.0)
    island.faults.genset["genset"].tripped = on_genset
    island.until(lambda: not island.plant.bus_live, within_s=120)
    island.until(lambda: island.alarm("blackout"), within_s=8)
    island.faults.genset["genset"].tripped = False
    island.run(330)
    assert (len(closed(island)), len(island.plant.blackouts)) == (3, 1)


async def test_with_power_alone_a_dearest_feeder_that_trips_the_genset_unseen_does_not_keep_the_rest_dark(database):
    island = RealisticIsland(VILLAGE, database, POWER_ONLY, step_s=5, clinic_kw=3, homes_kw=8, mill_kw=4)
    island.run(30)
    island.faults.battery_out = True
    island.run(10)
    island.weather["clinic_kw"] = 150
    island.until(lambda: island.plant.readings["homes_kw"], within_s=300)


async def test_a_battery_that_has_cut_off_is_charged_to_its_floor_in_the_quiet_hours_too(database):
    island = RealisticIsland(make_site(genset=ENGINE | {"quiet_hours": "22:00-06:00"}), database, step_s=10)
    cut_off(island, 0.4)
    assert island.run(3600)["battery_soc"] > 0.07


async def test_feeders_that_wait_for_a_genset_on_an_empty_battery_return_within_three_minutes_of_it(database):
    island = RealisticIsland(VILLAGE, database, clinic_kw=3, homes_kw=8, mill_kw=4)
    island.read_soc_as(0.15, truly=0.15)
    island.until(lambda: not closed(island), within_s=10)
    island.until(lambda: island.plant.readings["genset_kw"], within_s=180)
    island.until(lambda: len(closed(island)) == 3, within_s=180)


@pytest.mark.parametrize(("step_s", "size"), [(1, 1), (10, 1), (10, 3.6)])
async def test_a_demand_that_fades_to_nothing_is_no_blackout_by_power_alone(database, step_s, size):
    site = make_site(genset=ENGINE, load=FEEDERS, battery={"discharge_max_kw": 40})
    island = RealisticIsland(site, database, POWER_ONLY, step_s=step_s)
    for elapsed_s in range(0, 400, step_s):
        share = size * max(1 - elapsed_s / 300, 0)
        island.weather |= {"clinic_kw": 1.5 * share, "homes_kw": 3 * share, "mill_kw": 2 * share}
        island.step()
    assert await island.events() == []


async def test_a_voltage_that_shows_charge_keeps_the_feeders_on_below_an_old_cut_off(database):
    island = RealisticIsland(VILLAGE, database, step_s=5, clinic_kw=3, homes_kw=8, mill_kw=4)
    cut_off(island, 0.6)
    island.run(400)
    island.read_soc_as(0.7, truly=0.7)  # the bank has been replaced
    island.run(30)
    island.faults.genset["genset"].tripped = True
    island.until(lambda: island.plant.battery.soc < 0.55, within_s=2 * 3600)
    assert len(closed(island)) == 3


@METERS
async def test_a_battery_that_cuts_off_behind_a_genset_is_charged_before_the_genset_is_stopped(database, without):
    island = RealisticIsland(SITE, database, without, step_s=5, load_kw=14)
    island.plan(genset_kw=14)
    island.run(1000)
    island.read_soc_as(0.6, truly=0.0)
    island.plan()
    island.run(1800)
    assert (island.plant.blackouts, bool(island.alarm("soc_doubted"))) == ([], True)


@pytest.mark.parametrize("step_s", [1, 10])
async def test_a_demand_that_comes_from_nothing_and_trips_the_genset_unseen_is_a_blackout(database, step_s):
    island = RealisticIsland(VILLAGE, database, POWER_ONLY, step_s=step_s, clinic_kw=0, homes_kw=0, mill_kw=0)
    island.plan(genset_kw=10)
    island.run(200)
    island.read_soc_as(0.5, truly=0.0)
    island.weather |= {"clinic_kw": 3, "mill_kw": 400}
    island.until(lambda: island.alarm("blackout"), within_s=40)
    island.until(lambda: island.plant.readings["clinic_kw"], within_s=300)


async def test_the_end_of_the_cooling_is_no_blackout_where_nothing_else_draws(database):
    island = RealisticIsland(make_site(genset=ENGINE, battery={"thermal": THERMAL}), database, POWER_ONLY, load_kw=0)
    island.service.operator.override("cooling_kw", 0.3, 120, "test")
    island.plan()
    island.run(240)
    assert not any("dead" in event for event in await island.events())
