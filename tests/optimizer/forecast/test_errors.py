from datetime import timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from optimizer.forecast.arma import Arma
from optimizer.forecast.fitted import fitted_covariances
from optimizer.forecast.misses import Misses
from optimizer.forecast.prior import LOAD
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


def test_errors_fitted_to_a_history_have_the_size_of_its_noise_despite_gaps():
    shape = 5 + 3 * np.sin(np.arange(24) * np.pi / 12)
    load = list(np.tile(shape, 28) + np.random.default_rng(0).normal(0, 0.5, 28 * 24))
    load[100:200] = [None] * 100
    fitted = fitted_covariances(make_site(), History(MIDNIGHT - timedelta(days=28), HOUR, {"load_kw": load}), MIDNIGHT)
    assert list(fitted) == ["load_kw"]
    assert np.sqrt(np.diag(fitted["load_kw"])).mean() == pytest.approx(0.5, abs=0.06)


def test_a_tail_is_stretched_until_one_sum_in_twenty_lies_beyond_it():
    """The misses are one for a whole forecast, and skewed upwards. The model knows only its prior, which is neither."""
    misses, random = Misses(LOAD, leads=8, step_h=1.0, stream=0), np.random.default_rng(0)
    regimes, ones = np.zeros((8, 8), np.int32), np.ones((8, 8))
    for _ in range(600):
        misses.learn_sums(regimes, 1.1 * (random.exponential(1, (8, 1)) - 1) * ones, ones, -np.inf * ones)
    means = misses.draw(np.arange(8, dtype=np.int32), regimes[0])[:6].mean(axis=0)
    low, high = np.quantile(means, [0.05, 0.95])
    assert high == pytest.approx(1.1 * (np.log(20) - 1), rel=0.1)
    assert -low < 0.9 * high
