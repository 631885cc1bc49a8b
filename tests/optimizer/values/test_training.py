"""The weather that is fitted, and the values that are trained on it."""

from datetime import UTC, datetime

import numpy as np
import pytest

from optimizer.storage_values import fingerprint, season_of
from optimizer.values import weather
from optimizer.values.weather import TooLittleHistoryError, fit_weather
from optimizer.values.year import train
from tests.support.sites import TANK, make_site
from tests.support.values import daily

NEW_YEAR = datetime(2025, 1, 1, tzinfo=UTC)
WINDY = make_site(pv=[], wind=[{"rated_kw": 100}])


def autoregressive(memory, days, seed=0):
    values = np.random.default_rng(seed).standard_normal(days) * np.sqrt(1 - memory**2)
    for day in range(1, days):
        values[day] += memory * values[day - 1]
    return values


def mean_kw(fitted, season):
    lasting = np.linalg.matrix_power(fitted.transitions, 200)[0]
    return lasting @ [
        sum(d.probability * d.renewable_kw.mean() for d in days) for days in fitted.seasons[season].regimes
    ]


def test_the_chain_and_the_load_remember_as_the_history_does():
    load_kw = 20 + 2 * autoregressive(0.6, 1000)
    lasting, fickle = (
        fit_weather(WINDY, daily(NEW_YEAR, load_kw=load_kw, wind_kw=40 + 10 * autoregressive(memory, 1000, seed=1)))
        for memory in (0.8, 0)
    )
    assert lasting.load_memory == pytest.approx(0.6, abs=0.07)
    assert lasting.load_deviation_kw == pytest.approx(2, abs=0.2)
    assert lasting.transitions[0, 0] > 0.55  # 0.65 for a normal pair
    assert fickle.transitions[0, 0] == pytest.approx(0.2, abs=0.08)
    assert lasting.note is None


def test_a_season_counts_on_less_wind_than_its_sample_had_by_the_stated_standard_errors(monkeypatch):
    history = daily(NEW_YEAR, load_kw=[20] * 365, wind_kw=40 + 10 * autoregressive(0, 365))
    cautious = fit_weather(WINDY, history)
    monkeypatch.setattr(weather, "CAUTION", 0)
    plain = fit_weather(WINDY, history)
    assert np.mean([mean_kw(plain, season) for season in range(12)]) == pytest.approx(
        np.mean(history.series["wind_kw"]), abs=0.3
    )
    lowered = np.mean([mean_kw(plain, season) - mean_kw(cautious, season) for season in range(12)])
    assert lowered == pytest.approx(1.28 * 10 / np.sqrt(45), rel=0.25)


def test_a_summer_alone_says_so_and_promises_the_winter_little_sun():
    site, june = make_site(site={"latitude": 60}), datetime(2025, 6, 1, tzinfo=UTC)
    fitted = fit_weather(site, daily(june, load_kw=[5] * 30, pv_kw=[8] * 30))
    assert "30 whole days do not cover the year" in fitted.note
    assert fitted.seasons[season_of(june.replace(day=15))].renewable_kw.mean() == pytest.approx(8, rel=0.05)
    assert fitted.seasons[11].renewable_kw.mean() < 0.8
    assert fitted.seasons[11].load_kw.mean() == 5


def test_days_with_long_gaps_do_not_count_as_calm_ones():
    history = daily(load_kw=[5] * 8, wind_kw=[30] * 8)
    history.series["wind_kw"][30:33] = [None] * 3
    history.series["wind_kw"][50:60] = [None] * 10
    fitted = fit_weather(WINDY, history)
    assert (fitted.days, fitted.seasons[0].renewable_kw.min()) == (7, 30)
    history.series["wind_kw"][100:110] = [None] * 10
    with pytest.raises(TooLittleHistoryError, match="7 whole days of load_kw, wind_kw, and there are 6"):
        fit_weather(WINDY, history)


def hydrogen_value(values, month, kwh):
    cuts = np.array(
        values.seasons[season_of(NEW_YEAR.replace(month=month, day=16), len(values.seasons))].regimes[0].cuts
    )
    return -cuts[np.argmax(cuts @ [1, 20, kwh, 0]), 2]


def test_hydrogen_is_dear_before_a_season_that_the_genset_cannot_carry_and_cheap_after_it():
    site = make_site(
        pv=[],
        load={"lost_load_cost_per_kwh": 5},
        genset={"rated_kw": 10, "cost_per_kwh": 0.1},
        hydrogen=[TANK | {"capacity_kwh": 3000}],
    )
    load_kw = np.where(np.arange(365) >= 275, 12, 5)
    values = train(site, daily(NEW_YEAR, load_kw=load_kw))
    # In spring a kWh of gas is not worth the fuel that makes it. In November it saves half a kWh of lost load.
    assert 0 < hydrogen_value(values, 3, 1500) < 0.1 / 0.64
    assert 0.5 * 5 * 0.7 < hydrogen_value(values, 11, 300) <= 0.5 * 5 + 0.005
    assert values.converged
    assert np.diff([step.lower_bound for step in values.progress]).min() >= -1e-9


def test_the_fingerprint_follows_the_plant_and_not_where_a_run_starts():
    same = make_site(battery={"initial_soc": 0.8}, planning={"horizon_hours": 12}, site={"name": "Other"})
    assert fingerprint(same) == fingerprint(make_site())
    for change in ({"battery": {"capacity_kwh": 90}}, {"genset": {"cost_per_kwh": 1}}, {"hydrogen": [TANK]}):
        assert fingerprint(make_site(**change)) != fingerprint(make_site())


def test_dc_coupled_sun_that_cannot_pass_the_inverter_saves_no_fuel():
    """Under endless sun, a genset still gives the 4 kW that the inverter lacks, on every day that is foreseen."""
    site = make_site(pv={"coupling": "dc"}, battery={"discharge_max_kw": 10})
    values = train(site, daily(NEW_YEAR, load_kw=[14] * 365, pv_kw=[30] * 365))
    assert values.progress[-1].lower_bound > 24 * 4 * 0.5
