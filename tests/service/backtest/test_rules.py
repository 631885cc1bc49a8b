"""The small cases are worked out by hand, on a lossless battery of 100 kWh between 20 and 90 %."""

from datetime import datetime

import pytest

from service.backtest.engine import simulate
from service.backtest.names import RULES, StrategyName
from service.backtest.period import prepare
from service.backtest.rules import LOAD_FOLLOWING, Rule, Settings
from service.backtest.score import score
from service.backtest.strategies import run
from service.backtest.tuning import candidates, screen
from service.files.series import read_log
from service.site.load import load_site
from tests.support.backtests import hours, made_up, period_of
from tests.support.sites import CASES, COOLED, LOSSLESS, make_site, needs_cases

ENGINE = {"rated_kw": 20, "min_load": 0.25, "idle_fuel_l_per_hour": 2, "fuel_l_per_kwh": 0.25, "start_cost": 3}
SMALL = ENGINE | {"name": "small", "rated_kw": 8, "idle_fuel_l_per_hour": 1}


def site_with(soc=0.5, gensets=(ENGINE,), **battery):
    return make_site(genset=list(gensets), battery=LOSSLESS | {"initial_soc": soc} | battery)


def follow(site, *series):
    return simulate(hours(site, *series), Rule(site, LOAD_FOLLOWING))


def cycle(site, *series, **settings):
    return simulate(hours(site, *series), Rule(site, Settings.cycle_charging(site.storage, **settings)))


def test_load_following_gives_the_least_that_carries_the_interval():
    trace = follow(site_with(discharge_cost_per_kwh=0.1), [25, 7, 12, 26, 4], [0, 0, 0, 0, 10])
    assert trace.series["genset_kw"] == pytest.approx([0, 5, 9, 20, 0])
    assert trace.series["battery_soc"] == pytest.approx([0.25, 0.23, 0.2, 0.2, 0.26])
    found = score(trace)
    assert (found.fuel_l, found.genset_starts, found.genset_hours, found.unserved_kwh) == (14.5, 1, 3, 6)
    assert found.cost_parts == {"fuel": 14.5, "starts": 3, "storage": 3, "lost_load": 30}
    assert (found.cost, found.stored_kwh, found.stored_change_kwh) == (50.5, 26, -24)


def test_cycle_charging_starts_before_the_start_level_and_runs_past_the_stop_level():
    trace = cycle(site_with(), [15, 10, 2, 4, 2, 10])
    assert trace.series["genset_kw"] == pytest.approx([0, 20, 20, 20, 13, 0])
    assert trace.series["battery_soc"] == pytest.approx([0.35, 0.45, 0.63, 0.79, 0.9, 0.8])


@pytest.mark.parametrize(("stop_on_pv", "expected"), [(False, [20, 20, 20]), (True, [20, 0, 0])])
def test_cycle_charging_can_stop_when_pv_covers_the_load(stop_on_pv, expected):
    trace = cycle(site_with(0.3), [10, 10, 10], [0, 12, 0], stop_on_pv=stop_on_pv)
    assert trace.series["genset_kw"] == pytest.approx(expected)


def test_a_stop_level_above_the_band_does_not_keep_the_genset_on():
    assert cycle(site_with(0.3, soc_max=0.5), [10] * 3).series["genset_kw"] == pytest.approx([20, 20, 0])


def test_of_several_gensets_the_cheapest_that_suffices_runs():
    series = follow(site_with(0.2, [ENGINE, SMALL]), [6, 15, 26]).series
    assert series["genset_kw"] == pytest.approx([0, 15, 20])
    assert series["small_kw"] == pytest.approx([6, 0, 6])


def test_a_rule_keeps_the_minimum_run_time():
    trace = follow(site_with(0.2, [ENGINE | {"min_run_minutes": 150}]), [6, 1, 1, 1])
    assert trace.series["genset_kw"] == pytest.approx([6, 5, 5, 0])


def test_a_resting_genset_starts_only_for_the_load():
    site = site_with(0.3, [ENGINE | {"min_rest_minutes": 300}])
    trace = cycle(site, [10, 5, 7, 12], start=0.3, stop=0.35)
    assert trace.series["genset_kw"] == pytest.approx([20, 0, 0, 20])


def test_in_quiet_hours_a_genset_gives_only_what_the_load_needs():
    trace = cycle(site_with(0.3, [ENGINE | {"quiet_hours": "22:00-02:00"}]), [8, 10, 10])
    assert trace.series["genset_kw"] == pytest.approx([0, 8, 20])


@pytest.mark.parametrize("name", RULES)
def test_with_no_genset_what_the_battery_lacks_is_lost(name):
    found, _ = run(hours(site_with(gensets=[]), [20, 20]), name)
    assert (found.unserved_kwh, found.cost, found.fuel_l) == (10, 50, 0)


def test_tuning_finds_what_trying_every_setting_on_the_plant_finds():
    gensets = [ENGINE | {"min_run_minutes": 120}, SMALL | {"rated_kw": 2, "quiet_hours": "22:00-01:00"}]
    site = make_site(genset=gensets, battery={"capacity_kwh": 60, "charge_cost_per_kwh": 0.02})
    period, options = period_of(site, made_up(site, 3)), candidates(site.storage)
    assert len(options) == 1 + 2 * (15 * 16 // 2)
    costs = [score(simulate(period, Rule(site, option))).credited_cost for option in options]
    assert screen(period, options, 0 * period.series["load_kw"]) == pytest.approx(costs, abs=2e-4)
    found, _ = run(period, StrategyName.TUNED_RULE)
    assert found.credited_cost == min(costs) == costs[options.index(found.settings)] < costs[0]


def test_the_screen_is_as_exact_with_dc_coupled_pv_and_a_tapering_charge():
    battery = {"chemistry": "lead-acid", "discharge_max_kw": 4, "charge_max_kw": 12, "charger_max_kw": 6}
    site = make_site(
        genset=[ENGINE | {"min_run_minutes": 120}],
        battery=battery | {"capacity_kwh": 60, "charge_cost_per_kwh": 0.02, "discharge_cost_per_kwh": 0.01},
        pv=[{"rated_kw": 25, "coupling": "dc"}, {"name": "roof", "rated_kw": 5}],
    )
    period, options = period_of(site, made_up(site, 3)), candidates(site.storage)[::7]
    costs = [score(simulate(period, Rule(site, option))).credited_cost for option in options]
    assert screen(period, options, 0 * period.series["load_kw"]) == pytest.approx(costs, abs=2e-4)


def test_dc_coupled_sun_beyond_the_inverter_leaves_the_rest_of_the_load_to_the_genset():
    site = make_site(pv={"coupling": "dc"}, battery={"discharge_max_kw": 10})
    found, trace = run(hours(site, [16, 8], [30, 30]), StrategyName.LOAD_FOLLOWING)
    assert (trace.series["genset_kw"], found.unserved_kwh) == (pytest.approx([6, 0]), 0)


def test_with_cells_and_cooling_the_rules_keep_the_cells_cool_and_tuning_pays():
    site = make_site(genset=[ENGINE], battery=COOLED)
    period = period_of(site, made_up(site, 3))
    (following, _), (cycling, _), (tuned, trace) = (run(period, name) for name in RULES)
    assert tuned.cost < min(following.cost, cycling.cost)
    assert trace.series["battery_cell_c"].max() < 26 < period.series["ambient_c"].mean()


@needs_cases
@pytest.mark.parametrize(
    ("size", "references"),
    [("large", (8884, 8178, 6625)), ("medium", (11759, 20452, 10506)), ("small", (26546, 13164, 11974))],
)
def test_the_rules_cost_what_an_independent_program_found_for_el_espino(size, references):
    site = load_site(CASES / "el-espino" / f"{size}-genset.toml")
    start, end = datetime(2016, 7, 19, tzinfo=site.site.zone), datetime(2017, 7, 14, tzinfo=site.site.zone)
    period = prepare(site, read_log(CASES / "el-espino" / "history.csv", site), start, end)
    scores = [run(period, name)[0] for name in RULES]
    # The references credit what is left in the battery at 0.3 a kWh.
    assert [found.cost - 0.3 * found.stored_change_kwh for found in scores] == pytest.approx(references, rel=0.002)


def test_behind_a_changeover_switch_the_larger_genset_takes_over_when_the_load_needs_it():
    shared = {"changeover": "ats", "start_cost": 0}
    site = site_with(0.2, [ENGINE | shared, SMALL | shared | {"min_run_minutes": 180}])
    series = follow(site, [6, 15, 26, 6]).series
    assert (list(series["small_kw"]), list(series["genset_kw"])) == ([6, 0, 0, 6], [0, 15, 20, 0])
    assert series["shed_kw"] == pytest.approx([0, 0, 6, 0])
    series = cycle(site, [6, 15, 26, 6]).series
    assert list(series["small_on"] + series["genset_on"]) == [1] * 4
