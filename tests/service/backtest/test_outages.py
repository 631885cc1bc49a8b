"""Outages and the surcharge in a backtest."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from optimizer.history import History
from optimizer.outages import Blackout
from service.backtest.names import StrategyName
from service.backtest.period import prepare
from service.backtest.strategies import run
from service.files.outages import OutageLog
from service.files.series import Log
from service.site.load import load_site
from tests.support.backtests import DAY, HOUR, SITE_TEXT, made_up, period_of, read_trace, write_history
from tests.support.commands import gridhelm
from tests.support.sites import LOSSLESS, MIDNIGHT, make_site

GRID = {"import_max_kw": 30, "import_price": 0.2, "outage": {"daily_probability": 0.5, "duration_hours": 3}}
GRID_TEXT = "[grid]\nimport_max_kw = 30\nimport_price = 0.2\nunplanned_import_surcharge = 0.3\n"


def steady(site, spans, days=1, origin=MIDNIGHT):
    """5 kW and no sun, after a week of the same. `spans` are the outages, in hours from `origin`."""
    rows = 24 * (7 + days)
    history = History(MIDNIGHT - 7 * DAY, HOUR, {"load_kw": [5.0] * rows, "pv_kw": [0.0] * rows})
    log = OutageLog(Path("log.csv"), [Blackout(origin + a * HOUR, origin + b * HOUR) for a, b in spans], [])
    return prepare(site, Log(Path("history.csv"), history, []), MIDNIGHT, outages=log)


def hours_out(period):
    return np.flatnonzero(period.series["grid_on"] == 0).tolist()


def test_an_interval_lacks_the_grid_if_half_of_it_does():
    period = steady(make_site(grid=GRID), [(2.1, 2.2), (5.0, 5.3), (5.6, 5.9), (9.7, 12.5)])
    assert hours_out(period) == [5, 10, 11, 12]
    assert "Outages in the period: 4, of 3.5 hours in all" in period.warnings[0]


def test_a_log_of_the_periods_own_dates_stays_where_it_is():
    assert hours_out(steady(make_site(grid=GRID), [(-50, -49), (30, 32)], days=2)) == [30, 31]


def test_a_log_of_other_dates_begins_on_the_first_day_at_its_own_time_of_the_clock():
    site = make_site(grid=GRID, site={"timezone": "Europe/Berlin"})
    period = steady(site, [(16, 17), (40, 41)], days=2, origin=datetime(2023, 7, 1, tzinfo=UTC))
    assert hours_out(period) == [17, 41]  # 18:00 in summer and in winter


@pytest.mark.parametrize("outage", [GRID["outage"], None])
def test_a_site_that_plans_for_no_outages_is_told_so(outage):
    period = steady(make_site(grid=GRID | {"outage": outage}), [(18, 21)])
    assert any("no [grid.outage]" in warning for warning in period.warnings) == (outage is None)


def test_a_history_brings_its_own_outages():
    series = {"load_kw": [5] * 4, "pv_kw": [0] * 4, "grid_on": [1, 0.2, None, 0.9]}
    assert hours_out(period_of(make_site(grid=GRID), History(MIDNIGHT, HOUR, series))) == [1]


@pytest.mark.parametrize("recourse", [False, True])
@pytest.mark.parametrize(("method", "lost_kwh"), [("none", 9), ("expected", 0), ("individual", 0), ("joint", 0)])
def test_the_reserve_carries_an_outage_that_a_plan_without_one_does_not(method, lost_kwh, recourse):
    """The genset gives 2 of 5 kW for three hours. A battery that is worth nothing at the end is emptied first."""
    battery = LOSSLESS | {"initial_soc": 0.2, "charge_cost_per_kwh": 0.01, "end_value_per_kwh": 0}
    site = make_site(grid=GRID, genset={"rated_kw": 2}, battery=battery, risk={"method": method, "recourse": recourse})
    score, trace = run(steady(site, [(18, 21)]), StrategyName.MPC)
    assert score.fallback_intervals == 0
    assert score.unserved_kwh == score.outages.unserved_kwh == pytest.approx(lost_kwh, abs=0.01)
    assert (score.outages.count, score.outages.hours, score.outages.carried) == (1, 3, not lost_kwh)
    assert set(np.flatnonzero(trace.series["genset_kw"] > 1e-6)) <= {18, 19, 20}, "it plans anew when the grid is back"


def test_perfect_foresight_stores_just_what_the_outage_takes():
    battery = LOSSLESS | {"initial_soc": 0.2, "charge_cost_per_kwh": 0.01, "end_value_per_kwh": 0}
    score, _ = run(steady(make_site(grid=GRID, battery=battery), [(18, 21)]), StrategyName.PERFECT_FORESIGHT)
    assert score.cost == pytest.approx(24 * 5 * 0.2 + 3 * 5 * 0.01)


@pytest.fixture
def files(tmp_path):
    site, log = tmp_path / "site.toml", tmp_path / "outages.csv"
    site.write_text(SITE_TEXT + GRID_TEXT)
    log.write_text("start,duration\n2020-01-01 19:00,3h\n2020-01-02 04:00,2h\n")
    return site, "--history", write_history(tmp_path / "history.csv", made_up(load_site(site), 3)), "--outages", log


def test_every_strategy_meets_the_logs_outages_and_the_surcharge_follows_from_the_trace(files, tmp_path):
    outputs = "--trace", tmp_path / "trace.csv", "--report", tmp_path / "report.html"
    results = gridhelm("backtest", *files, *outputs, "--set", "risk.recourse=false", "--json").json
    assert {(one["outages"]["count"], one["outages"]["hours"]) for one in results["strategies"].values()} == {(2, 5)}
    trace = read_trace(tmp_path / "trace.csv")
    assert np.flatnonzero(trace["grid_on"] == 0).tolist() == [19, 20, 21, 28, 29]
    assert not trace["grid_kw"][trace["grid_on"] == 0].any()
    unplanned_kwh = np.maximum(trace["grid_kw"] - trace["grid_planned_kw"], 0).sum()
    assert results["strategies"]["mpc"]["cost_parts"]["surcharge"] == pytest.approx(0.3 * unplanned_kwh, abs=1e-3)
    assert unplanned_kwh > 0
    assert "surcharge" not in results["strategies"]["tuned-rule"]["cost_parts"]
    assert any("let off" in warning for warning in results["warnings"])
    assert "Unplanned import" in (tmp_path / "report.html").read_text()


def test_an_island_has_no_outages_to_replay(files):
    files[0].write_text(SITE_TEXT)
    outcome = gridhelm("backtest", *files)
    assert (outcome.code, "the site has no [grid]" in outcome.err) == (2, True)


def test_plans_are_told_of_the_outages_before_the_period_and_within_it(monkeypatch):
    told = []
    monkeypatch.setattr("service.backtest.mpc.make_plan", lambda _, outlook, *__, **___: told.append(outlook.outages))
    site = make_site(grid={"import_max_kw": 30, "import_price": 0.2})
    run(steady(site, [(24 * day + 18, 24 * day + 21) for day in range(-7, 1)]), StrategyName.MPC)
    assert told[0].failure[18] > 0.9
    told.clear()
    run(steady(site, [(5, 8)]), StrategyName.MPC)
    assert [rates is not None for rates in told] == [False] * 6 + [True] * 18
