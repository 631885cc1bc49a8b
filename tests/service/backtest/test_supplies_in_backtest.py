"""Backtests with a grid, wind and hydrogen. Expected values are worked out by hand, or are the cases' references."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from optimizer.history import History
from service.backtest.names import StrategyName
from service.backtest.period import prepare
from service.backtest.strategies import run
from service.files.series import read_log
from service.site.load import load_site
from tests.support.backtests import DAY, HOUR, made_up, period_of
from tests.support.sites import CASES, LOSSLESS, MIDNIGHT, make_site, needs_cases

EMPTY = LOSSLESS | {"initial_soc": 0.2, "end_value_per_kwh": 0}
GRID = {"import_max_kw": 50, "export_max_kw": 5, "import_price": 0.3, "export_price": 0.1}
TANK = {"capacity_kwh": 500, "charge_max_kw": 10, "discharge_max_kw": 10, "soc_min": 0, "initial_soc": 0}


def recorded(site, start=MIDNIGHT, step=HOUR, **series):
    return period_of(site, History(start, step, series), start)


def test_the_bill_has_energy_export_and_a_peak_for_each_billing_period():
    site = make_site(genset=[], battery=EMPTY | {"charge_max_kw": 1}, grid=GRID | {"demand_charge_per_kw": 10})
    start = datetime(2026, 3, 31, 22, tzinfo=UTC)
    period = recorded(site, start, load_kw=[20, 8, 12, 0], pv_kw=[0, 0, 0, 30], import_price=[None, 1.0, None, None])
    score, _ = run(period, StrategyName.LOAD_FOLLOWING)
    assert score.cost_parts["grid_energy"] == pytest.approx(20 * 0.3 + 8 * 1.0 + 12 * 0.3 - 5 * 0.1)
    assert score.cost_parts["demand_charge"] == pytest.approx(10 * (20 + 12))
    assert (score.grid.import_kwh, score.grid.export_kwh, score.curtailed_kwh) == (40, 5, 24)
    assert score.cost == score.grid.bill


def test_a_spike_is_billed_by_its_mean_over_the_meters_window():
    grid = GRID | {"demand_charge_per_kw": 10}
    site = make_site(genset=[], pv=[], battery=EMPTY, grid=grid, planning={"step_minutes": 5})
    period = recorded(site, step=timedelta(minutes=5), load_kw=[3, 3, 30, 9, 9, 9])
    assert run(period, StrategyName.LOAD_FOLLOWING)[0].cost_parts["demand_charge"] == pytest.approx(10 * 12)


def test_a_rule_turns_to_the_grid_then_to_hydrogen_and_last_to_the_genset():
    tables = {"pv": [], "wind": [{"rated_kw": 60}], "hydrogen": [TANK], "load": {"sale_price_per_kwh": 1}}
    site = make_site(battery=EMPTY | {"charge_max_kw": 4}, grid=GRID | {"import_max_kw": 6}, **tables)
    score, trace = run(recorded(site, load_kw=[0, 11, 12], wind_kw=[20, 0, 0]), StrategyName.LOAD_FOLLOWING)
    assert trace.series["hydrogen_kw"] == pytest.approx([-10, 1, 2.2])
    assert trace.series["grid_kw"] == pytest.approx([-5, 6, 6])
    assert trace.series["genset_kw"] == pytest.approx([0, 0, 3.8])
    assert score.cost == pytest.approx(12 * 0.3 - 5 * 0.1 + 3.8 * 0.5 - 23)
    assert score.stored == {"battery": 20, "hydrogen": 0}


@pytest.mark.parametrize("recourse", [False, True])
def test_planning_beats_the_tuned_rule_on_a_tariff_with_a_demand_charge(recourse):
    grid = GRID | {"demand_charge_per_kw": 5, "period": [{"hours": "00:00-06:00", "import_price": 0.05}]}
    site = make_site(genset=[], pv={"rated_kw": 10}, grid=grid, risk={"recourse": recourse})
    history = made_up(site, 10)
    history.series["load_kw"] = [5 * load_kw for load_kw in history.series["load_kw"]]  # far more than the sun gives
    period = period_of(site, history, MIDNIGHT + 7 * DAY)
    names = StrategyName.PERFECT_FORESIGHT, StrategyName.MPC, StrategyName.TUNED_RULE
    (foresight, _), (mpc, trace), (rule, _) = (run(period, name) for name in names)
    assert foresight.cost <= mpc.cost < rule.cost
    assert (mpc.unserved_kwh, mpc.fallback_intervals) == (0, 0)
    series = trace.series
    given_kw = series["pv_kw"] + series["battery_kw"] + series["grid_kw"]
    assert given_kw == pytest.approx(series["load_kw"] + series["curtailed_kw"], abs=1e-6)


def test_mpc_knows_the_recorded_prices_ahead():
    site = make_site(genset=[], pv=[], battery=EMPTY, grid=GRID, planning={"horizon_hours": 4})
    history = History(MIDNIGHT, HOUR, {"load_kw": [5] * 52, "import_price": [0.3] * 49 + [-0.1, 0.9, 0.9]})
    _, trace = run(period_of(site, history, MIDNIGHT + 2 * DAY), StrategyName.MPC)
    assert trace.series["grid_kw"][1] == pytest.approx(35, abs=0.1)
    assert np.all(trace.series["grid_kw"][2:] < 0.1)


@needs_cases
@pytest.mark.parametrize(("name", "reference"), [("diesel-75", 1958), ("diesel-15", 1951), ("grid-15", 630)])
def test_perfect_foresight_at_rye_costs_what_the_reference_does(name, reference):
    site = load_site(CASES / "rye" / f"{name}.toml", ())
    log = read_log(CASES / "rye" / "history.csv", site)
    score, _ = run(prepare(site, log, log.history.start), StrategyName.PERFECT_FORESIGHT)
    assert score.cost == pytest.approx(reference, rel=0.01)
