from itertools import groupby, product

import numpy as np
import pytest

from optimizer.commitment import dynamic, milp
from optimizer.planner.parts import commitment
from optimizer.planner.solve import make_plan
from tests.support import monte_carlo
from tests.support.sites import ALL_FOUR, LOSSLESS, certain, make_day, make_site

ENGINE = {"rated_kw": 20, "min_load": 0.3, "idle_fuel_l_per_hour": 1.6, "fuel_l_per_kwh": 0.25, "start_cost": 1}
SMALL = ENGINE | {"name": "small", "rated_kw": 6, "idle_fuel_l_per_hour": 0.5, "fuel_l_per_kwh": 0.28}
NO_RISK = {"method": "none"}


def blocks(on):
    """The lengths of the runs and of the rests, without the two that the horizon cuts off."""
    spans = [(state, len(list(steps))) for state, steps in groupby(on)][1:-1]
    return [length for state, length in spans if state], [length for state, length in spans if not state]


def by_milp(monkeypatch, *arguments):
    with monkeypatch.context() as patch:
        patch.setattr(dynamic, "fits", lambda task: False)
        patch.setattr(commitment, "commit_exactly", lambda task, _: milp.commit_exactly(task, 120, gap=1e-3))
        return make_plan(*arguments)


def test_both_methods_find_the_best_of_all_schedules(monkeypatch):
    load_kw, battery = [7, 12, 3, 9, 14, 2], LOSSLESS | {"capacity_kwh": 20, "end_value_per_kwh": 0.0}
    site = make_site(planning={"horizon_hours": 6}, risk=NO_RISK, pv=[], genset=[ENGINE], battery=battery)

    def cost(powers):
        stored, on = 6 + np.cumsum(np.subtract(powers, load_kw)), np.array(powers) > 0
        fuel = 0.25 * sum(powers) + 1.6 * on.sum() + (np.diff(on, prepend=0) > 0).sum()
        return fuel if stored.min() >= 0 and stored.max() <= 14 else np.inf

    best = min(map(cost, product([0, 6, 9, 12, 15, 20], repeat=6)))
    assert make_plan(site, certain(load_kw=load_kw)).cost == pytest.approx(best, abs=1e-4)
    assert by_milp(monkeypatch, site, certain(load_kw=load_kw)).cost == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_dynamic_program_comes_within_half_a_percent_of_the_milp(monkeypatch, seed):
    random = np.random.default_rng(seed)
    gensets = [ENGINE | {"min_run_minutes": 60.0 * (seed % 3 + 1), "min_rest_minutes": 120.0}, SMALL][: 1 + seed % 2]
    battery = {"capacity_kwh": random.uniform(30, 90), "discharge_cost_per_kwh": 0.03, "end_value_per_kwh": 0.0}
    site = make_site(risk=NO_RISK, genset=gensets, battery=battery)
    outlook = make_day(site, sun=random.uniform(0.3, 1.5), demand=random.uniform(1.5, 3))
    assert make_plan(site, outlook).cost == pytest.approx(by_milp(monkeypatch, site, outlook).cost, rel=0.005)


@pytest.mark.parametrize("recourse", [False, True])
def test_a_plan_keeps_the_minimum_load_and_the_run_and_rest_times(recourse):
    genset = ENGINE | {"min_run_minutes": 90, "min_rest_minutes": 120, "start_cost": 0}
    planning, battery = {"step_minutes": 30, "horizon_hours": 36}, {"capacity_kwh": 40}
    site = make_site(planning=planning, risk={"recourse": recourse}, genset=[genset], battery=battery)
    plan = make_plan(site, make_day(site, sun=0.2, demand=1.5, doubt=0.2))
    runs, rests = blocks(plan.series["genset_on"])
    assert len(runs) >= 2
    assert min(runs) >= 3
    assert min(rests) >= 4
    assert all(power == 0 or 6 <= power <= 20 for power in plan.series["genset_kw"])
    assert not any(plan.series["shed_kw"])


def test_a_run_that_is_under_way_is_finished():
    site = make_site(planning={"horizon_hours": 4}, pv=[], genset=[ENGINE | {"min_run_minutes": 180}])
    state = {"genset_on": 1, "genset_held_minutes": 60, "battery_soc": 0.7}
    assert make_plan(site, certain(load_kw=[5] * 4), state).series["genset_on"] == [1, 1, 0, 0]


def test_quiet_hours_are_kept_by_charging_ahead_and_broken_only_for_the_lights():
    def night(load_kw):
        genset, place = ENGINE | {"quiet_hours": "22:00-06:00"}, {"timezone": "America/La_Paz"}
        site = make_site(
            site=place, planning={"horizon_hours": 12}, pv=[], genset=[genset], battery={"initial_soc": 0.3}
        )
        return make_plan(site, certain(load_kw=[load_kw] * 12)).series  # it starts at 20:00

    assert night(4)["genset_on"][:10] == [1, 1] + [0] * 8
    assert any(night(12)["genset_on"][2:10])
    assert not any(night(12)["shed_kw"])


def test_a_genset_that_is_not_available_is_left_out():
    site = make_site(genset=[ENGINE, SMALL], battery={"initial_soc": 0.25})
    series = make_plan(site, make_day(site, sun=0.2), {"genset_available": 0}).series
    assert not any(series["genset_kw"])
    assert any(series["small_on"])


def test_a_plant_too_large_for_the_dynamic_program_is_still_committed():
    gensets = [SMALL | {"name": f"set{index}", "start_cost": 1 + index} for index in range(6)]
    site = make_site(planning={"horizon_hours": 3}, pv=[], genset=gensets, battery={"initial_soc": 0.2})
    series = make_plan(site, certain(load_kw=[12] * 3)).series
    assert [sum(series[f"set{index}_kw"]) for index in range(6)] == pytest.approx([18, 18, 0, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("state", [{}, {"set5_on": 1, "set5_held_minutes": 0, "set0_held_minutes": 0}])
def test_many_alike_gensets_keep_their_timers_and_cost_little_more_than_the_milp(monkeypatch, state):
    alike = SMALL | {"rated_kw": 3, "idle_fuel_l_per_hour": 0.25, "min_run_minutes": 120, "min_rest_minutes": 120}
    gensets, battery = (
        [alike | {"name": f"set{index}"} for index in range(6)],
        {"capacity_kwh": 20, "final_soc_min": 0.5},
    )
    site = make_site(planning={"horizon_hours": 7}, risk=NO_RISK, pv=[], genset=gensets, battery=battery)
    outlook = certain(load_kw=[4, 12, 18, 3, 3, 14, 5])
    best = by_milp(monkeypatch, site, outlook, state)
    monkeypatch.delattr(commitment, "commit_exactly")
    plan = make_plan(site, outlook, state)
    assert plan.cost == pytest.approx(best.cost, rel=0.02)
    assert all(min([2, *spans]) == 2 for index in range(6) for spans in blocks(plan.series[f"set{index}_on"]))
    if state:
        assert (plan.series["set5_on"][:2], plan.series["set0_on"][:2]) == ([1, 1], [0, 0])


def test_a_milp_with_no_time_still_serves_the_load():
    gensets = [SMALL | {"name": f"set{index}", "start_cost": 1 + index} for index in range(6)]
    site = make_site(planning={"deadline_s": 1e-6}, genset=gensets, battery={"initial_soc": 0.2})
    assert not any(make_plan(site, make_day(site, demand=3)).series["shed_kw"])


def test_a_committed_genset_reaches_all_four_levels_under_fixed_controls():
    site = make_site(genset=[ENGINE], battery=ALL_FOUR, planning={"step_minutes": 30})
    outlook = make_day(site, sun=0.6)
    plan = make_plan(site, outlook)
    assert plan.status == "optimal"
    truth = monte_carlo.probabilities(site, outlook, *monte_carlo.controls_of(plan.series))
    assert plan.probability == pytest.approx(truth, abs=0.01)


def test_a_genset_that_has_just_stopped_rests_for_all_of_its_time():
    site = make_site(planning={"horizon_hours": 4}, pv=[], genset=[ENGINE | {"min_rest_minutes": 120}])
    state = {"genset_on": 0, "genset_held_minutes": 0.1, "battery_soc": 0.3}
    assert make_plan(site, certain(load_kw=[9] * 4), state).series["genset_on"][:3] == [0, 0, 1]
