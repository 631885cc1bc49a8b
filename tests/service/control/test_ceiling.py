"""What control does for a plan that prices ageing, with the service on the simulated plant."""

import pytest

from optimizer.ageing.swings import windows
from service.control.causes import Cause
from tests.support.sites import LOSSLESS, TANK, make_site
from tests.support.stepped import Island

BATTERY = LOSSLESS | {"ageing": {"replacement_cost_per_kwh": 200}}
CAPPED = {"battery_ceiling_soc": 0.52, "battery_reserve_soc": 0.2, "unplanned_start_kw": 0}


def island(database, pv_kw=25, **tables):
    return Island(make_site(battery=BATTERY, risk={"recourse": True}, **tables), database, pv_kw=pv_kw)


def test_sun_is_curtailed_at_the_ceiling_and_stored_again_without_a_plan(database):
    site = island(database)
    site.plan(**CAPPED)
    readings = site.run(2700)
    assert (readings["battery_soc"], readings["pv_kw"]) == pytest.approx((0.52, 10), rel=0.002)
    assert site.service.control.setpoints["pv_limit_kw"].cause == Cause.SOC_CEILING
    site.service.plans.in_force = lambda: None
    assert site.run(60)["battery_kw"] == pytest.approx(-15)


def test_the_tank_takes_what_the_ceiling_leaves_before_any_is_curtailed(database):
    site = island(database, hydrogen=[TANK])
    site.plan(**CAPPED)
    readings = site.run(2700)
    assert (readings["hydrogen_kw"], readings["pv_kw"]) == pytest.approx((-12, 22), abs=0.1)


def test_an_engines_power_is_stored_whatever_the_ceiling(database):
    site = island(database, pv_kw=0)
    site.plan(**CAPPED | {"battery_ceiling_soc": 0.4, "genset_kw": 18})
    assert site.run(300)["battery_kw"] == pytest.approx(-8)


def test_plans_are_told_of_the_cycle_under_way(database):
    site = island(database, pv_kw=0)
    site.plan()
    soc = site.run(3600)["battery_soc"]
    state = site.service.control.planner_state()
    _, shallow, deeper, *_ = windows(site.site.storage, soc, state)
    # The SOC has fallen by 0.1. That has dragged a window of 0.056 along, and left one of 0.126 little play.
    assert (*shallow, *deeper) == pytest.approx((0.4, 0.4, 0.5 - 0.126, 0.4), abs=1e-3)
