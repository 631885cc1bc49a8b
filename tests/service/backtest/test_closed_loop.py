from dataclasses import replace

import numpy as np
import pytest

from optimizer.forecast.forecaster import Forecaster
from optimizer.plan import Plan
from optimizer.program import PlanningError
from service.backtest.engine import simulate
from service.backtest.mpc import Planned
from service.backtest.names import StrategyName
from service.backtest.reliability import Audited
from service.backtest.strategies import Results, run
from tests.support.backtests import DAY, HOUR, hours, made_up, period_of
from tests.support.sites import ALL_FOUR, LOSSLESS, MIDNIGHT, make_site

MPC = StrategyName.MPC
ENGINE = {"rated_kw": 8, "min_load": 0.3, "idle_fuel_l_per_hour": 0.7, "fuel_l_per_kwh": 0.25, "start_cost": 1}
SITE = make_site(risk={"recourse": True}, genset=[ENGINE], battery={"capacity_kwh": 70})
HISTORY = made_up(SITE, 14)
START = MIDNIGHT + 10 * DAY


def changed(history, first, last, change):
    """With the load and the PV of these rows changed."""
    series = dict(history.series)
    for name in ("load_kw", "pv_kw"):
        values = series[name]
        series[name] = [*values[:first], *map(change, values[first:last]), *values[last:]]
    return replace(history, series=series)


def test_with_a_genset_below_the_peak_planning_beats_the_untuned_rules():
    site = make_site(risk={"recourse": True}, genset=[ENGINE | {"rated_kw": 4}], battery={"capacity_kwh": 90})
    # A reserve is insurance: over a few days, a rule that keeps none can be lucky.
    period = period_of(site, made_up(SITE, 24), START)
    scores = {name: run(period, name)[0] for name in StrategyName}
    assert (scores["mpc"].plans, scores["mpc"].fallback_intervals) == (14 * 24, 0)
    assert scores["perfect-foresight"].cost < scores["mpc"].cost < scores["cycle-charging"].cost
    assert scores["mpc"].cost < scores["load-following"].cost


@pytest.mark.parametrize("name", [MPC, StrategyName.LOAD_FOLLOWING, StrategyName.CYCLE_CHARGING])
def test_no_decision_depends_on_what_comes_after_it(name):
    hour = 20
    other = changed(HISTORY, 10 * 24 + hour, len(HISTORY), lambda value: 2 * value + 3)
    one, two = (run(period_of(SITE, past, START, START + 30 * HOUR), name)[1].series for past in (HISTORY, other))
    assert all(np.array_equal(one[series][:hour], two[series][:hour]) for series in one)
    assert not np.array_equal(one["genset_kw"][hour:], two["genset_kw"][hour:])


def test_mpc_plans_before_it_learns_of_an_interval_and_never_learns_a_filled_gap(monkeypatch):
    calls, learn, outlook = [], Forecaster.learn, Forecaster.outlook
    monkeypatch.setattr(Forecaster, "learn", lambda self, past: calls.append(past) or learn(self, past))
    monkeypatch.setattr(Forecaster, "outlook", lambda self, *given: calls.append(given) or outlook(self, *given))
    load_kw = HISTORY.series["load_kw"]
    run(period_of(SITE, changed(HISTORY, 241, 242, lambda _: None), START, START + 3 * HOUR), MPC)
    assert (calls[0].end, calls[0].series["load_kw"]) == (START, load_kw[:240])
    assert calls[1::2] == [(START + index * HOUR, {}) for index in range(3)]
    assert [past.series["load_kw"] for past in calls[2::2]] == [[load_kw[240]], [None], [load_kw[242]]]


def test_with_no_past_the_first_interval_falls_back():
    found, _ = run(period_of(SITE, HISTORY, MIDNIGHT, MIDNIGHT + 4 * HOUR), MPC)
    assert (found.plans, found.fallback_intervals) == (3, 1)


def test_when_planning_fails_the_fallback_rule_serves_the_load_and_the_results_say_so(monkeypatch):
    def fail(*_, **__):
        raise PlanningError("out of time")

    monkeypatch.setattr("service.backtest.mpc.make_plan", fail)
    period = period_of(SITE, HISTORY, START, START + 12 * HOUR)
    found, _ = run(period, MPC)
    assert (found.plans, found.fallback_intervals, found.unserved_kwh) == (0, 12, 0)
    assert "no plan in 12 of 12 intervals" in Results.of(period, {MPC: found}).warnings[0]
    assert "out of time" in found.fallback_cause


def test_foresight_charges_ahead_for_a_peak_beyond_its_first_window(monkeypatch):
    monkeypatch.setattr("service.backtest.foresight.LINEAR_WINDOW_STEPS", 10 * 24)
    site = make_site(risk={"recourse": True}, genset={"rated_kw": 5}, battery=LOSSLESS | {"initial_soc": 0.2})
    load_kw = [1] * 12 * 24
    load_kw[10 * 24] = 25
    found, _ = run(hours(site, load_kw), StrategyName.PERFECT_FORESIGHT)
    assert (found.plans, found.unserved_kwh) == (2, 0)
    assert found.cost == pytest.approx(0.5 * (sum(load_kw) + found.stored_change_kwh))


class Promising(Planned):
    """Its plans leave the genset off, and state a probability that alternates between 0.97 and 0.6."""

    def replan(self, plant, time):
        series = {name: [0.0] * 3 for name in ("genset_kw", "curtailed_kw", "cooling_kw", "shed_kw")}
        self.plan = Plan(time, HOUR, 0.0, series, {}, {"soc": 0.6 if time.hour % 2 else 0.97}, {})


@pytest.mark.parametrize(("last_kw", "promised", "doubted"), [(1, (4, 2), (4, 3)), (None, (4, 2), (3, 2))])
def test_a_plan_holds_unless_load_is_shed_within_its_horizon(last_kw, promised, doubted):
    # Nothing can carry hour 4, which the plans of hours 2, 3 and 4 cover. Those of hours 8 and 9 run past the end.
    site = make_site(planning={"horizon_hours": 3})
    period = hours(site, [1, 1, 1, 1, 99, 1, 1, 1, 1, last_kw])
    audited = Audited(Promising(site), period)
    simulate(period, audited)
    limit = audited.limits["soc"]
    assert (limit.promised.plans, limit.promised.held, limit.promised.share_held) == (*promised, 0.5)
    assert {found.low: (found.plans, found.held) for found in limit.bins if found.plans} == {
        0.5: doubted,
        0.95: promised,
    }


def test_the_audit_judges_every_limit_and_changes_no_decision():
    site = make_site(risk={"recourse": True}, planning={"horizon_hours": 6}, battery=ALL_FOUR)
    period = period_of(site, HISTORY, START, START + 10 * HOUR)
    (audited, one), (plain, two) = run(period, MPC, audit=True), run(period, MPC)
    assert all(np.array_equal(one.series[name], two.series[name]) for name in one.series)
    assert plain.reliability is None
    judged = {name: sum(found.plans for found in limit.bins) for name, limit in audited.reliability.items()}
    assert judged == dict.fromkeys(("soc", "temperature", "final_soc", "final_temperature"), 5)


@pytest.mark.parametrize(("shares", "count"), [({}, 2), ({"load": 0, "pv": 0, "wind": 0}, 0)])
def test_the_results_warn_that_only_mpc_pays_for_the_spinning_reserve(shares, count):
    """The inverter gives 30 kW. With the reserve, the four hours ask 22, 31.9, 38 and 44 kW, the last even without."""
    period = hours(make_site(risk={"recourse": True}, spinning_reserve=shares), [20, 29, 40, 40], [0, 0, 30, 0])
    scores = dict.fromkeys((StrategyName.MPC, StrategyName.LOAD_FOLLOWING), run(period, StrategyName.LOAD_FOLLOWING)[0])
    warned = [warning for warning in Results.of(period, scores).warnings if "spinning reserve" in warning]
    assert ["in 2 of 4 intervals" in warning for warning in warned] == ([True] if count else [])
