from datetime import timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from optimizer.forecast.arma import Arma
from optimizer.forecast.forecaster import Forecaster, NoBasisError
from optimizer.history import History
from tests.support.sites import MIDNIGHT, make_site

HOUR = timedelta(hours=1)


def test_arma_errors_have_the_covariance_of_simulated_ones():
    shocks = np.random.default_rng(0).normal(0, 2, (200_000, 5))
    errors = lfilter([1, 0.4], [1, -0.9, 0.2], shocks)
    np.testing.assert_allclose(Arma((0.9, -0.2), (0.4,), 4).covariance(5), np.cov(errors.T), rtol=0.03)


def test_a_fit_recovers_the_process_through_gaps():
    values = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.6, 4000))
    values[np.arange(4000) % 24 < 6] = np.nan
    fitted = Arma.fit(values)
    np.testing.assert_allclose(np.diag(fitted.covariance(12)), 1 - 0.64 ** np.arange(1, 13), rtol=0.12)
    np.testing.assert_allclose(fitted.predict(np.full(30, 2.0), 3), 2 * 0.8 ** np.arange(1, 4), atol=0.15)


def test_the_first_day_rests_on_the_reading_and_the_sun():
    outlook = Forecaster(make_site()).outlook(MIDNIGHT, {"load_kw": 6.0})
    assert outlook.mean["load_kw"] == pytest.approx(np.full(24, 6.0))
    assert outlook.std("load_kw")[-1] == pytest.approx(0.15 * 6)
    assert not outlook.mean["pv_kw"][:6].any()
    assert 0.5 * 30 < outlook.mean["pv_kw"][12] < 0.7 * 30


def test_an_unknown_load_is_not_taken_for_zero():
    with pytest.raises(NoBasisError, match="load_kw"):
        Forecaster(make_site()).outlook(MIDNIGHT, {})


def test_history_gives_the_daily_shape_and_the_size_of_the_errors_despite_gaps():
    shape = 5 + 3 * np.sin(np.arange(24) * np.pi / 12)
    load = list(np.tile(shape, 28) + np.random.default_rng(0).normal(0, 0.5, 28 * 24))
    load[100:200] = [None] * 100
    history = History(MIDNIGHT - timedelta(days=28), HOUR, {"load_kw": load})
    forecaster = Forecaster(make_site())
    forecaster.learn(history)
    outlook = forecaster.outlook(MIDNIGHT, {})
    np.testing.assert_allclose(outlook.mean["load_kw"], shape, atol=0.4)
    assert outlook.std("load_kw").mean() == pytest.approx(0.5, abs=0.06)
