"""What starts a genset before the lights go out, and what must not, on the realistic plant."""

from dataclasses import replace
from datetime import timedelta

import pytest

from service.control.causes import Cause
from tests.support.sites import make_site
from tests.support.stepped import RealisticIsland, flat_plan

ENGINE = {"rated_kw": 25, "min_load": 0.3, "cost_per_kwh": 0.5}
SITE = make_site(genset=ENGINE)
LFP = {"chemistry": "lfp", "nominal_v": 51.2}
SUNNY = {"genset": ENGINE | {"rated_kw": 40}, "pv": {"rated_kw": 55}, "battery": {"discharge_max_kw": 25}}


@pytest.mark.parametrize("battery", [LFP, {"chemistry": "lead-acid", "nominal_v": 48}, {"low_voltage_v": 49.0}])
async def test_a_low_voltage_starts_the_genset_before_the_cut_off_whatever_the_soc_reads(database, battery):
    island = RealisticIsland(make_site(genset=ENGINE, battery=battery), database, step_s=5)
    island.plan()
    island.read_soc_as(0.85, truly=0.5)
    island.until(lambda: island.plant.setpoints["genset_on"], within_s=5 * 3600)
    assert island.plant.battery.soc < 0.45
    assert (bool(island.alarm("low_voltage")), bool(island.alarm("soc_doubted"))) == (True, True)
    island.clock.step_s = 20
    island.run(6 * 3600)
    assert not island.plant.blackouts


async def test_the_bms_own_lower_limit_serves_where_the_site_file_gives_no_voltages(database):
    devices = [
        {"name": name, "profile": profile, "url": "modbus-tcp://127.0.0.1", "unit": unit, "assets": assets}
        for unit, (name, profile, assets) in enumerate(
            [
                ("bms", "victron-battery", ["battery"]),
                ("gx", "victron-gx", ["load", "pv", "genset"]),
                ("start", "victron-generator", ["genset"]),
            ],
            start=1,
        )
    ]
    island = RealisticIsland(make_site(genset=ENGINE, device=devices), database, step_s=2)
    island.read_soc_as(0.6, truly=0.08)
    island.until(lambda: island.alarm("low_voltage"), within_s=3600)
    assert (island.run(300)["genset_kw"] > 10, island.plant.blackouts) == (True, [])


async def test_a_voltage_that_dips_for_a_moment_starts_nothing(database):
    island = RealisticIsland(make_site(genset=ENGINE, battery=LFP), database)
    for truly, seconds in ((0.5, 30), (0.035, 10), (0.5, 60)):
        island.read_soc_as(0.5, truly=truly)
        assert (island.run(seconds)["battery_voltage_v"] < 49.6) == (truly < 0.1)
    assert await island.events() == []


async def test_an_inverter_that_runs_hot_is_relieved_before_it_trips(database):
    island = RealisticIsland(SITE, database, step_s=5, load_kw=22, ambient_c=40)
    island.plan()
    island.plant.battery.soc, island.faults.inverter_fan_failed = 0.9, True
    island.until(lambda: island.plant.setpoints["genset_on"], within_s=3600)
    assert island.service.control.setpoints["genset_on"].cause == Cause.INVERTER_OVERHEATED
    island.run(3600)
    assert not island.plant.blackouts


async def test_an_inverter_that_reports_an_overload_starts_the_genset_though_the_meters_show_none(database):
    island = RealisticIsland(SITE, database)
    island.plant.shown_by = lambda device, shown_by=island.plant.shown_by: (
        shown_by(device)[0] | {"battery_overload": 1.0},  # one phase is enough for it
        (),
    )
    assert island.until(lambda: island.plant.setpoints["genset_on"], within_s=25) >= 20
    assert island.service.control.setpoints["genset_on"].cause == Cause.INVERTER_OVERLOAD
    assert island.run(200)["battery_kw"] < 1


@pytest.mark.parametrize(("reserve", "blackouts"), [({}, 0), ({"pv": 0.0}, 1)])
async def test_a_spinning_reserve_carries_the_load_through_a_cloud(database, reserve, blackouts):
    island = RealisticIsland(make_site(**SUNNY, spinning_reserve=reserve), database, load_kw=40, pv_kw=55)
    island.plan()
    island.run(1500)
    island.weather["pv_kw"] = 5
    island.run(45)
    assert len(island.plant.blackouts) == blackouts


async def test_the_reserve_lets_the_genset_go_when_the_inverter_alone_would_do(database):
    island = RealisticIsland(make_site(**SUNNY), database, step_s=5, load_kw=40, pv_kw=55)
    island.plan()
    island.run(1200)
    assert island.service.control.setpoints["genset_on"].cause == Cause.SPINNING_RESERVE
    island.weather["load_kw"] = 20
    assert island.until(lambda: not island.plant.setpoints["genset_on"], within_s=400) >= 300


@pytest.mark.parametrize(("period_s", "planned"), [(1, True), (1, False), (10, False), (30, False)])
async def test_a_motor_start_starts_no_genset_and_changes_no_rule(database, period_s, planned):
    island = RealisticIsland(SITE, database, load_kw=8)
    for series in ("load_kw", "battery_kw"):
        island.poll_slowly(series, period_s)
    if planned:
        island.plan()
    for _ in range(31):
        island.run(60)
        island.weather["load_inrush_kw"] = 28
        island.run(1)
        island.weather["load_inrush_kw"] = 0
    assert (island.plant.totals.genset_starts, island.plant.blackouts) == (0, [])


@pytest.mark.parametrize("delay_s", [20, 90])
async def test_a_high_load_that_lasts_starts_the_genset_after_the_set_delay(database, delay_s):
    island = RealisticIsland(make_site(genset=ENGINE, protection={"start_delay_s": delay_s}), database)
    island.plan()
    island.run(120)
    island.weather["load_kw"] = 29
    assert island.until(lambda: island.plant.setpoints["genset_on"], within_s=delay_s + 6) >= delay_s


async def test_without_a_battery_a_genset_forms_the_bus_though_nothing_is_drawn(database):
    island = RealisticIsland(SITE, database, step_s=10, load_kw=0, pv_kw=10)
    island.plan(genset_kw=10)
    island.run(200)
    island.faults.battery_out = True
    island.plan()
    island.run(3600)
    assert island.plant.blackouts == []


@pytest.mark.parametrize("replanned", [True, False], ids=["a new plan cancels it", "no new plan comes"])
@pytest.mark.parametrize("powers_kw", [[0, 20], [20, 0]], ids=["start", "stop"])
async def test_a_planned_start_or_stop_waits_for_the_plan_of_the_step_that_has_begun(database, powers_kw, replanned):
    island, flat = RealisticIsland(SITE, database, step_s=15), flat_plan(SITE)
    series = {name: 2 * values for name, values in flat.series.items()} | {"genset_kw": powers_kw}
    old = replace(flat, step=timedelta(hours=1), series=series)
    island.service.plans.in_force = lambda: old
    island.run(3600 + 15)
    if replanned:
        island.plan(genset_kw=powers_kw[0])
    asked = {bool(island.run(15) and island.plant.setpoints["genset_on"]) for _ in range(40)}
    assert (bool(powers_kw[1]) in asked) != replanned
