from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from optimizer.commitment import dynamic
from optimizer.commitment.regimes import Regimes
from optimizer.forecast.outlook import OutageRates, Outlook
from optimizer.planner.parts import commitment
from optimizer.planner.solve import make_plan
from service.backtest.engine import advance
from service.backtest.mpc import Follower
from service.backtest.period import Interval
from simulator.plant import Plant
from tests.support.sites import LOSSLESS, MIDNIGHT, make_day, make_site

ENGINE = {"rated_kw": 8, "min_load": 0.3, "idle_fuel_l_per_hour": 0.7, "fuel_l_per_kwh": 0.25, "start_cost": 1}
EMPTY = LOSSLESS | {"soc_min": 0, "soc_max": 1, "initial_soc": 0, "end_value_per_kwh": 0.0}
GRID = {"import_max_kw": 100, "import_price": 0.1}


def hours_of(load_kw, std_kw, **known):
    mean, known = {"load_kw": np.array(load_kw, float)}, {name: np.array(one, float) for name, one in known.items()}
    return Outlook(MIDNIGHT, mean, {"load_kw": np.diag(np.square(std_kw, dtype=float))}, known=known)


def grid_site(hours, genset=(), battery=EMPTY, **grid):
    planning, risk = {"horizon_hours": hours}, {"recourse": True}
    return make_site(planning=planning, risk=risk, pv=[], genset=list(genset), battery=battery, grid=GRID | grid)


def solved(monkeypatch, site, outlook):
    """The plan, and the last task that the dynamic program solved for it."""
    found, commit = [], dynamic.commit_dynamically
    monkeypatch.setattr(commitment.dynamic, "commit_dynamically", lambda task: found.append(commit(task)) or found[-1])
    return make_plan(site, outlook), found[-1].costs_to_go


@pytest.mark.parametrize("soc", [0.1, 0.15, 0.2, 0.25, 0.3])
def test_a_stored_kwh_is_worth_the_dear_price_times_the_chance_that_it_is_needed(soc):
    outlook = hours_of([0, 20], [0, 5], import_price=[0.1, 0.4])
    policy = make_plan(grid_site(2, battery=EMPTY | {"discharge_max_kw": 100}), outlook).policy
    # Five regimes make a staircase of the normal distribution.
    assert policy.value_per_kwh(0, soc) == pytest.approx(0.4 * norm.sf(100 * soc, 20, 5), abs=0.4 * 0.2)


def test_more_is_stored_in_the_cheap_hour_the_dearer_the_next_one_is():
    def stored_kwh(price):
        outlook = hours_of([0, 20], [0, 5], import_price=[0.1, price])
        site = grid_site(2, battery=EMPTY | {"charge_max_kw": 100, "discharge_max_kw": 100})
        return 100 * make_plan(site, outlook).series["battery_soc"][0]

    for price in (0.11, 0.15, 0.3, 1, 5):  # the newsvendor's quantile, to within a regime
        assert stored_kwh(price) == pytest.approx(norm.isf(0.1 / price, 20, 5), abs=3)


@pytest.mark.parametrize(("failure", "stored_kwh"), [(0.1, 0), (0.3, 10)])
def test_energy_is_stored_for_an_outage_only_where_that_pays(failure, stored_kwh):
    # A kWh costs 0.1 now. It saves 0.05 in the next hour, or the genset's 0.4 if the grid is out.
    site = grid_site(2, genset=[{"rated_kw": 20, "cost_per_kwh": 0.4}])
    outlook = hours_of([0, 10], [0, 0.01], import_price=[0.1, 0.05])
    plan = make_plan(site, replace(outlook, outages=OutageRates(np.full(2, failure), np.ones(2))))
    assert plan.policy.value_per_kwh(0, 0.05) == pytest.approx(failure * 0.4 + (1 - failure) * 0.05, abs=1e-4)
    assert 100 * plan.series["battery_soc"][0] == pytest.approx(stored_kwh, abs=1.1)


def test_regimes_keep_the_variance_of_the_summed_error():
    random, steps = np.random.default_rng(1), 24
    scenarios = 3 * random.standard_normal((1, 256)) + 2 * random.standard_normal((steps, 256))
    regimes = Regimes.of(scenarios.astype(np.float32), None)
    regime, summed = random.choice(len(regimes.shares), 50_000, p=regimes.shares), 0.0
    for errors_kw, lasting in zip(regimes.ac_error_kw, regimes.lasting, strict=True):
        anew = random.choice(len(regimes.shares), len(regime), p=regimes.shares)
        regime = np.where(random.random(len(regime)) < lasting, regime, anew)
        summed = summed + errors_kw[regime]
    assert summed.mean() == pytest.approx(0, abs=1)
    assert summed.std() == pytest.approx(scenarios.sum(axis=0).std(), rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_the_values_are_those_of_a_search_over_every_power(monkeypatch, seed):
    random = np.random.default_rng(seed)
    battery = {"capacity_kwh": 24, "charge_max_kw": 5, "discharge_max_kw": 7, "discharge_cost_per_kwh": 0.02}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.95, "end_value_per_kwh": 0.2}
    site = grid_site(4, genset=[ENGINE], battery=battery, import_max_kw=2, export_max_kw=1)
    load_kw, prices = random.uniform(1, 8, 4), random.uniform(0.1, 0.6, 4)
    outlook = hours_of(load_kw, [1e-4] * 4, import_price=prices, export_price=prices / 3)
    _, costs = solved(monkeypatch, site, outlook)

    energies = np.linspace(4.8, 21.6, 65)
    genset_kw, grid_kw = np.meshgrid(np.append(0, np.linspace(2.4, 8, 57)), np.linspace(-1, 2, 31))
    after = np.array([-0.2 * energies] * 2)  # with the genset off, and on
    for step in (3, 2, 1):
        battery_kw = load_kw[step] - genset_kw - grid_kw
        ends = np.minimum(
            energies[:, None, None] - np.maximum(battery_kw / 0.95, np.maximum(battery_kw, -5) * 0.9), 21.6
        )
        cost = (0.7 + 0.25 * genset_kw) * (genset_kw > 0) + prices[step] * np.maximum(grid_kw, grid_kw / 3)
        cost = cost + 0.02 * np.maximum(battery_kw, 0) + np.where((battery_kw > 7) | (ends < 4.8 - 1e-9), np.inf, 0)
        cost += np.where(genset_kw > 0, np.interp(ends, energies, after[1]), np.interp(ends, energies, after[0]))
        after = np.array([(cost + start * (genset_kw > 0)).min(axis=(1, 2)) for start in (1, 0)])
    assert costs.values[0, 0] == pytest.approx(after, abs=0.04)


@pytest.mark.parametrize(
    "tables",
    [
        {"genset": [ENGINE | {"min_run_minutes": 120}, ENGINE | {"name": "small", "rated_kw": 3, "start_cost": 0.2}]},
        {"genset": [ENGINE], "pv": {"coupling": "dc"}},
        {"genset": [], "grid": GRID | {"export_max_kw": 3, "period": [{"hours": "17:00-22:00", "import_price": 0.4}]}},
    ],
)
def test_the_kernel_follows_the_policy_as_the_controller_does(monkeypatch, tables):
    spinning, battery = {"load": 0, "pv": 0, "wind": 0}, {"capacity_kwh": 40}
    site = make_site(risk={"recourse": True}, spinning_reserve=spinning, battery=battery, **tables)
    outlook = make_day(site, sun=0.5, doubt=3)
    plan, costs = solved(monkeypatch, site, outlook)
    load_kw, pv_kw = (outlook.scenarios(name, 8) for name in ("load_kw", "pv_kw"))
    given_kw = costs.follow(load_kw, pv_kw) if site.dc_pv else costs.follow(load_kw - pv_kw, None)
    for scenario in range(8):
        plant, follower, seen_kw = Plant(site, whole_intervals=True), Follower(site), []
        for step, time in enumerate(plan.time):
            conditions = {"load_kw": float(load_kw[step, scenario]), "pv_kw": float(pv_kw[step, scenario])}
            advance(plant, follower.setpoints(plant, time, conditions, plan), Interval(time, conditions, frozenset()))
            seen_kw.append(sum(plant.readings[one.series("kw")] for one in (*site.genset, *site.supplies)))
        assert np.maximum(seen_kw, 0) == pytest.approx(np.maximum(given_kw[:, scenario], 0), abs=0.05)
        assert max(seen_kw) > 1


def test_a_battery_for_days_is_not_sold_off_because_the_horizon_ends():
    battery = {"capacity_kwh": 1000, "initial_soc": 0.8}
    site = grid_site(24, battery=battery, import_price=0.3, export_price=0.22, export_max_kw=50)
    assert make_plan(site, hours_of([5] * 24, [1] * 24)).series["grid_kw"] == pytest.approx([0] * 24, abs=1e-3)


def test_a_morning_that_is_brighter_than_forecast_lowers_the_value_of_stored_energy():
    outlook = hours_of([20, 20], [0, 0], import_price=[0.1, 0.4])
    outlook.covariance["load_kw"][:] = [[25, 24], [24, 25]]
    policy = make_plan(grid_site(2, battery=EMPTY | {"discharge_max_kw": 100}), outlook).policy
    for error_kw in (-7, 7):  # the next hour then needs 20 kWh plus about that error
        values = -np.diff(policy.costs_to_go(0, 0, error_kw)) / policy.battery.spacing_kwh
        assert (values > 0.2).sum() * policy.battery.spacing_kwh == pytest.approx(20 + 0.96 * error_kw, abs=3)
