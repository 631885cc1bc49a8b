"""The service on a stepped clock, with a grid, hydrogen and a second battery."""

from datetime import timedelta
from pathlib import Path

import pytest

from service.demo.devices import with_generic_devices
from service.site.review import gaps
from service.site.wiring import wire
from service.store import queries, schema
from tests.support.sites import EVERY_SUPPLY, LOSSLESS, MIDNIGHT, PLAIN, WEAK_GRID, make_site
from tests.support.stepped import Island

BILLED = WEAK_GRID | {"demand_charge_per_kw": 10}


def site_with(**tables):
    return make_site(**{"battery": LOSSLESS, "risk": {"recourse": True}} | tables)


async def test_an_outage_is_an_event_an_alarm_and_a_part_of_the_history(database):
    site = Island(site_with(grid=WEAK_GRID, planning={"step_minutes": 15}), database)
    site.plan(grid_kw=12)
    assert site.run(300)["battery_kw"] == pytest.approx(-2)
    site.faults.grid_lost = True
    assert site.run(180)["battery_kw"] == 10
    assert "the grid is out" in site.alarm("grid")
    assert site.service.control.planner_state()["grid_on"] == 0
    site.faults.grid_lost = False
    assert site.run(290)["grid_kw"] == 0
    assert "waiting" in site.alarm("grid")
    assert site.run(140)["grid_kw"] == 12
    assert (site.alarm("grid"), site.plant.totals.unserved_kwh) == ("", 0)
    assert [event for event in await site.events() if event.startswith("The grid")] == [
        "The grid is lost",
        "The grid is back",
    ]
    history = {row["series"]: row["value"] for row in queries.newest(database, schema.intervals, 99)}
    assert history["grid_on"] == pytest.approx(12 / 15, abs=0.01)


async def test_the_billed_peak_is_a_quarter_hours_mean_that_outlasts_a_restart_but_not_the_month(database):
    site = Island(site_with(grid=BILLED), database, step_s=10)

    def peak_kw():
        return site.service.control.planner_state()["grid_peak_kw"]

    for grid_kw, seconds in [(15, 300), (3, 600), (6, 900), (15, 450)]:
        site.plan(grid_kw=grid_kw)
        site.run(seconds)
    assert peak_kw() == pytest.approx(7.5, abs=0.2)  # half of this quarter at 15 kW; the first had a mean of 7
    await site.service.journal.flush()
    site.restart()
    site.plan(grid_kw=15)
    site.run(450)
    assert peak_kw() == pytest.approx(15, abs=1.1)  # less what came after it was last stored
    site.plan(grid_kw=0)
    site.run(60)
    site.clock.error = timedelta(days=12)
    site.run(60)
    assert (site.clock.now().month, peak_kw()) == (MIDNIGHT.month + 1, 0)
    site.clock.error = timedelta()
    site.run(60)
    assert peak_kw() == pytest.approx(15, abs=1.1)


@pytest.mark.parametrize("without", [(), ("read load_kw",), ("read grid_kw",)])
def test_the_operator_sets_the_batterys_power_on_a_grid(database, without):
    site = Island(site_with(grid=WEAK_GRID), database, without)
    for battery_kw, grid_kw in [(-4, 14), (16, -6), (-20, 15)]:
        site.service.operator.override("battery_kw", battery_kw, 600, "test")
        assert site.run(20)["grid_kw"] == pytest.approx(grid_kw)


def test_a_genset_takes_over_from_a_fuel_cell_that_trips_and_the_planner_is_told(database):
    site = Island(site_with(battery={"initial_soc": 0.21}, hydrogen=EVERY_SUPPLY["hydrogen"]), database, load_kw=5)
    site.plan()
    assert (site.run(1800)["hydrogen_kw"], site.plant.totals.genset_starts) == (pytest.approx(5, abs=0.1), 0)
    site.faults.tripped.add("hydrogen")
    assert site.run(120)["genset_kw"] >= 4.9
    assert "fault" in site.alarm("storage:hydrogen")
    assert site.service.control.planner_state()["hydrogen_available"] == 0
    assert site.plant.totals.unserved_kwh == 0


def test_a_second_battery_takes_the_surplus_and_rests_when_its_bms_is_silent(database):
    first = PLAIN["battery"][0]
    site = Island(site_with(battery=[first | {"initial_soc": 0.9}, first | {"name": "shed2"}]), database, pv_kw=25)
    assert site.run(60)["shed2_kw"] == pytest.approx(-15, abs=0.5)
    site.asleep.add("shed2-bms")
    assert [site.run(60)[name] for name in ("shed2_kw", "pv_kw")] == pytest.approx([0, 10], abs=0.5)
    assert site.plant.totals.genset_starts == 0


def test_a_grid_meter_that_is_wired_backwards_is_named(database):
    site = Island(site_with(grid=WEAK_GRID), database)
    site.faults.backwards.add("grid_kw")
    site.plan(grid_kw=12)
    site.run(120)
    assert "grid_kw probably has the wrong sign" in site.alarm("balance")


def test_the_check_names_what_the_supplies_lack():
    site = with_generic_devices(site_with(**EVERY_SUPPLY))
    assert gaps(site, wire(site, Path("site.toml"))) == []
    kept = [d for d in wire(site, Path("site.toml")) if not {"grid_kw", "hydrogen_kw"} & {*d.readings, *d.setpoints}]
    found = "\n".join(gaps(site, kept))
    for words in ("hydrogen_soc", "setpoint hydrogen_kw", "run as an island", "grid_kw or battery_kw"):
        assert words in found


def test_with_the_demand_unknown_the_grid_keeps_the_battery_in_its_band(database):
    tables = {"hydrogen": EVERY_SUPPLY["hydrogen"], "battery": LOSSLESS | {"initial_soc": 0.22}}
    site = Island(site_with(grid=WEAK_GRID | {"import_max_kw": 40}, **tables), database, ["read load_kw"])
    site.asleep.add("hydrogen-controller")
    site.plan()
    readings = site.run(3600)
    assert readings["battery_soc"] >= 0.2
    assert readings["grid_kw"] == pytest.approx(10, abs=0.1)


def test_an_outage_that_silences_the_grids_meter_grows_old_like_any_other(database):
    site = Island(site_with(grid=WEAK_GRID), database)
    site.run(60)
    site.faults.grid_lost = True
    site.asleep.add("grid-meter")
    site.run(1200)
    assert site.service.control.planner_state()["grid_out_minutes"] == pytest.approx(20, abs=1)
