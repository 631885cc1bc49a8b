"""Marginal prices against finite differences of the plan's cost, and lines against flows worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from optimizer.planner.solve import make_plan
from tests.support.feeders import FAR, FEEDER, NEAR, two_buses
from tests.support.sites import TANK, WEAK_GRID, certain, make_day, make_site

NUDGE_KW = 0.02
SPENT = {"end_value_per_kwh": 0, "capacity_kwh": 30, "charge_cost_per_kwh": 0.01, "discharge_cost_per_kwh": 0.02}
PEAK = {"hours": "17:00-21:00", "import_price": 0.45}
COMMITTED = {"min_load": 0.3, "idle_fuel_l_per_hour": 1, "start_cost": 0.5}
SURE = {"method": "none"}
SITES = {
    "island": make_site(risk=SURE, battery=SPENT),
    "short of power": make_site(risk=SURE, battery=SPENT | {"discharge_max_kw": 2}, genset={"rated_kw": 4}),
    "quiet hours": make_site(risk=SURE, battery=SPENT, genset={"quiet_hours": "18:00-06:00"}),
    "tariff": make_site(risk=SURE, battery=SPENT, grid=WEAK_GRID | {"demand_charge_per_kw": 0.3, "period": [PEAK]}),
    "hydrogen": make_site(risk=SURE, battery=SPENT, hydrogen=[TANK | {"initial_soc": 0.06, "end_value_per_kwh": 0}]),
    "feeder": two_buses(risk=SURE, battery=SPENT, line=[FEEDER | {"max_kw": 5}]),
}


def hours(count):
    return {"step_minutes": 60, "horizon_hours": count}


def slopes(cost_at):
    """From the left and from the right. They differ at a kink, where any price between them is right."""
    less, same, more = (cost_at(nudge) for nudge in (-NUDGE_KW, 0.0, NUDGE_KW))
    return sorted(((same - less) / NUDGE_KW, (more - same) / NUDGE_KW))


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
def test_a_price_is_what_a_further_kwh_adds_to_the_cost(site):
    day = make_day(site, doubt=0)
    prices, smooth = make_plan(site, day).series[f"{site.load[0].bus}_price"], 0
    for step in range(0, 24, 2):

        def cost_at(nudge, step=step):
            mean = day.mean | {"load_kw": day.mean["load_kw"] + nudge * (np.arange(24) == step)}
            return make_plan(site, replace(day, mean=mean)).cost

        low, high = slopes(cost_at)
        assert low - 1e-6 <= prices[step] <= high + 1e-6, step
        smooth += high - low < 1e-6
    assert smooth >= 9
    assert np.ptp(prices) > 0.1


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
def test_a_storages_value_is_what_a_further_kwh_in_it_saves(site):
    day = make_day(site, sun=0.3, doubt=0)
    for storage in site.storages:

        def cost_at(kwh, storage=storage):
            return make_plan(site, day, {storage.series("soc"): storage.initial_soc + kwh / storage.full_kwh}).cost

        value = make_plan(site, day).series[storage.series("value")][0]
        assert value > 0.05
        assert slopes(cost_at) == pytest.approx([-value, -value], abs=1e-6)


def test_what_is_left_at_the_end_has_its_price():
    site = make_site(planning=hours(2), battery={"end_value_per_kwh": 0.19})
    plan = make_plan(site, certain(load_kw=[5, 5], pv_kw=[0, 0]))
    assert plan.series["battery_value"] == pytest.approx([0.19, 0.19])
    assert plan.series["bus_price"] == pytest.approx([0.2, 0.2])


def test_a_plan_with_risks_and_commitment_shows_no_penalty_as_a_price():
    site = make_site(risk={"recourse": True}, genset=COMMITTED, battery={"capacity_kwh": 30, "initial_soc": 0.15})
    prices = make_plan(site, make_day(site)).series["bus_price"]
    assert 0 <= min(prices) < max(prices) <= 0.5 / 0.95**2 + 1e-6


def test_prices_part_across_a_congested_line():
    site = two_buses(planning=hours(2), battery={"initial_soc": 0.2, "charge_max_kw": 0.001})
    series = make_plan(site, certain(load_kw=[6, 14], pv_kw=[0, 0])).series
    assert series["feeder_kw"] == pytest.approx([6, 10])
    assert series["far_kw"] == pytest.approx([0, 4])
    assert series["plant_price"] == pytest.approx([0.3, 0.3])
    assert series["village_price"] == pytest.approx([0.3, 0.8])


def test_a_ring_shares_power_by_reactance_and_can_price_a_bus_above_every_source():
    """The direct line takes 2/3 of what `plant` gives and 1/3 of what `hill` does. So a further kW in the village
    takes two from the hill and one less from the plant."""
    ring = [
        FEEDER,
        {"name": "up", "from_bus": "plant", "to_bus": "hill", "max_kw": 50},
        {"name": "down", "from_bus": "hill", "to_bus": "village", "max_kw": 50},
    ]
    site = two_buses(planning=hours(1), battery={"initial_soc": 0.2}, line=ring, genset=[NEAR, FAR | {"bus": "hill"}])
    series = {name: kw[0] for name, kw in make_plan(site, certain(load_kw=[18], pv_kw=[0])).series.items()}
    assert [series[f"{name}_kw"] for name in ("near", "far", "feeder", "up", "down")] == pytest.approx(
        [12, 6, 10, 2, 8]
    )
    assert series["village_price"] == pytest.approx(2 * 0.8 - 0.3)
    assert site.network.flows_kw([("hill", 6), ("village", -18)]) == pytest.approx([10, 2, 8])


@pytest.mark.parametrize("recourse", [True, False])
def test_a_genset_is_committed_for_a_load_that_the_line_cannot_carry(recourse):
    site = two_buses(
        planning=hours(4), risk={"recourse": recourse}, genset=[FAR | COMMITTED], battery={"initial_soc": 0.9}
    )
    series = make_plan(site, certain(load_kw=[5, 18, 5, 5], pv_kw=[0] * 4)).series
    assert series["far_on"] == [0, 1, 0, 0]
    assert series["far_kw"][1] == pytest.approx(8)
    assert not any(series["shed_kw"])


@pytest.mark.parametrize(
    "behind",
    [{"pv": {"bus": "village"}}, {"pv": [], "grid": {"bus": "village", "import_max_kw": 50, "import_price": 0.1}}],
    ids=["sun", "grid"],
)
def test_commitment_does_not_count_on_power_that_is_stranded(behind):
    tables = {"load": {"bus": "plant"}, "genset": [NEAR | COMMITTED], "battery": {"initial_soc": 0.2}}
    site = two_buses(planning=hours(3), risk=SURE, **tables, **behind)
    series = make_plan(site, certain(load_kw=[25] * 3, pv_kw=[30] * 3)).series
    assert series["feeder_kw"] == pytest.approx([-10] * 3)
    assert sum(series["near_kw"]) == pytest.approx(45)
    assert not any(series["shed_kw"])


def test_a_genset_behind_a_weak_line_gets_help():
    gensets = [NEAR | COMMITTED | {"bus": "village"}, FAR | COMMITTED | {"bus": "plant"}]
    site = two_buses(planning=hours(3), risk=SURE, load={"bus": "plant"}, genset=gensets, battery={"initial_soc": 0.2})
    series = make_plan(site, certain(load_kw=[25] * 3, pv_kw=[0] * 3)).series
    assert not any(series["shed_kw"])
    assert sum(series["far_kw"]) == pytest.approx(45)


def test_the_probability_counts_only_the_power_that_the_line_can_bring():
    def probability(max_kw):
        tables = {"load": {"bus": "plant"}, "genset": [FAR], "battery": {"capacity_kwh": 20}}
        site = two_buses(risk={"recourse": True}, line=[FEEDER | {"max_kw": max_kw}], **tables)
        return make_plan(site, make_day(site, sun=0, doubt=3)).probability["soc"]

    assert probability(20) > 0.99
    assert probability(4) < 0.9


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"load": {"bus": "vilage"}}, "'load' is at the bus 'vilage', which no line joins to 'plant'"),
        ({"line": [FEEDER | {"to_bus": "plant"}]}, "runs from 'plant' to the same bus"),
        ({"line": [FEEDER | {"name": "pv"}]}, "called 'pv'"),
        ({"line": [FEEDER, FEEDER | {"name": "spur", "to_bus": "import"}]}, "a bus is called 'import'"),
    ],
)
def test_a_faulty_network_is_named(tables, message):
    with pytest.raises(ValidationError, match=message):
        two_buses(**tables)
