from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import binom

from benchmarks import exchange as lyngby
from optimizer.exchange import pv
from optimizer.exchange.certificate import days_needed, doubt, removable
from optimizer.exchange.days import whole_days
from optimizer.exchange.design import design
from tests.support.exchange import DAYS_NEEDED, cloudy_days, cloudy_history, history_of, promising_site
from tests.support.sites import CASES, needs_cases


def days_broken(site, found, count, seed):
    load_kw, pv_kw = cloudy_days(count, seed)
    return sum(lyngby.breaks(site, found, day) for day in load_kw - pv_kw)


def test_proposition_1_gives_the_papers_setting():
    assert doubt(220, 7, 0.15) == pytest.approx(8.05e-4, rel=1e-3)
    assert removable(220, 0.15, 0.999) == 7


@pytest.mark.parametrize(("violation", "confidence"), [(0.15, 0.999), (0.4, 0.9), (0.02, 0.999999)])
def test_the_days_needed_are_the_fewest_that_the_binomial_tail_allows(violation, confidence):
    days = days_needed(violation, confidence)
    assert binom.cdf(4, days, violation) <= 1 - confidence < binom.cdf(4, days - 1, violation)


def test_the_tube_is_that_of_the_whole_linear_program():
    """The battery is large enough to leave only the tube's rows, which are written out here for every day."""
    site = promising_site(battery={"capacity_kwh": 2000, "charge_max_kw": 100, "discharge_max_kw": 100})
    load_kw, pv_kw = cloudy_days(DAYS_NEEDED)
    surprise_kw = load_kw - pv_kw - (load_kw - pv_kw).mean(axis=0)
    now, *earlier = (np.pad(surprise_kw, ((0, 0), (lag, 0)))[:, :1440].reshape(-1, 10).mean(1) for lag in range(3))
    rows = np.vstack([np.column_stack([*(side * np.array(earlier)), -np.ones(len(now))]) for side in (1, -1)])
    best = linprog([0, 0, 1], rows, np.append(now, -now), bounds=[(-2, 2), (-2, 2), (0, None)])

    certificate = design(site, cloudy_history(DAYS_NEEDED)).certificate
    assert certificate.removed == 0
    assert certificate.tube_kw == pytest.approx(best.fun, rel=1e-3)
    assert certificate.tube_without_storage_kw == pytest.approx(np.abs(now).max())


@pytest.mark.parametrize("terms", [{}, {"profile_kw": [6] * 8 + [-6] * 8 + [6] * 8}], ids=["own", "operator's"])
def test_only_the_removed_days_break_a_design_and_unseen_ones_seldom_do(terms):
    site = promising_site(terms | {"violation": 0.25}, battery={"capacity_kwh": 60})
    found = design(site, cloudy_history(70))
    assert days_broken(site, found, 70, seed=0) == found.certificate.removed > 0
    assert 0 < days_broken(site, found, 400, seed=1) <= 0.25 * 400
    assert found.certificate.tube_kw < 0.8 * found.certificate.tube_without_storage_kw


def test_a_smaller_battery_or_a_reserve_in_it_widens_the_tube():
    history = cloudy_history(DAYS_NEEDED)
    sites = promising_site(), promising_site(battery={"capacity_kwh": 20}), promising_site({"soc_min": 0.76})
    large, small, reserved = (design(site, history).certificate for site in sites)
    assert large.tube_kw < 0.9 * min(small.tube_kw, reserved.tube_kw)
    assert reserved.start_soc == pytest.approx(0.83)


def test_the_nominal_profile_keeps_to_the_export_limit_or_there_is_none():
    history = cloudy_history(DAYS_NEEDED)
    found = design(promising_site(grid={"export_max_kw": 6}), history)
    assert min(np.add(found.usual_kw, found.charge_kw)) >= -6.0001
    assert "would pass the grid's limits" in str(found)
    assert "add storage" in design(promising_site(grid={"export_max_kw": 0}, battery={"capacity_kwh": 10}), history)


def test_with_too_few_days_it_says_how_many_it_needs():
    load_kw, pv_kw = cloudy_days(DAYS_NEEDED + 1)
    pv_kw[0, 600:614] = np.nan  # still 99 % whole
    pv_kw[1, 600:615] = np.nan
    pv_kw[2] = np.repeat(pv_kw[2, ::15], 15)  # logged by the quarter hour
    history = history_of(load_kw=load_kw, pv_kw=pv_kw)
    assert "needs 18 whole days of one-minute data, but there are 17. Add 1 more" in design(promising_site(), history)
    assert "has a step of 15 minutes" in design(promising_site(), replace(history, step=timedelta(minutes=15)))
    assert "but there are 0" in design(promising_site(), replace(history, series={"load_kw": [], "pv_kw": []}))


def test_days_are_the_sites_own_and_the_one_on_which_the_clocks_change_is_left_out():
    load_kw, pv_kw = cloudy_days(15)
    site = promising_site(site={"timezone": "America/New_York"})  # they change on 8 March
    days = whole_days(site, history_of(load_kw=load_kw, pv_kw=pv_kw))
    assert len(days.load_kw) == 13
    assert days.load_kw[0, 0] == load_kw[0, 5 * 60]
    assert days.load_kw[-1, 0] == load_kw[-2, 4 * 60]


def test_the_pv_model_is_fitted_on_the_days_with_power_and_fills_the_others():
    irradiance = 40 * cloudy_days(4)[1]
    ambient_c = 12 + np.arange(4)[:, None] * 5 + 4 * np.sin(np.arange(1440) / 230)
    module_c, true_kw = ambient_c[0, 0], []
    for sun, air_c in zip(irradiance.ravel(), ambient_c.ravel(), strict=True):  # the paper's eq. 22 and 17
        module_c = 0.85 * module_c + 0.004 * sun + 0.15 * air_c
        true_kw.append(26 * sun / 1000 * (1 - 0.0045 * (module_c - 25)))
    true_kw = np.reshape(true_kw, (4, -1))
    measured_kw = np.vstack([true_kw[:3], np.full(1440, np.nan)])

    model, _ = pv.fit(irradiance.ravel(), ambient_c.ravel(), measured_kw.ravel(), rated_kw=30)
    assert (model.peak_kw, model.loss_per_k) == pytest.approx((26, 0.0045), rel=1e-3)
    days = whole_days(promising_site(), history_of(pv_kw=measured_kw, irradiance_w_m2=irradiance, ambient_c=ambient_c))
    assert days.renewable_kw == pytest.approx(true_kw, abs=0.01)


@needs_cases
def test_on_lyngby_the_battery_halves_the_tube_and_unseen_days_keep_to_it():
    pv_kw = whole_days(lyngby.SITE, lyngby.weather(CASES)).renewable_kw
    found, share_broken = lyngby.trial(pv_kw, seed=0)
    assert (len(pv_kw), found.certificate.removed) == (352, 7)
    assert found.certificate.tube_kw <= 0.56 * found.certificate.tube_without_storage_kw
    assert share_broken <= 0.15
