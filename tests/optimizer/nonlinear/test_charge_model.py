"""Plans on the charge model, judged by closed forms and by the simulator's battery, which shares no code with it."""

import ctypes
import math
import sys
from dataclasses import replace
from itertools import count, product
from pathlib import Path

import numpy as np
import pytest

from benchmarks.battery_models import MODELS, SMOOTH, arbitrage, replay, swing
from optimizer import nonlinear
from optimizer.nonlinear import ipopt
from optimizer.planner.deadline import Deadline
from optimizer.planner.solve import make_plan
from simulator.battery import SimulatedBattery
from tests.support.sites import INVERTER, LIMITED, LIMITED_CELLS, LOSSLESS, certain, make_day, make_site

GRID = {"import_max_kw": 50, "import_price": 0.2}
PEAK = certain(load_kw=[2, 2, 25, 25, 2, 2], pv_kw=[0] * 6)


def shaving(battery=None, **tables):
    grid, battery = GRID | {"demand_charge_per_kw": 10}, LIMITED | {"inverter": INVERTER} | (battery or {})
    return make_site(**({"grid": grid, "genset": [], "battery": battery, "planning": {"horizon_hours": 6}} | tables))


def assert_within_limits(site, plan):
    found, cells = replay(site, plan), site.storage.cells
    assert cells.min_v <= found.cell_v.min() <= found.cell_v.max() <= cells.max_v
    assert -cells.charge_max_a <= found.cell_a.min() <= found.cell_a.max() <= cells.discharge_max_a
    return found


def test_the_spline_model_keeps_every_limit_that_the_reservoir_breaks():
    broken = replay(*arbitrage(30, *MODELS["reservoir"]))
    assert broken.cell_v.min() < 3.2 < 4.15 < broken.cell_v.max()
    assert broken.cell_a.min() < -25 < 32 < broken.cell_a.max()
    kept = assert_within_limits(*arbitrage(30, *MODELS["charge"]))
    assert kept.soc_error < broken.soc_error / 10
    assert (kept.cell_a.min(), kept.cell_a.max()) == pytest.approx((-25, 32), rel=0.02), "it uses what the cells allow"


def test_the_soc_error_falls_with_the_square_of_the_step():
    errors = np.array([replay(*swing(minutes, *SMOOTH)).soc_error for minutes in (60, 30, 15)])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("limit", "cell_w"), [({"discharge_max_a": 2}, 2 * (3.6 - 0.1)), ({"min_v": 3.55}, 3.55 * (3.6 - 3.55) / 0.05)]
)
def test_a_limit_caps_the_power_by_ohms_law(limit, cell_w):
    cells = {"count": 1000, "capacity_ah": 50, "resistance_ohm": 0.05, "ocv_polynomial": [3.6]} | limit
    plan = make_plan(shaving(LOSSLESS | {"cells": cells, "inverter": None}), PEAK)
    guard = 0.001 if "discharge_max_a" in limit else 0.001 * 3.55 / 0.05  # a thousandth of the limit
    assert plan.series["battery_kw"][2:4] == pytest.approx([cell_w * (1 - guard)] * 2, rel=2e-3)


def test_the_bounds_enclose_the_plan_and_no_schedule_that_the_simulator_allows_beats_it():
    site = shaving({"end_value_per_kwh": 0, "initial_soc": 0.4}, planning={"horizon_hours": 2}, risk={"method": "none"})
    plan, load_kw = make_plan(site, certain(load_kw=[20, 23], pv_kw=[0, 0])), np.array([20, 23])

    def cost(powers_kw):
        battery = SimulatedBattery(site.storage, (0.2, 0.9))
        for power_kw in powers_kw:
            battery.step(3600, power_kw, 0, 25)
            if battery.soc < 0.2 or battery.cell_v < 3.35 or battery.cell_a > 2.4:
                return math.inf
        return 0.2 * (load_kw - powers_kw).sum() + 10 * (load_kw - powers_kw).max()

    best = min(map(cost, product(np.arange(2, 7, 0.25), repeat=2)))
    assert plan.cost == pytest.approx(cost(np.array(plan.series["battery_kw"]) - 0.01), abs=0.15)
    assert plan.refinement.lower_bound <= plan.cost <= min(best + 1, plan.refinement.upper_bound)
    assert plan.refinement.lower_bound <= best < math.inf


def test_a_local_optimum_that_the_upper_bound_beats_is_not_the_last_word(monkeypatch):
    site, solve, calls = shaving(), ipopt.solve, count()
    best = make_plan(site, PEAK)

    def idle_at_first(arrays, place, *others):
        bounds = arrays.bounds.copy()
        bounds[1, place.give] *= next(calls) > 0
        return solve(replace(arrays, bounds=bounds), place, *others)

    monkeypatch.setattr(ipopt, "solve", idle_at_first)
    assert make_plan(site, PEAK).cost == pytest.approx(best.cost, abs=0.01)


@pytest.mark.parametrize("recourse", [False, True])
def test_an_island_with_forecast_errors_and_a_committed_genset_keeps_its_cells_limits(recourse):
    site = make_site(
        battery=LIMITED | {"inverter": INVERTER}, genset={"min_load": 0.3, "start_cost": 1}, risk={"recourse": recourse}
    )
    plan = make_plan(site, make_day(site, sun=0.5))
    assert (plan.status, plan.refinement.refined) == ("optimal", True)
    assert sum(plan.series["genset_on"]) > 0
    assert assert_within_limits(site, plan).soc_error < 0.005


def test_an_uncertain_capacity_is_planned_at_its_value_at_risk():
    battery = LOSSLESS | {"capacity_std": 0.1, "end_value_per_kwh": 0}
    site = make_site(battery=battery, grid=GRID, planning={"horizon_hours": 6}, risk={"capacity": 0.97725})
    plan = make_plan(site, PEAK)
    assert sum(plan.series["battery_kw"]) == pytest.approx((0.5 - 0.2) * 100 * (1 - 2 * 0.1), abs=0.01)


def test_an_outage_reserve_is_one_that_the_cells_can_give():
    grid = GRID | {"outage": {"daily_probability": 0.5, "duration_hours": 1}}
    site = shaving({"initial_soc": 0.9}, grid=grid, planning={"horizon_hours": 3}, risk={"recourse": True})
    for load_kw, carried in ((10, True), (16, False)):  # 2.4 A at 4 V are 15.4 kW, and the rating is 30
        plan = make_plan(site, certain(load_kw=[load_kw] * site.planning.steps, pv_kw=[0] * site.planning.steps))
        assert ("islanding" not in plan.missed) == carried
        for step, soc in enumerate([0.9, *plan.series["battery_soc"][:-1]]):
            battery = SimulatedBattery(site.storage.model_copy(update={"initial_soc": soc}), (0.2, 0.9))
            promised_kw = plan.series["battery_kw"][step] + plan.series["battery_reserve_kw"][step]
            assert promised_kw <= battery.limits_kw(3600)[1] + 0.01


@pytest.mark.parametrize("soc", [0.02, 0.2, 0.9, 1.0])
def test_cells_that_rest_beyond_a_voltage_limit_still_get_a_plan(soc):
    plan = make_plan(shaving({"cells": LIMITED_CELLS | {"min_v": 3.5, "max_v": 4.0}, "initial_soc": soc}), PEAK)
    assert plan.refinement.refined
    assert max(plan.series["shed_kw"]) == 0
    assert plan.series["battery_kw"][0] * (soc - 0.5) >= 0


def without_casadi(patch):
    patch.delattr(nonlinear, "ipopt")
    patch.setitem(sys.modules, "optimizer.nonlinear.ipopt", None)


FAILURES = {
    "IPOPT ended as Maximum_Iterations_Exceeded": lambda patch: patch.setitem(ipopt.OPTIONS, "max_iter", 1),
    "CasADi failed: ModuleNotFoundError": without_casadi,
}


@pytest.mark.parametrize("reason", FAILURES)
def test_when_the_refinement_fails_the_linear_plan_stands_and_keeps_the_limits(monkeypatch, reason):
    site = shaving()
    refined = make_plan(site, PEAK)
    FAILURES[reason](monkeypatch)
    plan = make_plan(site, PEAK)
    assert plan.unrefined.startswith(reason)
    assert plan.cost == pytest.approx(refined.cost, rel=0.05)
    assert_within_limits(site, plan)


def test_an_options_file_in_the_working_folder_does_not_reach_ipopt(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_cpu_time 1e-9\n")
    monkeypatch.chdir(tmp_path)
    assert make_plan(shaving(), PEAK).refinement.refined


def test_the_refinement_leaves_the_other_cores_to_control():
    make_plan(shaving(), PEAK)
    loaded = {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    (blas,) = (path for path in loaded if "casadi" in path and "openblas" in path)
    assert ctypes.CDLL(blas).openblas_get_num_threads() == 1


def test_ipopt_stops_at_the_time_that_it_is_given(monkeypatch):
    solve = ipopt.solve
    monkeypatch.setattr(ipopt, "solve", lambda *arguments: solve(*arguments[:-1], seconds=1e-9))
    assert "planning.deadline_s" in make_plan(shaving(), PEAK).unrefined


def test_the_linear_plan_does_not_run_the_battery_down_to_where_it_can_give_nothing():
    site = shaving({"soc_min": 0, "initial_soc": 0.9}, planning={"horizon_hours": 24}, risk={"method": "none"})
    day = make_day(site, sun=0.3, demand=2.5)
    linear = make_plan(site, day, deadline=Deadline(refines=False))
    assert linear.cost == pytest.approx(make_plan(site, day).cost, rel=0.05)
    assert_within_limits(site, linear)


def test_the_refinement_gives_way_to_the_deadline_and_the_bounds_do_so_first():
    site = shaving(planning={"horizon_hours": 6, "deadline_s": 100})
    assert "planning.deadline_s" in make_plan(site, PEAK, deadline=Deadline(lambda: 71)).unrefined
    looks = count()
    make_plan(site, PEAK, deadline=Deadline(lambda: 0 * next(looks)))
    seconds = iter([0] * (next(looks) - 2) + [71, 71])
    found = make_plan(site, PEAK, deadline=Deadline(lambda: next(seconds))).refinement
    assert (found.refined, found.lower_bound, found.upper_bound) == (True, None, None)
