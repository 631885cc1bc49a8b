"""Plans that know of a full charge."""

import numpy as np
import pytest

from optimizer.planner.solve import make_plan
from tests.support.sites import LOSSLESS, make_day, make_site, steady

BANK = {"chemistry": "lfp", "soc_max": 0.8}
ENGINE = {"min_load": 0.3, "start_cost": 1, "idle_fuel_l_per_hour": 1}


def site_with(**tables):
    return make_site(**{"risk": {"recourse": True}, "battery": BANK, "genset": ENGINE} | tables)


def planned(site, due_hours, soc=0.5, outlook=None, state=None, **day):
    state = {"battery_soc": soc, "battery_full_charge_due_hours": due_hours} | (state or {})
    plan = make_plan(site, outlook or make_day(site, **day), state)
    assert plan.status == "optimal"
    return {name: np.array(values) for name, values in plan.series.items()} | plan.probability


def hours(values):
    return np.flatnonzero(values > 0).tolist()


def test_a_sunny_day_fills_the_bank_past_soc_max_without_fuel():
    plan = planned(site_with(), 150, soc=0.6, sun=1.5)
    assert plan["battery_soc"][hours(plan["battery_full_charge"])].min() >= 0.979
    assert not hours(plan["genset_kw"])


@pytest.mark.parametrize("due_hours", [150, 45])
def test_a_dull_day_is_let_pass_while_a_later_one_is_in_time(due_hours):
    plan = planned(site_with(), due_hours, sun=0.6)
    assert not hours(plan["battery_full_charge"])
    assert plan["battery_soc"].max() < 0.8


@pytest.mark.parametrize("chemistry", ["lfp", "lead-acid"])
def test_on_the_last_day_the_genset_does_the_bulk_and_the_sun_the_slow_end(chemistry):
    plan = planned(site_with(battery=BANK | {"chemistry": chemistry}), 30, sun=0.8)
    finishing = hours(plan["battery_full_charge"])
    assert len(finishing) == {"lfp": 1, "lead-acid": 5}[chemistry]
    assert 14 <= finishing[-1] <= 16  # the sun has a surplus until about 16:30
    assert plan["battery_soc"][finishing[-1]] >= 0.979
    assert 0 < len(hours(plan["genset_kw"])) <= 4
    assert max(hours(plan["genset_kw"])) < finishing[-1]


def test_a_charge_that_is_due_at_night_is_planned_before_the_quiet_hours():
    plan = planned(site_with(genset=ENGINE | {"quiet_hours": "09:00-23:00"}), 24, sun=0)
    assert plan["battery_soc"].max() >= 0.979
    assert not set(hours(plan["genset_kw"])) & set(range(9, 23))


@pytest.mark.parametrize("state", [{"battery_cell_c": -3}, {"battery_charge_max_kw": 0}])
def test_no_fuel_is_spent_on_a_battery_that_cannot_be_charged(state):
    site = site_with(battery=BANK | {"end_value_per_kwh": 0.3})  # so that both plans value their end alike
    usual = make_plan(site, make_day(site), {"battery_soc": 0.6} | state)
    plan = planned(site, 20, soc=0.6, state=state)
    assert not hours(plan["battery_full_charge"])
    assert plan["genset_kw"].sum() == pytest.approx(sum(usual.series["genset_kw"]), abs=1)


def test_a_top_up_under_way_is_planned_to_go_on():
    plan = planned(site_with(), 150, soc=0.9, state={"battery_topping_up": 1, "genset_on": 1})
    assert hours(plan["genset_kw"]) == [0, 1]


def test_an_engine_that_has_nearly_done_the_bulk_is_not_stopped_to_wait_for_a_better_hour():
    site = site_with()
    outlook = steady(site, load_kw=2, pv_kw=0)  # so light that the night needs no run
    outlook.mean["pv_kw"][:4] = 5
    waiting, running = (
        planned(site, 20, soc=0.8, outlook=outlook, state={"genset_on": on})["battery_full_charge"] for on in (0, 1)
    )
    assert (hours(waiting), hours(running)) == ([3], [1])


def test_on_a_grid_it_is_planned_onto_the_cheap_hours():
    grid = {"import_max_kw": 30, "import_price": 0.4, "period": [{"hours": "02:00-08:00", "import_price": 0.1}]}
    plan = planned(site_with(grid=grid), 26, sun=0)
    assert set(hours(plan["battery_full_charge"])) <= set(range(2, 8))
    assert plan["battery_soc"].max() >= 0.979


def test_the_probability_counts_on_the_raised_ceiling_only_until_the_charge_is_done():
    """Two sunny days, with a night after each. A full bank has 80 kWh to give, and one at `soc_max` has 60."""
    site = site_with(battery=BANK | LOSSLESS, genset=[], planning={"horizon_hours": 48}, spinning_reserve={"pv": 0})

    def chance(first_night_kwh, second_night_kwh):
        outlook = steady(site, load_kw=0, pv_kw=0)
        outlook.mean["pv_kw"][:] = np.tile([25] * 10 + [0] * 14, 2)
        outlook.mean["load_kw"][:] = np.repeat([0, first_night_kwh / 14, 0, second_night_kwh / 14], [10, 14, 10, 14])
        return make_plan(site, outlook, {"battery_full_charge_due_hours": 150}).probability["soc"]

    assert (chance(70, 50), chance(50, 70)) == (1, 0)


def test_fixed_controls_get_the_raised_ceiling_and_leave_the_rest_to_the_controller():
    plan = planned(site_with(risk={"recourse": False}), 30, soc=0.6, sun=1.5)
    assert "battery_full_charge" not in plan
    assert plan["battery_soc"].max() > 0.82


def test_no_genset_does_in_the_morning_what_the_sun_would_have_done_by_noon():
    """Lead-acid's five hours could end in sunshine only with a bulk from the genset, which spills the sun."""
    site = site_with(battery=BANK | {"chemistry": "lead-acid"})
    plan = planned(site, 150, soc=0.5, sun=1.2)
    assert hours(plan["battery_full_charge"])
    assert not plan["genset_kw"][:14].any()


@pytest.mark.parametrize("sun", [1.0, 1.1, 1.2])
def test_a_chance_that_is_only_forecast_raises_no_reserve_while_a_later_day_is_in_time(sun):
    """A reserve that climbs towards the chance would start the genset under the first cloud."""
    site = site_with(battery=BANK | {"chemistry": "lead-acid"})
    plan = planned(site, 80, soc=0.65, sun=sun)
    assert plan["battery_soc"][hours(plan["battery_full_charge"])[0] - 1] >= 0.89
    assert plan["battery_reserve_soc"].max() < 0.5
