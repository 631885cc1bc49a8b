"""Full charges on the realistic plant, with no planner. The bank's true state is the judge."""

import math
from dataclasses import replace
from datetime import timedelta

import pytest

from service.api.app import create_app
from service.care.charge_record import ChargeRecord
from service.control.causes import Cause
from tests.support.sites import MIDNIGHT, make_site
from tests.support.stepped import POWER_ONLY, RealisticIsland, Steady

HOUR = 3600
LFP, LEAD = {"chemistry": "lfp", "nominal_v": 51.2}, {"chemistry": "lead-acid", "nominal_v": 48}
ENGINE = {"rated_kw": 25, "min_load": 0.3, "cost_per_kwh": 0.5}


class Days(Steady):
    """The sun shines from 06:00 to 18:00, with `pv_kw` at noon."""

    def at(self, moment):
        hour = moment.hour + moment.minute / 60
        return self | {"pv_kw": self["pv_kw"] * max(math.sin((hour - 6) * math.pi / 12), 0.0)}


def village(database, days_ago, *, hour, soc, sun_kw, battery=LFP, without=(), **tables):
    """100 kWh under a load of 5 kW, last full `days_ago`, or never for None. The SOC band ends at 0.85."""
    site = make_site(**{"genset": ENGINE, "battery": battery | {"soc_max": 0.85}} | tables)
    island = RealisticIsland(site, database, without, step_s=60)
    island.weather, island.clock.elapsed_s = Days(island.weather | {"load_kw": 5, "pv_kw": sun_kw}), hour * HOUR
    island.restart()
    island.read_soc_as(soc, truly=soc)
    if days_ago is not None:
        island.service.control.full_charge.care.record = ChargeRecord(24 * days_ago, was_full=True)
    return island


def charge(island):
    return island.service.control.full_charge


def until_full(island, within_h):
    """Returns the hour of the day at which gridhelm has found the bank full."""
    island.until(lambda: island.service.control.estimate.battery.full, within_s=within_h * HOUR)
    return island.clock.elapsed_s / HOUR % 24


def genset_hours(island, hours):
    """The times of day, a minute apart, at which the engine runs during the next hours."""
    running = [island.clock.elapsed_s / HOUR % 24 for _ in range(round(60 * hours)) if island.run(60)["genset_on"]]
    assert not island.plant.blackouts
    return running


async def test_before_half_the_interval_the_charge_ends_at_soc_max(database):
    island = village(database, 6.5, hour=11, soc=0.8, sun_kw=28)
    island.run(3 * HOUR)
    assert island.plant.battery.soc == pytest.approx(0.85, abs=0.02)


@pytest.mark.parametrize("grid", [None, {"import_max_kw": 20, "import_price": 0.2}], ids=["island", "grid"])
async def test_the_sun_fills_lead_acid_on_any_day_and_that_counts_as_a_full_charge(database, grid):
    island = village(database, 1, hour=9, soc=0.84, sun_kw=28, battery=LEAD, **({"grid": grid} if grid else {}))
    until_full(island, 6)
    assert (island.plant.battery.soc > 0.995, island.plant.totals.genset_starts) == (True, 0)
    assert island.plant.held_back_kwh < 0.5


async def test_before_half_the_interval_no_genset_takes_lead_acid_past_soc_max(database):
    island = village(database, 1, hour=19, soc=0.8, sun_kw=0, battery=LEAD)
    island.plan(genset_kw=25)
    socs = [island.run(300) and island.plant.battery.soc for _ in range(18)]
    assert max(socs) == pytest.approx(0.85, abs=0.02)


@pytest.mark.parametrize(("soc", "hours"), [(0.9, 4.0), (0.999, 2.5)])
async def test_lead_acid_is_full_once_it_has_had_its_absorption_time_and_its_current_has_died_away(
    database, soc, hours
):
    """The missing charge falls by e in 1.2 h. From 0.1 to 0.0054, where it takes 0.0045 C, that is 3.5 h."""
    island = village(database, 1, hour=9, soc=soc, sun_kw=40, battery=LEAD)
    assert until_full(island, 6) - 9 == pytest.approx(hours, abs=0.2)
    assert island.plant.bank.full_charges == 1


async def test_what_lead_acid_gives_under_a_cloud_is_put_back_before_its_absorption_goes_on(database):
    island = village(database, 1, hour=9, soc=0.975, sun_kw=40, battery=LEAD)
    island.run(2 * HOUR)
    island.weather["pv_kw"] = 0
    island.run(900)
    island.weather["pv_kw"] = 40
    until_full(island, 3)
    assert island.plant.bank.full_charges == 1


@pytest.mark.parametrize("days_ago", [7.1, None], ids=["half the interval", "no record"])
async def test_the_sun_gives_a_full_charge_without_fuel(database, days_ago):
    island, tail_s = village(database, days_ago, hour=10, soc=0.7, sun_kw=28), 0
    while not island.service.control.estimate.battery.full and island.clock.elapsed_s < 15 * HOUR:
        now = island.run(60)
        tail_s += 60 * (now["battery_voltage_v"] >= 16 * 3.45 and -2 < now["battery_dc_kw"] <= 0)
    assert 15 * 60 <= tail_s <= 20 * 60
    assert (island.plant.battery.soc > 0.995, island.plant.totals.genset_starts) == (True, 0)
    island.run(HOUR)
    assert (await island.events()).count("The battery has had a full charge") == 1


async def test_a_genset_tops_up_once_the_sun_has_gone_and_an_soc_that_reads_full_does_not_end_that(database):
    island = village(database, 8, hour=13, soc=0.7, sun_kw=13)
    island.read_soc_as(0.85, truly=0.7)
    island.until(lambda: island.plant.readings.get("genset_on"), within_s=6 * HOUR)
    assert island.clock.elapsed_s > 16.5 * HOUR  # the sun has a surplus until then
    assert island.service.control.setpoints["genset_on"].cause == Cause.FULL_CHARGE
    until_full(island, 2)
    assert (island.plant.battery.soc > 0.995, island.plant.bank.soc_error) == (True, 0)
    assert len(genset_hours(island, 2)) < 10
    assert (island.plant.totals.genset_starts, island.service.alarms.active) == (1, {})


@pytest.mark.parametrize(("days_ago", "cloud_s"), [(8, 1800), (15, 600)])
async def test_a_cloud_at_noon_starts_no_genset(database, days_ago, cloud_s):
    island = village(database, days_ago, hour=11, soc=0.96, sun_kw=15)
    island.run(600)
    island.weather["pv_kw"] = 0
    island.run(cloud_s)
    island.weather["pv_kw"] = 15
    until_full(island, 3)
    assert island.plant.totals.genset_starts == 0


async def test_no_fuel_is_spent_on_a_day_when_the_sun_stays_short_of_nine_tenths(database):
    island = village(database, 8, hour=12, soc=0.65, sun_kw=11)
    assert not genset_hours(island, 8)


async def test_on_the_last_day_the_genset_does_the_bulk_and_the_sun_lead_acids_absorption(database):
    island, absorbed_s = village(database, 6, hour=6, soc=0.45, sun_kw=20, battery=LEAD), 0
    running = genset_hours(island, 4)
    while not island.service.control.estimate.battery.full and island.clock.elapsed_s < 18 * HOUR:
        running += genset_hours(island, 1 / 60)
        absorbed_s += 60 * (island.plant.readings["battery_voltage_v"] >= 24 * 2.35)
    assert (island.plant.battery.soc > 0.99, island.plant.totals.genset_starts) == (True, 1)
    assert absorbed_s > 2 * HOUR
    assert max(running) < 12


@pytest.mark.parametrize(("clouds_over", "starts"), [(False, 1), (True, 2)])
async def test_a_weak_sun_that_the_genset_hides_gets_one_try_at_the_absorption(database, clouds_over, starts):
    island = village(database, 6, hour=8, soc=0.6, sun_kw=9, battery=LEAD, without=["read pv_available_kw"])
    island.until(lambda: island.plant.readings.get("genset_on"), within_s=2 * HOUR)
    island.until(lambda: not island.plant.readings["genset_on"], within_s=6 * HOUR)
    assert not island.plant.bank.full_charges
    island.weather["pv_kw"] = 4 if clouds_over else 9
    until_full(island, 4)
    assert island.plant.totals.genset_starts == starts


@pytest.mark.parametrize(
    ("battery", "without"),
    [(LFP, []), (LFP, POWER_ONLY), ({"chemistry": "lfp"}, []), (LFP | {"nominal_v": 48}, []), (LEAD, POWER_ONLY)],
    ids=["voltage", "power alone", "no nominal_v", "nominal_v too low", "lead-acid by power alone"],
)
async def test_with_no_sun_the_genset_fills_the_bank_before_the_interval_ends(database, battery, without):
    fortnightly = battery | {"full_charge_days": 14}
    island = village(database, 13.3, hour=0, soc=0.8, sun_kw=0, battery=fortnightly, without=without, pv=[])
    island.plant.bank.cells_in_series = 24 if battery is LEAD else 16
    island.plant.bank.reports_taper, island.weather["load_kw"] = False, 14
    until_full(island, 0.7 * 24)
    assert island.plant.battery.soc > 0.99
    assert not island.alarm("full_charge")


@pytest.mark.parametrize("absorption_v", [3.4, 3.6])
async def test_a_charger_that_is_set_a_little_lower_or_higher_still_ends_the_charge(database, absorption_v):
    island = village(database, 15, hour=19, soc=0.9, sun_kw=0)
    island.plant.bank.cell = replace(island.plant.bank.cell, absorption_v=absorption_v)
    until_full(island, 2)
    assert island.plant.battery.soc > 0.995


@pytest.mark.parametrize(("sun_kw", "full"), [(28, True), (5.5, False)], ids=["spare sun", "just enough sun"])
async def test_below_the_full_voltage_a_bank_at_rest_is_full_only_if_it_refuses_power(database, sun_kw, full):
    island = village(database, 8, hour=11.6, soc=0.999 if full else 0.987, sun_kw=sun_kw)
    island.plant.bank.cell = replace(island.plant.bank.cell, absorption_v=3.41)
    island.plant.bank.reports_taper = False
    assert 16 * 3.36 < island.run(0.7 * HOUR)["battery_voltage_v"] < 16 * 3.44
    assert (island.clock.now() - charge(island).last < timedelta(hours=1)) == full


async def test_a_charge_that_never_ends_is_given_up_and_tried_again_later(database):
    island = village(database, 15, hour=8, soc=0.9, sun_kw=0)
    island.plant.bank.cell, island.weather["load_kw"] = replace(island.plant.bank.cell, absorption_v=3.3), 0.8
    island.plant.bank.reports_taper = False
    island.run(2 * HOUR)
    await island.service.journal.flush()
    island.restart()
    assert 0.2 < len(genset_hours(island, 3)) / 60 < 1.5
    assert "did not end" in island.alarm("full_charge")
    island.clock.step_s = 300
    island.run(16 * HOUR)
    assert island.plant.totals.genset_starts == 1
    island.plant.bank.cell = replace(island.plant.bank.cell, absorption_v=3.5)
    until_full(island, 20)
    assert not island.alarm("full_charge")


async def test_a_small_charger_is_not_given_up_while_the_bank_takes_all_that_it_gives(database):
    island = village(database, 15, hour=19, soc=0.8, sun_kw=0, battery=LFP | {"charge_max_kw": 4})
    island.read_soc_as(0.95, truly=0.8)
    until_full(island, 7)
    assert island.plant.battery.soc > 0.995


async def test_a_genset_that_the_plan_stops_near_full_runs_on_while_the_sun_is_too_weak_to_finish(database):
    island = village(database, 8, hour=14, soc=0.88, sun_kw=7)
    island.plan(genset_kw=25)
    island.until(lambda: island.plant.battery.soc > 0.965, within_s=HOUR)
    island.plan(genset_kw=0)
    until_full(island, 1)
    assert island.plant.totals.genset_starts == 1


async def test_a_charge_that_is_due_at_night_is_given_before_the_quiet_hours(database):
    island = village(database, 13.4, hour=14, soc=0.6, sun_kw=0, genset=ENGINE | {"quiet_hours": "21:00-07:00"}, pv=[])
    assert until_full(island, 7) < 21


async def test_a_long_charge_that_is_due_in_the_morning_is_given_the_day_before_and_not_across_the_night(database):
    quiet = ENGINE | {"quiet_hours": "19:00-07:00"}
    island = village(database, 5.9, hour=8, soc=0.6, sun_kw=0, battery=LEAD, genset=quiet, pv=[])
    assert until_full(island, 11) < 19


async def test_neither_a_chance_nor_an_overdue_charge_breaks_the_quiet_hours(database):
    island = village(database, 20, hour=15, soc=0.9, sun_kw=9, genset=ENGINE | {"quiet_hours": "15:00-03:00"})
    assert not genset_hours(island, 11.9)
    until_full(island, 5)


@pytest.mark.parametrize("setpoint", ["genset_kw", "battery_charge_limit_kw"])
async def test_an_override_outranks_a_full_charge(database, setpoint):
    island = village(database, 15, hour=19, soc=0.8, sun_kw=0)
    island.service.operator.override(setpoint, 0.0, HOUR, "night shift")
    assert not genset_hours(island, 0.9)
    until_full(island, 3)


async def test_no_genset_starts_to_fill_frozen_cells(database):
    island = village(database, 15, hour=19, soc=0.8, sun_kw=0)
    island.plant.battery.cell_c = island.plant.battery.enclosure_c = island.weather["ambient_c"] = -5
    assert not genset_hours(island, 1)
    assert "no full charge for 15 days" in island.alarm("full_charge")


async def test_no_genset_starts_while_the_bms_allows_no_charge(database):
    island = village(database, 15, hour=19, soc=0.8, sun_kw=0)
    island.faults.charge_max_kw = 0
    assert not genset_hours(island, 0.5)


async def test_on_a_grid_the_grid_tops_up(database):
    grid = {"import_max_kw": 20, "import_price": 0.2}
    island = village(database, 13.7, hour=19, soc=0.6, sun_kw=0, grid=grid, without=POWER_ONLY)
    until_full(island, 0.3 * 24)
    assert (island.plant.battery.soc > 0.995, island.plant.totals.genset_starts) == (True, 0)


async def test_the_plans_hours_take_the_place_of_the_rules(database):
    island = village(database, 13, hour=10, soc=0.8, sun_kw=0)
    island.plan(battery_full_charge=0)
    assert not genset_hours(island, 5)  # with no plan, the bulk would be done by now
    island.plan(battery_full_charge=1)
    assert genset_hours(island, 0.1)
    until_full(island, 4)


async def test_an_soc_that_starts_too_high_darkens_nothing_and_is_reset_on_the_next_sunny_day(database):
    island = village(database, 1, hour=3, soc=0.2, sun_kw=24, battery=LFP | {"soc_min": 0.05})
    island.read_soc_as(0.22, truly=0.07)
    island.until(lambda: island.alarm("soc_doubted"), within_s=2 * HOUR)
    until_full(island, 16)
    assert (island.plant.blackouts, island.plant.bank.soc_error, island.alarm("soc_doubted")) == ([], 0, "")


async def test_a_bank_that_soc_max_holds_still_is_not_taken_for_full(database):
    without = [*POWER_ONLY, "set battery_charge_limit_kw"]
    island = village(database, 1, hour=10, soc=0.95, sun_kw=28, without=without)
    island.run(2 * HOUR)
    assert charge(island).last == island.clock.now() - timedelta(days=1, hours=2, minutes=-1)


@pytest.mark.parametrize("jump_days", [-4000, 30])
async def test_the_record_outlasts_a_restart_and_a_clock_that_is_set(database, jump_days):
    island = village(database, 3, hour=0, soc=0.8, sun_kw=0)
    island.run(120)
    island.clock.error = timedelta(days=jump_days)
    island.run(120)
    await island.service.journal.flush()
    island.clock.elapsed_s += 24 * HOUR
    island.restart()
    island.run(120)
    assert (island.clock.now() - charge(island).last) / timedelta(days=1) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("restarts_again", [False, True])
async def test_a_pc_that_wakes_in_the_past_counts_its_downtime_once_its_clock_is_right(database, restarts_again):
    island = village(database, None, hour=0, soc=0.8, sun_kw=0)
    island.run(120)
    await island.service.journal.flush()
    island.clock.elapsed_s, island.clock.error = 5 * 24 * HOUR, timedelta(days=-9000)
    island.restart()
    island.run(120)
    assert (charge(island).due - island.clock.now()) / timedelta(days=1) == pytest.approx(14, abs=0.01)
    if restarts_again:
        await island.service.journal.flush()
    island.clock.error = timedelta()
    if restarts_again:
        island.restart()
    island.run(120)
    assert charge(island).last is None
    assert abs(charge(island).due - (MIDNIGHT + timedelta(days=14))) < timedelta(minutes=5)


async def test_the_status_and_the_metrics_tell_of_the_last_full_charge_and_the_next(database, connect):
    island = village(database, 3, hour=20, soc=0.8, sun_kw=0)
    island.run(60)
    client = connect(app=create_app(island.service, loopback_only=True))
    assert (await client.get("/api/v1/status")).json()["full_charge"] == {
        "last": "2026-03-17T20:01:00Z",
        "planned": "2026-03-31T15:00:00Z",
        "due": "2026-03-31T20:01:00Z",
        "stage": "not_due",
    }
    assert 'gridhelm_full_charge_age_seconds{site="Test"} 259200.0' in (await client.get("/metrics")).text
