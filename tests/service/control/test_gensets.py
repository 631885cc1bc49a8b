"""Engines that take time, fail, and are taken over by hand. The simulated one fires 30 s after it is asked."""

from itertools import groupby

import pytest

from service.control.causes import Cause
from service.control.sequence import Panel, Phase, Sequence, observe
from tests.support.sites import LOSSLESS, make_site
from tests.support.stepped import Island

ENGINE = {"rated_kw": 20, "min_load": 0.3, "cost_per_kwh": 0.5}
SITE = make_site(battery=LOSSLESS, genset=ENGINE)
PAIR = make_site(battery=LOSSLESS, genset=[ENGINE, ENGINE | {"name": "spare", "cost_per_kwh": 0.7}])


@pytest.fixture
async def island(database):
    return Island(SITE, database)


def trace(island, seconds, *names):
    """Each stretch of equal values of the start request and these readings, with its length in seconds."""
    rows = []
    for _ in range(round(seconds / island.clock.step_s)):
        asked = island.plant.setpoints["genset_on"]
        island.step()
        rows.append((asked, *(round(island.plant.readings[name], 3) for name in names)))
    return [(*row, len(list(same)) * island.clock.step_s) for row, same in groupby(rows)]


async def test_an_engine_warms_up_and_cools_down_at_its_minimum_load_and_says_why(island):
    island.plan(genset_kw=18)
    assert trace(island, 1000, "genset_kw") == [(0, 0, 5), (1, 0, 30), (1, 6, 35), (1, 18, 930)]
    island.plan(genset_kw=0)
    assert trace(island, 100, "genset_kw") == [(1, 18, 5), (1, 6, 60), (0, 0, 35)]
    phases = ("starting", "warming up", "running", "cooling down", "stopping", "stopped")
    assert await island.events() == [f"genset is {phase}: plan" for phase in phases]


async def test_the_warm_up_counts_from_when_a_slow_engine_runs_and_a_slow_stop_is_no_fault(island):
    island.faults.genset["genset"].slow_start_s, island.faults.genset["genset"].slow_stop_s = 50, 400
    island.plan(genset_kw=18)
    assert trace(island, 1000, "genset_kw")[1:3] == [(1, 0, 80), (1, 6, 35)]
    island.plan(genset_kw=0)
    assert trace(island, 600, "genset_on") == [(1, 1, 65), (0, 1, 400), (0, 0, 135)]
    assert (island.phase(), island.service.alarms.active) == ("stopped", {})


async def test_the_warm_up_is_skipped_when_the_battery_cannot_carry_the_load(island):
    island.faults.discharge_max_kw = 2
    island.until(lambda: island.phase() == "running", within_s=40)
    assert island.service.control.setpoints["genset_kw"].value == 8
    assert any("warm-up skipped" in event for event in await island.events())


async def test_an_engine_that_will_not_start_is_tried_three_times_and_locked_out(island):
    island.faults.genset["genset"].failing_starts = 99
    island.plan(genset_kw=18)
    assert trace(island, 3600) == [(0, 5), (1, 90), (0, 60), (1, 90), (0, 60), (1, 90), (0, 3205)]
    assert "locked out: it did not start within 90 s (attempt 3 of 3)" in island.alarm("genset:genset")
    assert island.service.control.planner_state()["genset_available"] == 0


@pytest.mark.parametrize("how", ["by the operator", "at the panel"])
async def test_a_lock_out_outlasts_a_restart_until_it_is_cleared(island, how):
    faults = island.faults.genset["genset"]
    faults.failing_starts, island.plant.battery.soc = 3, 0.28
    island.until(lambda: island.phase() == "locked_out", within_s=400)
    await island.service.journal.flush()
    island.restart()
    assert trace(island, 300) == [(0, 300)]
    if how == "by the operator":
        assert island.service.control.clear_lockout("genset", "Amina")
    else:
        faults.by_hand = False
        island.run(10)
        faults.by_hand = None
    assert island.run(120)["genset_kw"] == 20
    await island.service.journal.flush()
    island.restart()
    island.run(5)
    assert (island.phase(), island.alarm("genset:genset")) == ("running", "")


async def test_failed_starts_are_forgiven_after_a_good_run(island):
    for _ in range(3):
        island.faults.genset["genset"].failing_starts = 2
        island.plan(genset_kw=10)
        assert island.run(1300)["genset_kw"] == 10
        island.plan(genset_kw=0)
        island.run(600)


@pytest.mark.parametrize(
    ("fault", "value", "alarm"),
    [
        ("tripped", True, "faulted"),
        ("out_of_fuel", True, "locked out"),
        ("by_hand", False, "not in auto"),
    ],
)
async def test_another_genset_takes_over(database, fault, value, alarm):
    island = Island(PAIR, database)
    island.plan(genset_kw=15)
    island.run(120)
    setattr(island.faults.genset["genset"], fault, value)
    island.until(lambda: island.plant.readings["spare_on"], within_s=45)
    assert island.run(600)["spare_kw"] == 15
    assert alarm in island.alarm("genset:genset")
    state = island.service.control.planner_state()
    assert [state[name] for name in ("genset_available", "spare_available", "spare_on")] == [0, 1, 1]


async def test_the_spare_keeps_the_load_while_the_failed_one_is_tried_again(database):
    island = Island(PAIR, database)
    island.faults.genset["genset"].failing_starts, island.faults.discharge_max_kw = 99, 1
    island.plan(genset_kw=15)
    island.until(lambda: island.phase("spare") == "running", within_s=140)
    while island.phase() != "locked_out":
        assert island.plant.setpoints["spare_kw"] >= 9
        island.step()


@pytest.mark.parametrize("running", [False, True])
async def test_a_panel_that_is_not_in_auto_is_left_alone_even_by_protection(island, running):
    island.faults.genset["genset"].by_hand, island.plant.battery.soc = running, 0.18
    island.service.operator.override("genset_kw", 12, 3600, "test")
    for _ in range(20):
        island.step()
        assert not {"genset_on", "genset_kw"} & island.service.control.to_write().keys()


async def test_an_engine_that_is_run_by_hand_spares_the_other_a_start(database):
    island = Island(PAIR, database)
    island.faults.genset["genset"].by_hand, island.plant.battery.soc = True, 0.18
    island.plan()
    assert island.run(300)["spare_on"] == 0


async def test_a_silent_panel_is_no_failed_start_and_no_stopped_engine(island):
    island.plan(genset_kw=18)
    island.run(120)
    island.faults.silent = {"genset_on", "genset_kw", "genset_auto", "genset_fault"}
    assert trace(island, 3600, "genset_on") == [(1, 1, 3600)]
    assert "not heard" in island.alarm("genset:genset")
    island.faults.silent = set()
    island.run(5)
    assert (island.phase(), island.alarm("genset:genset")) == ("running", "")


async def test_after_a_restart_a_running_engine_is_neither_stopped_nor_warmed_up_again(island):
    island.plan(genset_kw=18)
    island.run(120)
    island.restart()
    island.plan(genset_kw=18)
    assert trace(island, 60, "genset_kw") == [(1, 18, 60)]


async def test_an_engine_that_will_not_stop_raises_an_alarm_and_is_not_stuck_stopping(island):
    island.faults.genset["genset"].slow_stop_s = 1500
    island.plan(genset_kw=10)
    island.run(1000)
    island.plan(genset_kw=0)
    island.run(700)
    assert "has not stopped within 600 s" in island.alarm("genset:genset")
    island.run(900)
    assert (island.phase(), island.alarm("genset:genset")) == ("stopped", "")


async def test_a_low_battery_starts_the_engine_once_and_leaves_no_latch(database):
    island = Island(SITE, database, step_s=30)
    island.plant.battery.soc = 0.19
    island.until(lambda: island.plant.battery.soc > 0.5, within_s=4 * 3600)
    island.weather["pv_kw"] = 10
    island.run(2 * 3600)
    assert (island.plant.totals.genset_starts, island.phase()) == (1, "stopped")


@pytest.mark.parametrize("pv_kw", [0, 25])
async def test_the_genset_starts_when_the_bms_falls_silent(island, pv_kw):
    island.weather["pv_kw"] = pv_kw
    island.run(10)
    island.faults.silent = {"battery_soc", "battery_cell_c", "battery_charge_max_kw", "battery_discharge_max_kw"}
    island.until(lambda: island.plant.setpoints["genset_on"], within_s=25)
    assert island.service.control.setpoints["genset_on"].cause == Cause.SOC_UNKNOWN
    assert island.run(90)["battery_kw"] == pytest.approx(0, abs=0.01)
    assert island.alarm("soc_unknown")
    island.faults.silent = set()
    island.run(1000)
    assert (island.phase(), island.service.alarms.active) == ("stopped", {})


async def test_one_bad_sample_of_the_soc_starts_nothing(database):
    island = Island(SITE, database, step_s=1)
    island.run(5)
    island.faults.backwards = {"battery_soc"}
    island.run(2)
    island.faults.backwards = set()
    assert trace(island, 60) == [(0, 60)]


async def test_observing_blames_no_engine_for_not_starting(island):
    island.service.operator.set_mode("observe", "test")
    island.plan(genset_kw=18)
    assert trace(island, 900) == [(0, 900)]
    assert (island.service.control.setpoints["genset_kw"].value, island.service.alarms.active) == (18, {})


async def test_an_engine_without_feedback_is_run_on_timers(database):
    island = Island(SITE, database, without=["read genset_on", "read genset_kw"])
    island.plan(genset_kw=18)
    assert island.run(1000)["genset_kw"] == 18
    island.plan(genset_kw=0)
    assert (island.run(100)["genset_on"], island.phase()) == (0, "stopped")


@pytest.mark.parametrize(
    ("phase", "panel", "seconds", "expected", "failures"),
    [
        (Phase.WARMING_UP, Panel(False), 10, Phase.STARTING, 0),  # the crank passed for running
        (Phase.WARMING_UP, Panel(False), 95, Phase.PAUSING, 1),
        (Phase.STARTING, Panel(None), 20, Phase.STARTING, 0),
        (Phase.WARMING_UP, Panel(None), 20, Phase.STARTING, 0),
        (Phase.STARTING, Panel(None), 95, Phase.UNHEARD, 1),  # the crank reset the panel
        (Phase.STARTING, Panel(False, fault=True), 20, Phase.FAULTED, 1),
        (Phase.STOPPED, Panel(False, fault=True), 20, Phase.FAULTED, 0),
        (Phase.FAULTED, Panel(False), 20, Phase.FAULTED, 0),  # unknown is not "no fault"
        (Phase.NOT_IN_AUTO, Panel(False), 20, Phase.NOT_IN_AUTO, 0),
        (Phase.LOCKED_OUT, Panel(None), 1e6, Phase.LOCKED_OUT, 0),
        (Phase.STOPPED, Panel(True), 20, Phase.RUNNING_UNASKED, 0),
    ],
)
def test_what_the_panel_says_moves_the_state(phase, panel, seconds, expected, failures):
    now = observe(SITE.genset[0], Sequence(phase, 0, Cause.PLAN), panel, seconds, latency_s=5)
    assert (now.phase, now.failures) == (expected, failures)


async def test_a_plan_that_changes_its_mind_every_minute_does_not_make_the_engine_chatter(database):
    island, on = Island(SITE, database, step_s=10), []
    for minute in range(90):
        island.plan(genset_kw=12 * (minute % 2))
        on.append(island.run(60)["genset_on"])
    spans = [(running, len(list(minutes))) for running, minutes in groupby(on)][1:-1]
    assert min(length for running, length in spans if running) >= 15
    assert min(length for running, length in spans if not running) >= 4


async def test_a_panel_that_cranks_through_unknown_states_gets_its_engine_started(island):
    island.plan(genset_kw=18)
    island.step()
    for state in (None, 0, None, 0, None):
        island.faults.sensed = lambda readings, state=state: readings | {"genset_on": state}
        island.step()
        assert (island.phase(), island.alarm("genset:genset")) == ("starting", "")
    del island.faults.sensed
    assert island.run(60)["genset_kw"] == 18


def open_breaker(island):
    """The first engine runs as it is asked, and gives nothing."""
    engine = island.plant._engines[0]
    engine.spec = engine.spec.model_copy(update={"rated_kw": 0})


@pytest.mark.parametrize("without", [[], ["set genset_kw"], ["read battery_kw"]])
async def test_the_spare_takes_over_from_an_engine_that_runs_but_gives_nothing(database, without):
    island = Island(PAIR, database, without)
    island.plan(genset_kw=15)
    island.run(120)
    open_breaker(island)
    assert island.until(lambda: island.alarm("genset:genset"), within_s=165) >= 150
    assert "without giving power" in island.alarm("genset:genset")
    assert island.run(900)["spare_kw"] == 15
    assert island.phase() == "locked_out"


async def test_load_is_shed_when_the_only_engine_gives_nothing(database):
    feeders = [{"name": "homes"}, {"name": "mill"}]
    island = Island(make_site(battery=LOSSLESS, genset=ENGINE, load=feeders), database, homes_kw=6, mill_kw=4)
    open_breaker(island)
    island.plant.battery.soc = 0.21
    assert island.run(3600)["battery_soc"] > 0.179
    assert island.plant.setpoints["homes_on"] == 0
    assert any("locked out" in event for event in await island.events())


@pytest.mark.parametrize(
    ("without", "pv_kw"), [(["read genset_kw"], 0), (["set pv_limit_kw"], 12)], ids=["derived", "not needed"]
)
async def test_an_engine_is_not_blamed_for_giving_nothing_without_proof(database, without, pv_kw):
    island = Island(SITE, database, without, pv_kw=pv_kw)
    open_breaker(island)
    island.plan(genset_kw=15)
    island.run(600)
    assert (island.phase(), island.alarm("genset:genset")) == ("running", "")


async def test_an_engine_that_is_asked_for_next_to_nothing_may_give_it(database):
    island = Island(make_site(battery=LOSSLESS), database)
    island.plan(genset_kw=0.5)
    island.run(300)
    assert (island.phase(), island.service.control.state.sequences["genset"].failures) == ("running", 0)


async def test_an_override_to_stop_does_not_make_protection_start_the_engine_over_and_over(database):
    island = Island(SITE, database, load_kw=4)
    island.plant.battery.soc = 0.2
    island.service.operator.override("genset_kw", 0, 7200, "test")
    runs = [seconds for asked, seconds in trace(island, 3600)[:-1] if asked]
    assert runs
    assert min(runs) >= 15 * 60


async def test_an_override_stops_at_once_an_engine_that_the_plan_started(island):
    island.plan(genset_kw=18)
    island.run(120)
    island.service.operator.override("genset_kw", 0, 3600, "test")
    assert island.run(70)["genset_on"] == 0


async def test_an_engine_that_a_peak_started_on_a_nearly_full_battery_runs_on_until_soc_max(database):
    island = Island(SITE, database, without=["set genset_kw", "set battery_charge_limit_kw"])
    island.plant.battery.soc = 0.88
    island.weather["load_kw"] = 35
    island.run(20)
    island.weather["load_kw"] = 5
    island.until(lambda: island.phase() not in ("starting", "warming_up", "running"), within_s=800)
    assert island.plant.battery.soc == pytest.approx(0.9, abs=0.001)


async def test_one_bad_sample_from_a_slow_bms_starts_nothing_but_two_do(database):
    island = Island(SITE, database, step_s=1)
    island.poll_slowly("battery_soc", 10)
    for bad_s, started in ((10, 0), (20, 1)):
        island.run(10)
        island.faults.backwards = {"battery_soc"}
        island.run(bad_s)
        island.faults.backwards = set()
        assert island.run(60)["genset_on"] == started
