"""A spike in a backtest's history."""

import numpy as np

from optimizer.history import History
from service.backtest.names import StrategyName
from service.backtest.strategies import run
from tests.support.backtests import DAY, HOUR, period_of
from tests.support.sites import MIDNIGHT, make_site

SITE = make_site(risk={"recourse": True}, battery={"initial_soc": 0.7})
SUN_KW = 20 * np.maximum(np.sin((np.arange(24) - 5.5) * np.pi / 12), 0)


def with_spike(hour, load_kw):
    """Nine days of a load that sun and battery carry with ease. The period is the last two, from hour 0."""
    series = {"load_kw": [2.0] * 216, "pv_kw": np.tile(SUN_KW, 9).tolist()}
    series["load_kw"][168 + hour] = load_kw
    return period_of(SITE, History(MIDNIGHT - 7 * DAY, HOUR, series))


def test_a_false_hour_before_the_period_burns_no_fuel_and_is_named():
    period = with_spike(-29, 400.0)
    assert period.warnings[0].endswith("taken for false readings and left as gaps: 400 at 2026-03-18 19:00")
    assert not run(period, StrategyName.MPC)[1].series["genset_kw"].any()


def test_within_the_period_the_plant_faces_a_spike_unless_it_cannot_be_true():
    possible, impossible = with_spike(19, 40.0), with_spike(19, 400.0)
    assert (possible.series["load_kw"][19], impossible.series["load_kw"][19]) == (40, 2)
    assert "simulated as recorded" in possible.warnings[0]
    assert "left as gaps" in impossible.warnings[0]
