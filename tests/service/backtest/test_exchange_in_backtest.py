from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from service.backtest.exchange import prepare_backtest
from service.backtest.names import StrategyName
from service.backtest.strategies import run
from service.errors import InputError
from service.files.series import Log
from tests.support.exchange import DAYS_NEEDED, cloudy_days, history_of, promising_site
from tests.support.sites import LOSSLESS, MIDNIGHT

SHORT = {"step_minutes": 180, "horizon_hours": 12}
DAY = timedelta(days=1)


def backtest(site, days_run, strategy=StrategyName.MPC, **days):
    period = prepare_backtest(site, Log(Path("log.csv"), history_of(**days), []), MIDNIGHT - days_run * DAY)
    return run(period, strategy)


def test_the_battery_follows_the_papers_policy_and_the_score_counts_the_windows_that_leave_the_tube():
    load_kw, pv_kw = cloudy_days(DAYS_NEEDED + 2)
    load_kw[-1, 1205:1210] += 25  # no policy that waits a minute could answer this
    score, trace = backtest(promising_site(planning=SHORT), 2, load_kw=load_kw, pv_kw=pv_kw)
    series, certificate = trace.series, score.exchange.certificate
    assert (score.plans, score.fallback_intervals) == (16, 0)
    assert certificate.days == DAYS_NEEDED + 1, "the second day begins a week, and with it a new design"

    net_kw = load_kw - pv_kw
    surprise_kw = net_kw[-1] - net_kw[:-1].mean(axis=0)
    answered_kw = np.convolve(surprise_kw, [0, *certificate.theta])[:1440]
    departure_kw = series["grid_kw"] - series["grid_promised_kw"]
    assert departure_kw[1440 : 1200 + 1440] == pytest.approx((surprise_kw - answered_kw)[:1200], abs=1e-4)

    excess_kw = np.abs(departure_kw.reshape(2, -1, 10).mean(axis=2)) - series["grid_tube_kw"].reshape(2, -1)[:, ::10]
    assert excess_kw[1, 120] > 0
    assert (score.exchange.windows, score.exchange.windows_missed) == (288, (excess_kw > 0).sum())
    assert (score.exchange.days, score.exchange.days_missed) == (2, (excess_kw > 0).any(axis=1).sum())
    assert score.exchange.worst_excess_kw == pytest.approx(excess_kw.max(), abs=1e-3)


def test_an_outage_is_planned_for_at_once_and_its_windows_are_not_judged():
    load_kw, pv_kw = cloudy_days(DAYS_NEEDED + 1)
    grid_on = np.ones_like(load_kw)
    grid_on[-1, 1220:1275] = 0  # and five minutes until it is counted on
    site = promising_site(planning=SHORT)
    score, _ = backtest(site, 1, load_kw=load_kw, pv_kw=pv_kw, grid_on=grid_on)
    assert (score.exchange.windows, score.unserved_kwh) == (144 - 6, 0)
    assert score.plans == 8 + 2


def test_perfect_foresight_is_the_cheapest_beside_a_promise_a_demand_charge_and_ageing():
    load_kw, pv_kw = cloudy_days(DAYS_NEEDED + 1)
    battery = LOSSLESS | {"ageing": {"replacement_cost_per_kwh": 300}}
    site = promising_site(grid={"demand_charge_per_kw": 8}, battery=battery, planning=SHORT | {"step_minutes": 60})
    names = StrategyName.PERFECT_FORESIGHT, StrategyName.MPC, StrategyName.LOAD_FOLLOWING
    foresight, *others = (backtest(site, 1, name, load_kw=load_kw, pv_kw=pv_kw)[0] for name in names)
    assert foresight.compared_cost < min(other.compared_cost for other in others)
    assert (foresight.exchange, foresight.unserved_kwh) == (None, 0)


def test_the_operators_profile_is_the_promise_and_the_weather_stands_in_for_pv():
    load_kw, pv_kw = cloudy_days(DAYS_NEEDED + 1)
    profile_kw = [6] * 8 + [-6] * 8 + [6] * 8
    site = promising_site({"profile_kw": profile_kw}, planning=SHORT)
    weather = {"irradiance_w_m2": 40 * pv_kw, "ambient_c": np.full_like(pv_kw, 20)}
    score, trace = backtest(site, 1, load_kw=load_kw, **weather)
    assert trace.series["grid_promised_kw"].tolist() == np.repeat(profile_kw, 60).tolist()
    assert trace.series["pv_kw"].sum() == pytest.approx(1.1 * pv_kw[-1].sum(), rel=0.05)
    assert score.exchange.windows_missed < 5
    assert "assumed, for want of measured power" in trace.period.warnings[0]


def test_it_designs_on_the_past_alone_and_says_when_that_is_too_short():
    load_kw, pv_kw = cloudy_days(DAYS_NEEDED + 2)
    with pytest.raises(InputError, match=r"before --from 2026-03-17: .* needs 18 whole days .* there are 17"):
        backtest(promising_site(), 3, load_kw=load_kw, pv_kw=pv_kw)
