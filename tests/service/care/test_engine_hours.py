"""Run hours, services, exercise runs, the maximum run time and alike gensets, in the service on the realistic plant."""

from datetime import timedelta

import pytest

from service.control.causes import Cause
from tests.support.sites import make_site
from tests.support.stepped import RealisticIsland, VendorIsland
from tests.support.vendors import vendor_site

ENGINE = {"rated_kw": 25, "min_load": 0.3, "cost_per_kwh": 0.5}
HOUR, DAY = 3600, 86400
FLAT = {"initial_soc": 0.2}
BIG = {"capacity_kwh": 2000, "initial_soc": 0.6}  # which a small load leaves alone for days


def island_with(database, *gensets, battery=BIG, step_s=15, without=(), **conditions):
    site = make_site(genset=[ENGINE | genset for genset in gensets], battery=battery)
    return RealisticIsland(site, database, without, step_s, **conditions)


def twins(**keys):
    return {"name": "one"} | keys, {"name": "two"} | keys


def log_of(island, name="genset"):
    return island.service.control.engine_care.logs[name]


def runs(island, seconds, name="genset"):
    """The hours of the clock at which the engine really started and stopped."""
    found, was = [], 0
    for _ in range(round(seconds / island.clock.step_s)):
        island.step()
        if (on := island.plant.readings[f"{name}_on"]) != was:
            found.append(island.clock.elapsed_s / HOUR)
        was = on
    return found


def show(island, **readings):
    """Have a device of its own read these as well."""
    island.service.readings.update(readings, "panel")
    island.step()


async def test_hours_are_counted_through_a_crash_and_a_clock_jump_until_the_service_is_due(database):
    island = island_with(database, {"service_hours": 1})
    island.plan(genset_kw=10)
    island.run(HOUR / 2)
    await island.service.journal.flush()
    island.restart()
    island.plan(genset_kw=10)
    island.clock.error = timedelta(days=3)
    island.run(HOUR / 2 - 120)
    assert not island.alarm("service_due:genset")
    island.run(300)
    assert log_of(island).record.run_hours == pytest.approx(island.plant.totals.genset_hours, abs=75 / HOUR)
    assert island.alarm("service_due:genset") == "genset is due for a service, after 1 run hours of 1"
    assert island.plant.readings["genset_on"] == 1


async def test_the_panels_hours_count_and_take_in_a_run_while_gridhelm_was_down(database):
    island = island_with(database, {"service_hours": 10})
    show(island, genset_run_hours=5000)
    assert (log_of(island).record.run_hours, log_of(island).service_in_hours) == (5000, 10)
    for wrong in (0, 99999, 5000):
        show(island, genset_run_hours=wrong)
    assert (log_of(island).record.run_hours, log_of(island).service_in_hours) == (5000, 10)
    island.service.control.engine_care.keep()
    await island.service.journal.flush()
    island.clock.elapsed_s += DAY
    island.restart()
    show(island, genset_run_hours=5012)
    assert (log_of(island).service_in_hours, bool(island.alarm("service_due:genset"))) == (-2, True)


async def test_what_is_counted_before_the_store_can_be_read_is_added_to_it(database):
    care = (island := island_with(database, {})).service.control.engine_care
    island.plan(genset_kw=10)
    island.run(HOUR / 4)
    care.resume({"time": "2026-03-19T00:00:00Z", "gensets": {"genset": {"run_hours": 100}}, "tanks": {}})
    assert log_of(island).record.run_hours == pytest.approx(100.25, abs=0.01)


@pytest.mark.parametrize(("quiet", "start_h"), [(None, 18), ("18:30-20:00", 20)])
async def test_without_a_plan_an_exercise_runs_under_load_in_the_evening(database, quiet, start_h):
    keys = {"exercise_days": 1, "exercise_minutes": 60, "quiet_hours": quiet, "min_load": 0.1}
    island = island_with(database, keys, step_s=180, load_kw=2)
    assert runs(island, 22 * HOUR) == pytest.approx([start_h, start_h + 1], abs=0.2)
    assert island.plant.totals.genset_kwh == pytest.approx(0.3 * 25, rel=0.15)


def nearly_due(island, hours=0.0):
    log_of(island).record.unexercised_s = log_of(island).genset.exercise_days * DAY - hours * HOUR


async def test_without_a_plan_an_exercise_that_has_time_waits_for_the_sun_to_go(database):
    island = island_with(database, {"exercise_days": 7}, step_s=180, load_kw=2)
    nearly_due(island, hours=23)
    assert runs(island, 8 * HOUR) == []
    island.weather["pv_kw"] = 5
    assert runs(island, 9 * HOUR) == []
    island.weather["pv_kw"] = 0
    assert runs(island, HOUR / 2) == pytest.approx([17], abs=0.2)


async def test_an_engine_that_has_run_enough_gets_no_exercise(database):
    island = island_with(database, {"exercise_days": 4, "exercise_minutes": 30}, step_s=60, load_kw=2)
    nearly_due(island, hours=2)
    island.service.operator.override("genset_kw", 10, 40 * 60, "test")
    assert len(runs(island, 4 * HOUR)) == 2
    assert log_of(island).exercise_in_s == pytest.approx(4 * DAY - 3.3 * HOUR, abs=300)


async def test_neither_a_clock_jump_nor_a_restart_starts_an_exercise(database):
    island = island_with(database, {"exercise_days": 7}, step_s=60, load_kw=2)
    island.run(600)
    island.clock.error = timedelta(days=400, hours=17)
    island.run(HOUR)
    await island.service.journal.flush()
    island.clock.error *= 2
    island.restart()
    island.run(HOUR)
    nearly_due(island)
    island.service.control.engine_care.keep()
    await island.service.journal.flush()
    island.restart()
    island.run(25 * 60)
    assert island.plant.totals.genset_starts == 0
    island.run(10 * 60)
    assert island.service.control.setpoints["genset_on"].cause == Cause.EXERCISE


async def test_an_exercise_waits_for_room_and_says_so_when_it_is_long_overdue(database):
    island = island_with(database, {"exercise_days": 7}, battery={"initial_soc": 0.9}, step_s=60, load_kw=2, pv_kw=9)
    nearly_due(island, hours=-47.5)
    assert runs(island, HOUR) == []
    assert "no exercise for 9 days" in island.alarm("exercise_overdue:genset")


async def test_a_flat_out_exercise_that_fills_the_battery_is_not_made_up_for(database):
    no_lever = ["set genset_kw", "set battery_charge_limit_kw"]
    island = island_with(
        database, {"exercise_days": 7}, battery={"initial_soc": 0.75}, step_s=60, without=no_lever, load_kw=5
    )
    nearly_due(island)
    assert runs(island, 4 * HOUR) == pytest.approx([0.5, 1.35], abs=0.15)


async def test_a_plan_says_when_the_exercise_begins_and_an_operator_can_end_it(database):
    island = island_with(database, {"exercise_days": 7}, step_s=30, load_kw=2)
    nearly_due(island)
    island.plan(genset_exercise=0)
    assert runs(island, HOUR) == []
    assert island.service.control.planner_state()["genset_exercise_minutes"] == 120
    island.plan(genset_exercise=1, genset_kw=7.5)
    island.run(300)
    island.plan()
    assert island.run(1500)["genset_kw"] == pytest.approx(7.5)
    island.service.operator.override("genset_kw", 0, 300, "test")
    island.plan(genset_exercise=1)
    assert island.run(1800)["genset_on"] == 0


async def test_after_its_maximum_run_time_an_engine_rests_whatever_the_plan_or_an_override_says(database):
    island = island_with(database, {"max_run_minutes": 60, "min_rest_minutes": 30}, step_s=30)
    island.plan(genset_kw=10)
    island.service.operator.override("genset_kw", 12, 1.2 * HOUR, "test")
    assert runs(island, 2 * HOUR) == pytest.approx([0, 1.05, 1.55], abs=0.05)


async def test_the_only_engine_charges_a_flat_battery_before_it_rests(database):
    island = island_with(database, {"max_run_minutes": 30, "min_rest_minutes": 30}, battery=FLAT, step_s=30)
    island.plan()
    _, stop, start = runs(island, 2.25 * HOUR)
    assert (0.5 < stop < 1.3, start - stop >= 0.5, island.plant.totals.unserved_kwh) == (True, True, 0)


async def test_an_engine_runs_on_where_its_rest_would_darken_the_site(database):
    island = island_with(database, {"max_run_minutes": 30}, battery={"discharge_max_kw": 12}, load_kw=8)
    island.plan(genset_kw=10)
    island.run(300)
    island.weather["load_kw"] = 20
    assert (len(runs(island, HOUR)), island.plant.totals.unserved_kwh) == (1, 0)
    assert island.alarm("long_run:genset") == "genset has run for 1.1 hours, beyond its maximum run time"


async def test_an_engine_does_not_rest_on_dc_solar_that_the_inverter_could_not_pass(database):
    site = vendor_site("victron", genset={"max_run_minutes": 20}, battery={"discharge_max_kw": 20})
    island = VendorIsland(site, database, step_s=15, load_kw=10, pv_kw=15)
    island.plan(genset_kw=20)
    island.run(300)
    island.weather["load_kw"] = 24
    assert (len(runs(island, HOUR / 2)), island.plant.totals.unserved_kwh) == (1, 0)


@pytest.mark.parametrize("keys", [{}, {"changeover": "switch"}], ids=["in parallel", "behind a switch"])
@pytest.mark.parametrize("planned", [False, True])
async def test_two_engines_relieve_each_other(database, keys, planned):
    battery = {"capacity_kwh": 150, "charge_max_kw": 10} | FLAT
    island = island_with(database, *twins(max_run_minutes=30, **keys), battery=battery, step_s=30, load_kw=15)
    for genset in island.plant.gensets.values():
        genset.changeover = keys.get("changeover")
    if planned:
        island.plan()
    longest_s = 0
    for _ in range(2 * HOUR // 30):
        island.step()
        longest_s = max(longest_s, *(log_of(island, name).record.run_s for name in ("one", "two")))
    assert longest_s < 40 * 60
    assert min(log_of(island, name).record.run_hours for name in ("one", "two")) > 0.6
    assert (island.plant.totals.unserved_kwh, island.plant.totals.genset_starts <= 5) == (0, True)


async def test_alike_gensets_share_their_hours_with_no_more_starts_than_one_would_have(database):
    battery = {"capacity_kwh": 40} | FLAT
    island = island_with(database, *twins(), battery=battery, step_s=60)
    island.run(9 * HOUR)
    one, two = (log_of(island, name).record.run_hours for name in ("one", "two"))
    unlike = island_with(database, {"name": "cheap"}, {"name": "dear", "cost_per_kwh": 0.6}, battery=battery, step_s=60)
    unlike.run(9 * HOUR)
    assert island.plant.totals.genset_starts == unlike.plant.totals.genset_starts > 3
    assert abs(one - two) < 1 < min(one, two)
    assert log_of(unlike, "cheap").record.run_hours > 3
