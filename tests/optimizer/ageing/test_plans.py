"""Plans that price ageing. Expected values are closed forms, or rainflow counts of the planned path."""

import math
from datetime import timedelta

import numpy as np
import pytest
import rainflow

from optimizer.ageing.swings import remember
from optimizer.commitment import dynamic
from optimizer.history import History
from optimizer.planner.solve import make_plan
from optimizer.values.year import train
from tests.support.sites import COOLED, LOSSLESS, MIDNIGHT, THERMAL, certain, make_day, make_site

WHOLE = LOSSLESS | {"soc_min": 0, "soc_max": 1, "charge_max_kw": 100, "discharge_max_kw": 100, "end_value_per_kwh": 0}
# Of 100 kWh, a cycle of depth d costs 10 d^2, and the calendar next to nothing.
BY_DEPTH = {"replacement_cost_per_kwh": 100, "cycle_life": 1000, "cycle_depth": 1, "calendar_life_years": 100}
BY_DEPTH |= {"stress_soc": [0, 1], "stress": [1, 1]}
BY_SOC = {"replacement_cost_per_kwh": 300, "cycle_life": 1e7, "stress_soc": [0, 1], "stress": [1, 3]}
ENGINE = {"min_load": 0.3, "idle_fuel_l_per_hour": 1, "start_cost": 1}
both_stances = pytest.mark.parametrize("recourse", [False, True])


def short(hours, ageing, recourse=False, battery=(), **tables):
    battery = WHOLE | {"ageing": ageing} | dict(battery)
    return make_site(planning={"horizon_hours": hours}, risk={"recourse": recourse}, battery=battery, **tables)


def test_the_cost_of_cycles_is_that_of_their_rainflow_count():
    net_kw = np.random.default_rng(1).uniform(-25, 25, 24)
    site = short(24, BY_DEPTH, genset=[], pv=[{"rated_kw": 100}])
    plan = make_plan(site, certain(load_kw=np.maximum(net_kw, 0), pv_kw=np.maximum(-net_kw, 0)))
    knots = np.array([0, 0.08, 0.18, 0.32, 0.5, 0.72, 1])
    cycles = rainflow.count_cycles([0.5, *plan.series["battery_soc"]])
    expected = sum(count * np.interp(depth, knots, 10 * knots**2) for depth, count in cycles)
    assert len(cycles) > 5
    assert sum(plan.series["battery_wear_cost"]) == pytest.approx(expected + 24 * 10_000 / 876_000, rel=1e-4)


@both_stances
@pytest.mark.parametrize(("dear", "depth"), [(0.105, 0), (0.16, 0.32), (0.2, 0.5), (0.3, 1)])
def test_a_cycle_goes_as_deep_as_the_spread_pays_for(recourse, dear, depth):
    """The last kWh costs 0.2 d, so the best depth is five times the spread. The plan takes the knot next to it."""
    grid = {"import_max_kw": 200, "import_price": dear, "period": [{"hours": "00:00-01:00", "import_price": 0.1}]}
    site = short(2, BY_DEPTH, recourse, {"initial_soc": 0}, grid=grid, pv=[], genset=[])
    assert make_plan(site, certain(load_kw=[0, 100])).series["battery_soc"] == pytest.approx([depth, 0], abs=1e-4)


@pytest.mark.parametrize(("past", "drawn_kw"), [([], 30), ([0.5, 0.6, 0.5], 30), ([0.5, 0.9, 0.5], 10), ([1, 0.5], 0)])
def test_a_plan_knows_how_deep_the_cycle_under_way_already_is(past, drawn_kw):
    site, state = short(1, BY_DEPTH, pv=[], genset={"rated_kw": 50, "cost_per_kwh": 0.1}), {}
    for soc in past:
        state = remember(site, state, {"battery_soc": soc})
    assert make_plan(site, certain(load_kw=[30]), state).series["battery_kw"] == pytest.approx([drawn_kw])


@pytest.mark.parametrize(("priced", "charge_kw"), [(False, [20, 20, 0, 0]), (True, [0, 0, 20, 20])])
def test_a_battery_fills_late_where_a_full_one_ages_faster(priced, charge_kw):
    site = short(5, BY_SOC | {"priced": priced}, battery={"initial_soc": 0, "soc_max": 0.4})
    plan = make_plan(site, certain(load_kw=[0, 0, 0, 0, 40], pv_kw=[20, 20, 20, 20, 0]))
    assert plan.series["battery_kw"][:4] == pytest.approx([-kw for kw in charge_kw])
    assert ("battery_wear_cost" in plan.series, plan.cost) == (priced, 0)


def test_the_ceiling_keeps_more_the_less_sure_the_sun_is():
    site = short(24, BY_SOC, True, {"initial_soc": 0.4, "soc_min": 0.2})
    sure, unsure = (make_plan(site, make_day(site, sun=2, doubt=doubt)) for doubt in (0.01, 5))
    assert sure.series["battery_ceiling_soc"][8:12] == pytest.approx(sure.series["battery_soc"][8:12], abs=0.01)
    assert unsure.series["battery_ceiling_soc"][11] > sure.series["battery_ceiling_soc"][11] + 0.03
    assert sure.series["battery_ceiling_soc"][-1] == 0.2  # what is left at the end is worth nothing here


@pytest.mark.parametrize("doubt", [1, 3])
def test_no_ceiling_costs_a_level(doubt):
    tables = {"genset": {"rated_kw": 1}, "battery": {"initial_soc": 0.5, "soc_min": 0.2}}
    site = short(24, BY_SOC | {"replacement_cost_per_kwh": 30_000}, True, **tables)
    plan = make_plan(site, make_day(site, sun=2, doubt=doubt))
    assert (plan.status, plan.probability["soc"] >= 0.95) == ("optimal", True)


@pytest.mark.parametrize("replacement", [30, 150, 250, 2000])
def test_cooling_is_bought_as_far_as_it_pays(replacement):
    """At rest, a kelvin less costs G / COP of fuel an hour, and saves ln 2 / doubling_k of the calendar's cost."""
    ageing = BY_DEPTH | {"replacement_cost_per_kwh": replacement, "calendar_life_years": 20, "doubling_k": 7}
    thermal = THERMAL | {"min_c": 10, "max_c": 34, "initial_c": 25, "cooling_max_kw": 5}
    site = short(48, ageing, battery={"thermal": thermal, "initial_soc": 0}, pv=[])
    plan = make_plan(site, certain(load_kw=[0] * 48, ambient_c=[32] * 48))
    best_c = 25 + 7 * math.log2(0.5 * 0.05 / 2.5 / (math.log(2) / 7 * 100 * replacement / (20 * 8760)))
    assert plan.series["battery_cell_c"][30] == pytest.approx(min(max(best_c, 10), 32), abs=1.6)


@pytest.mark.parametrize("by_milp", [False, True])
@pytest.mark.parametrize(("cycle_life", "hours"), [(1e6, 2), (100, 8)])
def test_an_engine_follows_the_load_where_bursts_would_wear_the_battery_out(monkeypatch, by_milp, cycle_life, hours):
    if by_milp:
        monkeypatch.setattr(dynamic, "MOST_SUBSETS", 0)
    ageing = BY_DEPTH | {"cycle_life": cycle_life, "depth_exponent": 1}
    site = short(8, ageing, battery={"initial_soc": 0}, pv=[], genset=ENGINE | {"min_load": 0.2})
    assert sum(make_plan(site, certain(load_kw=[4.5] * 8)).series["genset_on"]) == hours


def test_no_wear_is_worth_the_lights_or_a_limit():
    ruinous = BY_DEPTH | {"replacement_cost_per_kwh": 1e5, "cycle_life": 50}
    site = short(2, ruinous, battery={"final_soc_min": 0.6}, pv=[], genset={"rated_kw": 40})
    plan = make_plan(site, certain(load_kw=[50, 0]))
    assert (plan.status, plan.series["shed_kw"]) == ("optimal", [0, 0])


def test_a_further_battery_that_wears_less_is_drawn_first():
    batteries = [WHOLE | {"capacity_kwh": 100, "name": name} for name in ("frail", "tough")]
    batteries[0]["ageing"], batteries[1]["ageing"] = BY_DEPTH, BY_DEPTH | {"cycle_life": 1e6}
    plan = make_plan(make_site(planning={"horizon_hours": 1}, battery=batteries, pv=[]), certain(load_kw=[30]))
    assert (plan.series["frail_kw"], plan.series["tough_kw"]) == ([0], [30])


@both_stances
@pytest.mark.parametrize("model", ["reservoir", "linear", "charge"])
def test_cells_are_kept_cooler_by_their_published_law_in_every_model(recourse, model):
    def mean_c(priced):
        ageing = {"replacement_cost_per_kwh": 600, "law": "schmalstieg", "priced": priced}
        battery = COOLED | {"model": model, "ageing": ageing}
        site = make_site(risk={"recourse": recourse}, battery=battery, genset=ENGINE)
        plan = make_plan(site, make_day(site))
        assert plan.status == "optimal"
        return np.mean(plan.series["battery_cell_c"])

    assert mean_c(True) < mean_c(False) - 1


def test_trained_values_are_net_of_the_wear_that_is_still_to_come():
    """Every kWh saves 0.5 of fuel within hours. Drawing it is half of a cycle that costs 0.2 a kWh."""
    site = short(2, BY_DEPTH | {"cycle_life": 500, "depth_exponent": 1}, pv=[])
    values = train(site, History(MIDNIGHT, timedelta(hours=1), {"load_kw": [15.0] * 24 * 40}))
    steepest = min(slope for _, slope, _ in values.seasons[0].regimes[0].cuts)
    assert -steepest == pytest.approx((0.5 - 0.1) * (1 - 1 / 30), abs=0.002)  # a day of the discount
