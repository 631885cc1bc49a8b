import numpy as np
import pytest

from optimizer.planner.deadline import Deadline
from optimizer.planner.solve import make_plan
from tests.support import monte_carlo
from tests.support.sites import ALL_FOUR, LOSSLESS, certain, make_day, make_site

HALF_HOURS = {"step_minutes": 30}


def arrays(plan):
    return {name: np.array(values) for name, values in plan.series.items()}


def judged(site, outlook, plan):
    return monte_carlo.probabilities(site, outlook, *monte_carlo.controls_of(plan.series))


def short_site(hours, **tables):
    return make_site(planning={"horizon_hours": hours}, pv=[], **tables)


@pytest.mark.parametrize("sun", [0.3, 1.0, 1.6])
def test_a_joint_plan_reaches_its_levels_and_says_so_truthfully(sun):
    site = make_site(battery=ALL_FOUR, planning=HALF_HOURS)
    outlook = make_day(site, sun=sun)
    plan = make_plan(site, outlook)
    truth = judged(site, outlook, plan)
    assert plan.status == "optimal"
    assert plan.probability == pytest.approx(truth, abs=0.01)
    assert all(truth[name] > getattr(site.risk, name) - 0.01 for name in truth)
    assert truth["final_soc"] < 0.77, "it buys no more margin than it was asked for"


def test_every_row_balances_and_the_states_are_the_true_ones():
    site = make_site(battery=ALL_FOUR, planning=HALF_HOURS)
    outlook = make_day(site, sun=1.6)
    series = arrays(make_plan(site, outlook))
    charge_kw, cooling_kw = monte_carlo.controls_of(series)
    soc, cell_c = monte_carlo.simulate(site, outlook, charge_kw, cooling_kw, draws=0)
    np.testing.assert_allclose(series["battery_kw"], -charge_kw, atol=1e-5)
    np.testing.assert_allclose(series["battery_soc"], soc[:, 0], atol=2e-4)
    np.testing.assert_allclose(series["battery_cell_c"], cell_c[:, 0], atol=0.01)


def test_the_same_input_gives_the_same_plan():
    site = make_site(battery=ALL_FOUR)
    assert make_plan(site, make_day(site)) == make_plan(site, make_day(site))


def test_each_stricter_method_costs_more_and_holds_more_often():
    plans = []
    for method in ("none", "individual", "joint"):
        site = make_site(battery={"initial_soc": 0.3, "soc_max": 0.7}, risk={"method": method, "final_soc": 0.5})
        plans.append(make_plan(site, make_day(site, doubt=1.5)))
    none, individual, joint = plans
    assert none.cost < individual.cost < joint.cost
    assert none.probability["soc"] < individual.probability["soc"] < 0.95 <= joint.probability["soc"]


def test_an_individual_plan_holds_each_step_at_the_level():
    site = make_site(battery={"initial_soc": 0.3}, risk={"method": "individual"})
    outlook = make_day(site, sun=0.5)
    soc, _ = monte_carlo.simulate(site, outlook, *monte_carlo.controls_of(make_plan(site, outlook).series), 40_000)
    assert (soc >= 0.2).mean(axis=1).min() == pytest.approx(0.95, abs=0.01)


def test_the_genset_gives_only_what_the_battery_lacks():
    # 40 kWh are needed, and 30 kWh above the band's floor give 27 at the bus.
    plan = make_plan(short_site(4, battery={"discharge_efficiency": 0.9}), certain(load_kw=[10] * 4))
    assert plan.cost == pytest.approx(13 * 0.5, abs=1e-3)


def test_the_cheaper_genset_goes_first():
    gensets = [{"name": "old", "rated_kw": 9, "cost_per_kwh": 2}, {"name": "new", "rated_kw": 6, "cost_per_kwh": 1}]
    plan = make_plan(short_site(2, genset=gensets, battery={"initial_soc": 0.2}), certain(load_kw=[10, 10]))
    assert (plan.series["new_kw"], plan.series["old_kw"]) == ([6, 6], [4, 4])


def test_load_is_shed_only_when_nothing_else_can_serve_it_and_the_cheapest_first():
    loads = [{"name": "clinic", "lost_load_cost_per_kwh": 50}, {"name": "mill", "lost_load_cost_per_kwh": 0.1}]
    site = short_site(2, load=loads, battery=LOSSLESS | {"final_soc_min": 0.8})
    plan = make_plan(site, certain(clinic_kw=[20, 20], mill_kw=[20, 20]))
    assert sum(plan.series["shed_kw"]) == pytest.approx(80 - 40 - 30)
    assert plan.cost == pytest.approx(40 * 0.5 + 10 * 0.1)
    assert plan.missed == {"final_soc": 0.75}


def test_from_below_the_band_it_recovers_at_full_power_and_claims_nothing():
    site = make_site(battery=LOSSLESS, genset={"rated_kw": 8})
    plan = make_plan(site, make_day(site), {"battery_soc": 0.05})
    assert (plan.status, plan.probability["soc"]) == ("best_effort", 0)
    assert plan.series["genset_kw"][:3] == [8, 8, 8]
    assert plan.series["battery_soc"][0] == pytest.approx(0.05 + (8 - 3) / 100, abs=1e-4)
    assert min(plan.bands["battery_soc"].low[4:]) >= 0.2
    assert not any(plan.series["shed_kw"])


def test_from_above_the_band_it_does_not_burn_energy_in_the_inverter():
    plan = make_plan(short_site(4), certain(load_kw=[2] * 4), {"battery_soc": 1.0})
    assert plan.series["battery_soc"] == pytest.approx(1 - np.arange(1, 5) * 2 / 0.95 / 100, abs=1e-5)
    assert plan.status == "best_effort"


def test_hot_cells_are_cooled_at_full_power():
    site = make_site(battery=ALL_FOUR, planning={"step_minutes": 15})
    plan = make_plan(site, make_day(site), {"battery_cell_c": 40})
    assert plan.series["cooling_kw"][0] == 1.5
    assert list(plan.missed) == ["temperature"]


def test_a_level_out_of_reach_gives_the_best_effort_and_the_level_reached():
    site = make_site(battery={"soc_min": 0.42, "soc_max": 0.58})
    outlook = make_day(site, doubt=1.5)
    plan = make_plan(site, outlook)
    # No plan beats the one that stays mid-band throughout by much.
    centred = monte_carlo.probabilities(site, outlook, np.full(24, 0.02), np.zeros(24))["soc"]
    assert (plan.status, plan.missed) == ("best_effort", {"soc": 0.95})
    assert plan.probability["soc"] == pytest.approx(judged(site, outlook, plan)["soc"], abs=0.01)
    assert centred - 0.05 < plan.probability["soc"] < 0.9
    assert not any(plan.series["shed_kw"])


def test_a_plan_that_runs_out_of_time_says_truly_which_levels_it_misses():
    site = make_site(battery=ALL_FOUR)
    outlook = make_day(site, sun=0.5)
    hurried = make_plan(site, outlook, deadline=Deadline(lambda: 0.6 * site.planning.deadline_s))
    truth = monte_carlo.probabilities(site, outlook, *monte_carlo.controls_of(hurried.series), draws=20_000)
    assert (hurried.status, make_plan(site, outlook).status) == ("best_effort", "optimal")
    assert hurried.probability == pytest.approx(truth, abs=0.015)
