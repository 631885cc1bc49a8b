"""The optimistic shortfall, and the pattern of Table VI in Rosewater et al."""

import numpy as np
import pytest

from benchmarks import battery_models as study
from optimizer.nonlinear import ipopt
from optimizer.plan import Plan
from service.backtest.engine import Trace
from service.backtest.names import StrategyName
from service.backtest.shortfall import Promises
from service.backtest.strategies import Results, run
from tests.support.backtests import HOUR, hours
from tests.support.commands import gridhelm
from tests.support.sites import CASES, LIMITED, LOSSLESS, MIDNIGHT, ROOT, make_site, needs_cases

GRID = {"import_max_kw": 50, "import_price": 0.2, "demand_charge_per_kw": 10}
HOURLY = "planning.step_minutes=60", "grid.demand_minutes=60"


@pytest.mark.parametrize(("capacity", "lacking_kwh"), [(1, 0), (0.8, 6)])
def test_a_battery_that_holds_less_than_planned_falls_short_by_its_energy_and_the_peak(capacity, lacking_kwh):
    battery = LOSSLESS | {"simulated_capacity": capacity, "end_value_per_kwh": 0}
    period = hours(make_site(battery=battery, grid=GRID, genset=[]), [25, 25])
    found, _ = run(period, StrategyName.PERFECT_FORESIGHT)
    assert found.grid.optimistic_shortfall == pytest.approx(lacking_kwh * (0.2 + 10), abs=1e-3)
    assert run(period, StrategyName.LOAD_FOLLOWING)[0].grid.optimistic_shortfall is None


def test_each_plan_answers_for_its_whole_horizon_from_the_peak_that_it_found():
    period, promises = hours(make_site(grid=GRID), [0] * 5), Promises()
    for hour, planned_kw in enumerate([[5, 5], [9, 9], [8, 11], [0, 0], None]):
        series = {"grid_kw": planned_kw, "shed_kw": [0, 0]}
        promises.note(planned_kw and Plan(MIDNIGHT + hour * HOUR, HOUR, 0, series, {}, {}, {}), MIDNIGHT + hour * HOUR)
    trace = Trace(period, period.series | {"grid_kw": np.array([5, 9, 8, 12, 20.0])})
    assert promises.shortfall(trace, period.system.grid) == pytest.approx((4 + 1) * (0.2 + 10))


def test_plans_that_stayed_linear_are_counted_and_explained(monkeypatch):
    monkeypatch.setitem(ipopt.OPTIONS, "max_iter", 1)
    period = hours(make_site(battery=LIMITED, grid=GRID), [25, 25])
    found, _ = run(period, StrategyName.PERFECT_FORESIGHT)
    assert found.unrefined_plans == {"IPOPT ended as Maximum_Iterations_Exceeded": 1}
    assert "kept the linear plan in 1 of 1" in Results.of(period, {StrategyName.PERFECT_FORESIGHT: found}).warnings[-1]


def test_the_example_plans_and_backtests(monkeypatch):
    monkeypatch.chdir(ROOT / "examples" / "peak-shaving")
    printed = gridhelm("plan", "site.toml", "--forecast", "forecast.csv").out
    assert "Refined on the charge model. Bounds on the best cost" in printed
    period = "--from", "2026-03-02T08:00", "--to", "2026-03-02T10:00"
    printed = gridhelm("backtest", "site.toml", "--history", "history.csv", *period, "--strategy", "mpc").out
    assert "than it planned" in printed
    assert "kept the linear plan" not in printed
    assert "had no plan" not in printed


@pytest.fixture(scope="module")
def aargau():
    return study.aargau(CASES)


@needs_cases
def test_the_charge_model_is_the_cheapest_and_the_risk_averse_one_is_the_safest(aargau):
    def outcome(model):
        return study.closed_loop(study.day(aargau, study.DAYS[0], *HOURLY, *study.MODELS[model]))

    assert outcome("charge").bill < outcome("reservoir").bill
    bold, careful = study.at_low_capacity(aargau, study.DAYS[0], 0.8, False, *HOURLY)
    assert bold.shortfall > 0.25 * bold.planned_saving
    assert careful.shortfall < bold.shortfall / 10
    for plan in (bold.first, careful.first):
        assert plan.refinement.lower_bound <= plan.cost <= plan.refinement.upper_bound


@needs_cases
@pytest.mark.parametrize(("date", "hours_long"), [("2019-03-31", 23), ("2019-10-27", 25)])
def test_a_day_on_which_the_clocks_change_is_planned_whole_and_billed_by_the_clock(aargau, date, hours_long):
    period = study.day(aargau, date, 'grid.period.days=["sun"]')
    plan = study.plan_certain(period.system, period.time(0), {"load_kw": period.series["load_kw"]})
    assert len(plan.time) == 4 * hours_long
    assert plan.series["import_price"] == pytest.approx([0.14] * 4 * (hours_long - 17) + [0.22] * 52 + [0.14] * 16)
    grid_kw = np.array(plan.series["grid_kw"])
    assert plan.cost == pytest.approx(grid_kw @ plan.series["import_price"] / 4 + 50 * grid_kw.max(), abs=1e-3)
    assert plan.refinement.lower_bound <= plan.cost <= plan.refinement.upper_bound
