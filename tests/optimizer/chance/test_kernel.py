from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from optimizer.chance import kernel
from optimizer.chance.model import BatteryModel, Controls
from tests.support import monte_carlo
from tests.support.sites import ALL_FOUR, LOSSLESS, THERMAL, certain, correlated, make_day, make_site

HEATED_RESERVOIR = {"thermal": THERMAL | {"final_max_c": 25, "max_c": 31}, "final_soc_min": 0.5}


def estimates(site, outlook, controls):
    model = BatteryModel(site, outlook, {})
    return {
        limit.name: model.estimate(limit, model.rays(limit, model.spread(limit.state, controls)), controls)
        for limit in model.limits
    }


def random_walk(charge_kw, covariance, **battery):
    """A lossless battery of 100 kWh that starts at 50 kWh, with a band from 20 to 90."""
    steps = len(charge_kw)
    site = make_site(battery=LOSSLESS | battery, planning={"horizon_hours": steps}, pv=[])
    outlook = certain(load_kw=np.zeros(steps))
    outlook.covariance["load_kw"] = np.array(covariance, float)
    return estimates(site, outlook, Controls(np.array(charge_kw, float), np.zeros(steps)))


def steady_day(site, outlook, lift_kw):
    cooling_kw = np.clip(0.02 * (outlook.mean["ambient_c"] - 21), 0, None)
    return Controls(np.minimum(outlook.mean["pv_kw"] - outlook.mean["load_kw"], 7) + lift_kw, cooling_kw)


@pytest.mark.parametrize("charge_kw", [0, -25, -30, -38, 47], ids=["middle", "near", "on", "below", "above"])
def test_one_step_is_the_normal_distribution(charge_kw):
    found, energy = random_walk([charge_kw], [[64]])["soc"], norm(50 + charge_kw, 8)
    assert found.probability == pytest.approx(energy.cdf(90) - energy.cdf(20), abs=3e-4)
    assert found.by_upper[0] == pytest.approx(energy.pdf(90), abs=2e-4)
    assert found.by_lower[0] == pytest.approx(-energy.pdf(20), abs=2e-4)


@pytest.mark.parametrize("charge_kw", [[-5, -10, 10, 20, 10, -20], [-20, -14, 20, 30, 28, -20]], ids=["in", "out"])
def test_a_band_matches_the_multivariate_normal_distribution(charge_kw):
    covariance, sums = correlated(np.full(6, 3.0), 0.5), np.tril(np.ones((6, 6)))
    energy = multivariate_normal(50 + np.cumsum(charge_kw), sums @ covariance @ sums.T, seed=1)
    expected = energy.cdf(np.full(6, 90), lower_limit=np.full(6, 20))
    assert random_walk(charge_kw, covariance)["soc"].probability == pytest.approx(expected, abs=0.003)


def test_a_covariance_of_rank_one_leaves_one_normal_variable():
    # After step t the energy is 50 - 4 t + 2 t z, so the last step decides: -1 <= z <= 6.
    found = random_walk([-4] * 5, np.full((5, 5), 4.0), final_soc_min=0.35)
    assert found["soc"].probability == pytest.approx(norm.cdf(6) - norm.cdf(-1), abs=3e-4)
    assert found["final_soc"].probability == pytest.approx(norm.sf(0.5), abs=3e-4)


@pytest.mark.parametrize(("charge_kw", "expected"), [([-10, -10], 1), ([-10, -21], 0), ([41, -20], 0)])
def test_without_errors_a_limit_holds_or_it_does_not(charge_kw, expected):
    assert random_walk(charge_kw, np.zeros((2, 2)))["soc"].probability == expected


@pytest.mark.parametrize("battery", [ALL_FOUR, HEATED_RESERVOIR], ids=["cells", "reservoir"])
def test_the_path_follows_the_circuit_and_the_heat_equations(battery):
    site = make_site(battery=battery, planning={"step_minutes": 15})
    outlook = make_day(site)
    controls, model = steady_day(site, outlook, 0.5), BatteryModel(site, outlook, {})
    soc, cell_c = monte_carlo.simulate(site, outlook, controls.charge_kw, controls.cooling_kw, draws=0)
    path = model.roll(controls)
    np.testing.assert_allclose(model.scale.soc(path[kernel.ENERGY]), soc[:, 0], atol=1e-4)
    np.testing.assert_allclose(path[kernel.CELL], cell_c[:, 0], atol=0.01)


CASES = {
    "cells": (ALL_FOUR | {"soc_min": 0.25}, 0.4, 2.0),
    "reservoir": (HEATED_RESERVOIR | {"soc_min": 0.25}, 0.2, 2.0),
    "mean path outside the band": (ALL_FOUR | {"soc_max": 0.72}, 0.6, 2.0),
}


@pytest.fixture(params=CASES)
def case(request):
    battery, lift_kw, doubt = CASES[request.param]
    site = make_site(battery=battery, planning={"step_minutes": 30})
    outlook = make_day(site, doubt=doubt)
    controls = steady_day(site, outlook, lift_kw)
    assert np.linalg.matrix_rank(outlook.covariance["pv_kw"]) < site.planning.steps
    soc, _ = monte_carlo.simulate(site, outlook, controls.charge_kw, controls.cooling_kw, draws=0)
    assert (soc.max() > site.storage.soc_max) == ("outside" in request.param)
    return site, outlook, controls


def test_all_four_probabilities_match_monte_carlo(case):
    site, outlook, controls = case
    expected = monte_carlo.probabilities(site, outlook, controls.charge_kw, controls.cooling_kw, draws=100_000)
    assert sum(0.02 < value < 0.98 for value in expected.values()) >= 3
    found = {name: estimate.probability for name, estimate in estimates(*case).items()}
    assert found == pytest.approx(expected, abs=0.007)


@pytest.mark.parametrize("by", ["charge", "cooling", "lower", "upper"])
def test_the_gradient_matches_finite_differences(case, by):
    site, outlook, controls = case
    model, random = BatteryModel(site, outlook, {}), np.random.default_rng(3)
    for limit in model.limits:
        rays = model.rays(limit, model.spread(limit.state, controls))
        size = {"charge": 0.001, "cooling": 0.0003}.get(by, 0.005 if limit.state == kernel.ENERGY else 0.003)
        nudge = size * random.uniform(0, 2, model.steps)

        def at(sign, limit=limit, rays=rays, nudge=nudge):
            if by in ("lower", "upper"):
                return model.estimate(replace(limit, **{by: getattr(limit, by) + sign * nudge}), rays, controls)
            moved = replace(controls, **{f"{by}_kw": getattr(controls, f"{by}_kw") + sign * nudge})
            return model.estimate(limit, rays, moved)

        difference = (at(1).probability - at(-1).probability) / 2
        assert getattr(at(0), f"by_{by}") @ nudge == pytest.approx(difference, rel=0.05, abs=5e-6), limit.name


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_change_no_bit_of_the_result(threads):
    def found(count):
        site = make_site(battery=ALL_FOUR, planning={"threads": count})
        outlook = make_day(site)
        results = estimates(site, outlook, steady_day(site, outlook, 1.5)).values()
        return np.concatenate([np.r_[one.probability, one.by_upper, one.by_charge, one.by_cooling] for one in results])

    assert found(1).any()
    assert found(threads).tolist() == found(1).tolist()
