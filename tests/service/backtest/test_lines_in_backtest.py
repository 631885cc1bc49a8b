import numpy as np
import pytest

from service.backtest.engine import simulate
from service.backtest.mpc import Mpc
from service.backtest.score import score
from tests.support.backtests import DAY, hours, made_up, period_of
from tests.support.feeders import FAR, FEEDER, NEAR, two_buses
from tests.support.sites import MIDNIGHT

COMMITTED = {"min_load": 0.3, "idle_fuel_l_per_hour": 1, "start_cost": 0.5}


def test_mpc_keeps_a_line_within_its_limit_and_serves_the_load():
    history = made_up(two_buses(), 6)
    max_kw = 0.7 * max(history.series["load_kw"])
    gensets = [NEAR | COMMITTED, FAR | COMMITTED]
    site = two_buses(risk={"recourse": True}, genset=gensets, line=[FEEDER | {"max_kw": max_kw}])
    period = period_of(site, history, MIDNIGHT + 3 * DAY)
    strategy = Mpc(period.system, period.past)
    trace = simulate(period, strategy)
    series = trace.series
    assert series["load_kw"].max() > max_kw
    assert series["feeder_kw"] == pytest.approx(series["load_kw"] - series["far_kw"])
    assert np.abs(series["feeder_kw"]).max() <= max_kw + 1e-6
    assert (score(trace).overloaded_kwh, score(trace).unserved_kwh) == ({"feeder": 0}, 0)
    assert strategy.fallback_intervals == 0


def test_an_overload_that_nothing_can_relieve_is_counted():
    period = hours(two_buses(genset=[NEAR]), [8, 13, 11.5])
    assert score(simulate(period, Mpc(period.system, period.past))).overloaded_kwh == {"feeder": 4.5}
