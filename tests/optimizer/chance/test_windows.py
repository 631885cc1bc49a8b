"""The probability of a window and its gradient, against SciPy, closed forms and Monte Carlo."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from optimizer.chance.windows import Window, every_window
from tests.support.sites import correlated

STD = np.array([0.5, 1.0, 2.0, 1.5])


def scipy_cdf(margins, covariance):
    return multivariate_normal.cdf(margins, cov=covariance, abseps=2e-5, rng=0)


@pytest.mark.parametrize("memory", [-0.5, 0.0, 0.7, 0.98])
@pytest.mark.parametrize("deviations", [[1.9, 1.9, 1.9, 1.9], [1.3, 3, 2, 4], [-0.5, 1, 0.3, 2]])
def test_a_window_agrees_with_scipy(memory, deviations):
    covariance, margins = correlated(STD, memory), STD * deviations
    found = Window(covariance, 8192).chance(margins)
    assert found.probability == pytest.approx(scipy_cdf(margins, covariance), abs=0.002)


def test_the_gradient_is_the_density_times_the_conditional_probability_of_the_rest():
    covariance, margins = correlated(STD, 0.7), STD * [1.5, 2.0, 1.7, 2.2]
    expected = []
    for step in range(4):
        rest = np.arange(4) != step
        shared = covariance[rest, step] / covariance[step, step]
        left = covariance[np.ix_(rest, rest)] - np.outer(shared, covariance[rest, step])
        expected.append(
            norm.pdf(margins[step], scale=STD[step]) * scipy_cdf(margins[rest] - shared * margins[step], left)
        )
    assert Window(covariance, 8192).chance(margins).by_margin == pytest.approx(expected, rel=0.04)


def test_a_window_of_more_steps_than_modes_agrees_with_monte_carlo():
    std = np.linspace(1, 3, 60)
    covariance, margins = correlated(std, 0.8), 2.7 * std
    errors = np.random.default_rng(1).multivariate_normal(np.zeros(60), covariance, 100_000)
    window = every_window(covariance, 60)[0]
    assert window.chance(margins).probability == pytest.approx((errors <= margins).all(axis=1).mean(), abs=0.008)


def test_errors_that_move_as_one_are_as_likely_to_hold_as_the_tightest():
    found = Window(np.outer(STD, STD), 1024).chance(STD * [2, 1, 3, 4])
    assert found.probability == pytest.approx(norm.cdf(1), abs=1e-4)
    assert found.by_margin == pytest.approx([0, norm.pdf(1), 0, 0], abs=1e-3)


@pytest.mark.parametrize(("margin", "expected"), [(0.0, norm.cdf(1)), (-0.1, 0.0)])
def test_a_step_without_error_holds_or_fails_for_certain(margin, expected):
    found = Window(np.diag([0.0, 4.0]), 1024).chance(np.array([margin, 2.0]))
    assert found.probability == pytest.approx(expected, abs=1e-4)
