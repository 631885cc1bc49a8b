"""The probabilities of a plant that is left as it is."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from optimizer.planner.solve import make_plan
from optimizer.planner.unattended import unattended_probability
from tests.support.sites import LOSSLESS, TANK, make_day, make_site, steady, whole_site

GRID = {"import_max_kw": 50, "import_price": 0.2}


def night(recourse=True, **tables):
    return make_site(planning={"horizon_hours": 4}, risk={"recourse": recourse}, pv=[], battery=LOSSLESS, **tables)


def doubtful(site):
    """A load of 5 kW, whose error of 1 kW lasts."""
    return replace(steady(site, load_kw=5), covariance={"load_kw": np.ones((site.planning.steps,) * 2)})


@pytest.mark.parametrize("recourse", [False, True])
@pytest.mark.parametrize(
    ("tables", "state", "usable_kwh"),
    [
        ({}, {"battery_soc": 0.2}, 0),
        ({}, {"battery_soc": 0.42}, 22),
        ({}, {"battery_soc": 0.62, "battery_floor_soc": 0.4}, 22),
        ({}, {"battery_soc": 1.0}, 80),
        ({}, {"battery_soc": 0.3, "genset_on": 1, "genset_kw": 12, "genset_available": 0}, 10 + 12),
        ({}, {"battery_soc": 0.42, "genset_on": 1, "genset_kw": 0}, 22),
        ({"hydrogen": [TANK]}, {"battery_soc": 0.42}, 22),
        ({"grid": GRID}, {"battery_soc": 0.2}, np.inf),
        ({"grid": GRID}, {"battery_soc": 0.42, "grid_on": 0}, 22),
    ],
)
def test_the_lights_stay_on_as_long_as_the_battery_lasts(tables, state, usable_kwh, recourse):
    site = night(recourse, **tables)
    expected = pytest.approx(norm.cdf(usable_kwh, 20, 4), abs=0.02)
    assert unattended_probability(site, doubtful(site), state) == {"soc": expected}


def test_a_day_with_sun_is_what_plain_draws_give():
    site = make_site(risk={"recourse": True}, battery={"capacity_kwh": 60, "initial_soc": 0.6})
    outlook, random = make_day(site, doubt=2), np.random.default_rng(2)
    load_kw, pv_kw = (
        np.maximum(random.multivariate_normal(outlook.mean[name], outlook.covariance[name], 20_000), 0)
        for name in ("load_kw", "pv_kw")
    )
    soc, lit = 0.6, True
    for surplus_kw in (pv_kw - load_kw).T:
        soc = np.minimum(soc + surplus_kw * np.where(surplus_kw > 0, 0.95, 1 / 0.95) / 60, 0.9)
        lit &= soc >= 0.2
    assert 0.2 < lit.mean() < 0.9 < make_plan(site, outlook).probability["soc"]
    assert unattended_probability(site, outlook, {})["soc"] == pytest.approx(lit.mean(), abs=0.025)


def test_no_genset_is_counted_on_for_a_cloud():
    site = make_site(planning={"horizon_hours": 2}, pv={"rated_kw": 60}, battery={"discharge_max_kw": 25})
    found = unattended_probability(site, steady(site, load_kw=40, pv_kw=55), {})
    assert found["soc"] == pytest.approx((40 / 48) ** 2, abs=1e-3)


def test_an_outage_at_the_worst_time_is_carried_by_what_the_battery_has_left():
    site = night(grid=GRID | {"outage": {"daily_probability": 0.5, "duration_hours": 2}})
    found = unattended_probability(site, doubtful(site), {"battery_soc": 0.48})
    assert found == {"soc": 1, "islanding": pytest.approx(norm.cdf(28, 25, 5), abs=0.02)}


def test_it_states_every_limit_that_the_plan_does():
    site = whole_site(4)
    outlook = make_day(site)
    assert unattended_probability(site, outlook, {}).keys() == make_plan(site, outlook).probability.keys()
