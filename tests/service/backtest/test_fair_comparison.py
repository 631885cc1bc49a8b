"""What makes strategies comparable: the credit for stored energy, a true yardstick, a timer, and the warnings."""

from datetime import datetime

import numpy as np
import pytest

from benchmarks.drawing import draw
from benchmarks.drawn_sites import period_of as drawn_period
from optimizer.history import History
from service.backtest.caveats import caveats
from service.backtest.engine import simulate
from service.backtest.names import StrategyName
from service.backtest.period import prepare
from service.backtest.rules import LOAD_FOLLOWING, Rule
from service.backtest.score import score
from service.backtest.strategies import run
from service.backtest.timer import cheap_hours
from service.backtest.tuning import screen, with_timers
from service.files.series import read_log
from service.site.load import load_site
from tests.support.backtests import DAY, HOUR, hours, made_up, period_of
from tests.support.sites import LOSSLESS, MIDNIGHT, ROOT, make_site

MPC, FORESIGHT, TUNED = StrategyName.MPC, StrategyName.PERFECT_FORESIGHT, StrategyName.TUNED_RULE
FOLLOWING = StrategyName.LOAD_FOLLOWING
FLAT = {"import_max_kw": 50, "import_price": 0.3}
NIGHTS = FLAT | {"period": [{"hours": "22:00-06:00", "import_price": 0.1}]}
LOSSY = {"charge_efficiency": 0.8, "discharge_efficiency": 0.9}
ENGINE = {"rated_kw": 20, "cost_per_kwh": 0.2, "idle_fuel_l_per_hour": 4}  # 0.4 a kWh at full load


@pytest.mark.parametrize(
    ("tables", "credit"),
    [
        ({"grid": FLAT, "genset": [], "battery": LOSSY | {"discharge_cost_per_kwh": 0.05}}, (0.3 - 0.05) * 0.9),
        ({"grid": NIGHTS, "genset": [], "battery": LOSSY}, 0.1 / 0.8),
        ({"genset": [ENGINE], "battery": LOSSY}, 0.2 / 0.8),
        ({"genset": [ENGINE], "battery": LOSSY | {"end_value_per_kwh": 0.07}}, 0.07),
    ],
)
def test_a_stored_kwh_is_credited_with_what_it_saves_but_no_more_than_it_costs_to_store(tables, credit):
    found, _ = run(hours(make_site(**tables), [0.9] * 24), FOLLOWING)
    assert found.stored_change_kwh == pytest.approx(-24)
    assert found.credited_cost - found.cost == pytest.approx(24 * credit, abs=1e-3)


def test_foresight_loses_no_start_to_a_few_watt_hours_of_model_error():
    genset = {"rated_kw": 40, "min_load": 0.1, "cost_per_kwh": 0.3, "start_cost": 5, "idle_fuel_l_per_hour": 1}
    battery = LOSSLESS | {"simulated_capacity": 0.999, "end_value_per_kwh": 0}
    found, _ = run(hours(make_site(risk={"recourse": True}, genset=[genset], battery=battery), [5] * 12), FORESIGHT)
    assert (found.genset_starts, found.genset_hours, found.unserved_kwh) == (1, 1, 0)


def test_on_the_example_foresight_is_cheaper_than_mpc():
    site = load_site(ROOT / "examples" / "site.toml")
    start = datetime(2026, 3, 4, tzinfo=site.site.zone)
    period = prepare(site, read_log(ROOT / "examples" / "history.csv", site), start, start + 5 * DAY)
    (foresight, trace), (mpc, _) = run(period, FORESIGHT), run(period, MPC)
    assert foresight.credited_cost < mpc.credited_cost
    assert trace.series["battery_soc"].min() < site.storage.soc_min + 0.01


def test_foresight_pays_for_no_final_soc_that_the_others_are_spared():
    site = make_site(grid=FLAT, genset=[], battery=LOSSY | {"final_soc_min": 0.9})
    foresight, rule = (run(hours(site, [5] * 24), name)[0] for name in (FORESIGHT, FOLLOWING))
    assert foresight.cost == pytest.approx(rule.cost) == 0.3 * (5 * 24 - 0.9 * 30)


@pytest.mark.parametrize("seed", range(9))
def test_on_a_drawn_site_no_rule_is_cheaper_than_foresight(seed, tmp_path):
    period = drawn_period(draw(seed), tmp_path, days=2)
    assert run(period, FORESIGHT)[0].credited_cost <= run(period, TUNED)[0].credited_cost + 1e-3


def test_the_tuned_rule_buys_the_days_energy_at_night():
    site = make_site(grid=NIGHTS, genset=[], battery=LOSSLESS)
    period = hours(site, [4] * 48)
    found, trace = run(period, TUNED)
    assert found.settings.timer_hours == ("22:00-06:00",)
    assert "charges from the grid" in str(found.settings)
    assert not trace.series["grid_kw"][period.series["import_price"] > 0.2].any()
    assert found.credited_cost == pytest.approx(48 * 4 * 0.1)


def test_a_timer_charges_within_the_grids_limit_and_holds_its_soc_until_its_hours_end():
    site = make_site(grid=NIGHTS | {"import_max_kw": 14}, genset=[], battery=LOSSLESS)
    trace = simulate(hours(site, [4] * 8), Rule(site, LOAD_FOLLOWING.with_timer(("22:00-06:00",), 0.75)))
    assert trace.series["grid_kw"] == pytest.approx([14, 14, 9, 4, 4, 4, 0, 0])


def test_the_timers_hours_follow_the_sites_clock_and_a_flat_tariff_has_none():
    periods = [*NIGHTS["period"], {"hours": "12:00-14:00", "import_price": 0.2}]
    place = {"timezone": "Africa/Nairobi"}
    three_prices = make_site(site=place, grid=FLAT | {"period": periods})
    assert cheap_hours(hours(three_prices, [4] * 48)) == [("22:00-06:00",), ("12:00-14:00", "22:00-06:00")]
    assert cheap_hours(hours(make_site(grid=FLAT), [4] * 48)) == []


def test_the_screen_is_exact_with_a_timer_and_export():
    site = make_site(grid=NIGHTS | {"export_max_kw": 5, "export_price": 0.04}, battery=LOSSY | {"capacity_kwh": 30})
    period = period_of(site, made_up(site, 2))
    options = with_timers(period, [LOAD_FOLLOWING])[::3]
    scores = [score(simulate(period, Rule(site, option))) for option in options]
    assert scores[0].grid.export_kwh > 0
    assert screen(period, options, np.zeros(48)) == pytest.approx([one.credited_cost for one in scores], abs=2e-4)


def warnings_for(days_before, days, name=MPC, **tables):
    """The strategy runs for three hours. Its score is then judged as that of the whole period."""
    site, count, start = make_site(**tables), 24 * (days_before + days), MIDNIGHT + days_before * DAY
    history = History(MIDNIGHT, HOUR, {"load_kw": [8.0 + index % 3 for index in range(count)], "pv_kw": [0.0] * count})
    found, _ = run(period_of(site, history, start, start + 3 * HOUR), name)
    return "\n".join(caveats(period_of(site, history, start), {name: found}))


def test_it_warns_of_a_short_period_and_of_little_history_and_else_of_nothing():
    reacting = {"risk": {"recourse": True}}
    assert warnings_for(5, 7, **reacting) == ""
    assert "6 days is too short to judge by" in warnings_for(5, 6, **reacting)
    assert "too little history to learn from: 4 days" in warnings_for(4, 7, **reacting)
    assert warnings_for(0, 7, FOLLOWING) == ""


def test_a_large_storage_needs_a_longer_period():
    four_days = LOSSLESS | {"capacity_kwh": 4 * 24 * 9, "soc_min": 0, "soc_max": 1}
    assert "over 20 days or more" in warnings_for(0, 10, FOLLOWING, battery=four_days)


def test_it_warns_that_fixed_plans_are_dear_and_when_plans_miss_their_level_throughout():
    assert "risk.recourse = false is dear in closed loop" in warnings_for(5, 7, risk={"recourse": False})
    too_small = [{"rated_kw": 2, "cost_per_kwh": 0.3}]
    assert "risk.soc in 100% of its plans" in warnings_for(5, 7, risk={"recourse": True}, genset=too_small)


def test_it_says_so_when_a_rule_beats_foresight_by_running_in_quiet_hours():
    site = make_site(genset=[{"rated_kw": 20, "cost_per_kwh": 0.3, "quiet_hours": "06:00-12:00"}], battery=LOSSY)
    period = hours(site, [6] * 12)
    scores = {name: run(period, name)[0] for name in (FORESIGHT, FOLLOWING)}
    assert "costs more than load-following" in caveats(period, scores)[-1]
