import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from optimizer.forecast.forecaster import Forecaster, NoBasisError
from optimizer.history import History
from tests.optimizer.forecast.replay import part
from tests.support.sites import COOLED, MIDNIGHT, make_site

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
SHAPE = 5 + 3 * np.sin(np.arange(24) * np.pi / 12)
SUN = np.maximum(np.sin((np.arange(24) - 5.6) * np.pi / 12), 0) * (np.abs(np.arange(24) - 11.5) < 6)


def past(end=MIDNIGHT, **series):
    """Hourly rows up to `end`. NaN is a gap."""
    rows = {name: [None if np.isnan(value) else value for value in values] for name, values in series.items()}
    return History(end - max(map(len, rows.values())) * HOUR, HOUR, rows)


def taught(history, site=None):
    forecaster = Forecaster(site or make_site())
    forecaster.learn(history)
    return forecaster


def village(days):
    random = np.random.default_rng(0)
    load = np.tile(SHAPE, days) + random.normal(0, 0.5, days * 24)
    return {"load_kw": load, "pv_kw": 24 * np.outer(random.uniform(0.3, 1, days), SUN).ravel()}


def test_the_first_day_rests_on_the_reading_and_the_sun():
    outlook = Forecaster(make_site(battery=COOLED)).outlook(MIDNIGHT, {"load_kw": 4.0, "load_shed_kw": 2.0})
    assert outlook.mean["load_kw"] == pytest.approx(np.full(24, 6.0))
    assert outlook.std("load_kw")[-1] == pytest.approx(0.3 * 6, rel=0.05)
    assert outlook.mean["ambient_c"] == pytest.approx(np.full(24, 25.0))
    assert not outlook.scenarios("pv_kw", 100)[:5].any()
    assert 0.5 * 30 < outlook.mean["pv_kw"][12] < 0.7 * 30


@pytest.mark.parametrize("first_hour", [0, 12])
def test_a_load_that_repeats_is_forecast_from_its_second_day_on(first_hour):
    """The first day's misses are the daily shape itself, and must not be put down to the small noise before them."""
    hours = np.arange(first_hour, first_hour + 96) % 24
    shape = 2.5 + 1.5 * ((hours >= 7) & (hours < 17)) + 5 * np.exp(-(((hours - 20) / 1.8) ** 2))
    load = shape * np.random.default_rng(0).normal(1, 0.005, 96)
    for seen in range(30, 72, 6):
        now = MIDNIGHT + (first_hour + seen) * HOUR
        outlook = taught(past(now, load_kw=load[:seen])).outlook(now, {})
        assert outlook.mean["load_kw"] == pytest.approx(shape[seen : seen + 24], abs=0.3)


def test_an_unknown_load_is_not_taken_for_zero():
    with pytest.raises(NoBasisError, match="load_kw"):
        taught(past(load_kw=[np.nan] * 48, pv_kw=np.tile(SUN, 2))).outlook(MIDNIGHT, {})


def test_a_history_on_another_step_is_refused():
    with pytest.raises(ValueError, match="step"):
        taught(History(MIDNIGHT, HOUR / 2, {"load_kw": [1.0]}))


@pytest.mark.parametrize("silence_days", [0, 400])
def test_history_gives_the_daily_shape_and_the_size_of_the_errors_despite_gaps(silence_days):
    series = village(60)
    series["load_kw"][500:800] = np.nan
    outlook = taught(past(**series)).outlook(MIDNIGHT + silence_days * DAY, {})
    np.testing.assert_allclose(outlook.mean["load_kw"], SHAPE, atol=0.45)
    assert outlook.std("load_kw").mean() == pytest.approx(0.5, abs=0.1)


def test_the_outlook_does_not_depend_on_how_the_rows_came():
    series = village(9)
    series["pv_kw"][60:64] = series["load_kw"][100:130] = series["pv_kw"][100:130] = np.nan
    history, piecemeal = past(**series), Forecaster(make_site())
    for row in [*range(100), *range(132, len(history))]:
        piecemeal.learn(part(history, max(row - 2, 0), row + 1))
        piecemeal.outlook(history.start + (row + 1.3) * HOUR, {"load_kw": 9.0})
    whole, pieces = taught(history).outlook(MIDNIGHT, {}), piecemeal.outlook(MIDNIGHT, {})
    for name in series:
        np.testing.assert_array_equal(pieces.scenarios(name, 2048), whole.scenarios(name, 2048))


def test_memory_does_not_grow_with_the_history():
    short, long = (len(pickle.dumps(taught(past(**village(days))))) for days in (10, 50))
    assert long < 1.02 * short


def test_a_first_order_process_is_forecast_as_theory_says():
    noise = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(0, 0.6, 200 * 24))
    noise[-1] = 2.5
    outlook = taught(past(load_kw=20 + noise)).outlook(MIDNIGHT, {})
    leads = np.arange(1, 7)
    np.testing.assert_allclose(outlook.mean["load_kw"][:6], 20 + 2.5 * 0.8**leads, atol=0.35)
    # The tails start 12 % wider than learnt, and about half of that is left after 200 days.
    np.testing.assert_allclose(outlook.std("load_kw")[:6], 1.06 * np.sqrt(1 - 0.64**leads), rtol=0.15)
    correlation = outlook.covariance["load_kw"][11, 13] / outlook.std("load_kw")[[11, 13]].prod()
    assert correlation == pytest.approx(0.64, abs=0.07)


def test_rare_surges_stretch_the_upper_tail_alone():
    random = np.random.default_rng(2)
    load = 10 + random.normal(0, 0.3, 2400) + 5 * (random.random(2400) < 0.03)
    scenarios = taught(past(load_kw=load)).outlook(MIDNIGHT, {}).scenarios("load_kw", 2048)
    assert np.mean(scenarios > 13) == pytest.approx(0.03, abs=0.012)
    assert np.mean(scenarios < 7) < 0.004


def test_mean_covariance_and_bands_are_those_of_the_scenarios():
    outlook = taught(past(**village(30))).outlook(MIDNIGHT, {})
    for name in ("load_kw", "pv_kw"):
        scenarios, (low, high) = outlook.scenarios(name, 2048), outlook.band(name)
        assert (scenarios.dtype, outlook.scenarios(name, 5000).shape) == (np.float32, (24, 5000))
        np.testing.assert_allclose(scenarios.mean(axis=1), outlook.mean[name], atol=1e-3)
        np.testing.assert_allclose(np.cov(scenarios, bias=True), outlook.covariance[name], atol=1e-3)
        assert np.mean((low[12] <= scenarios[12]) & (scenarios[12] <= high[12])) == pytest.approx(0.9, abs=0.002)


def test_two_arrays_have_their_dull_days_together():
    site = make_site(pv=[{"name": "roof", "rated_kw": 30}, {"name": "field", "rated_kw": 10}])
    outlook = Forecaster(site).outlook(MIDNIGHT, {"load_kw": 5.0})
    roof, field, load = (outlook.scenarios(f"{name}_kw", 2048)[12] for name in ("roof", "field", "load"))
    assert np.corrcoef(roof, field)[0, 1] > 0.95
    assert abs(np.corrcoef(roof, load)[0, 1]) < 0.1


def test_a_workshop_keeps_its_hours_and_weekends_through_daylight_saving():
    site = make_site(site={"timezone": "Europe/Zurich"}, planning={"horizon_hours": 48})
    sunday = datetime(2026, 3, 29, 2, tzinfo=UTC)  # an hour after the clocks went forward
    clocks = [(sunday + hour * HOUR).astimezone(site.site.zone) for hour in range(-70 * 24, 48)]
    load = np.array([20.0 if clock.weekday() < 5 and 8 <= clock.hour < 17 else 4.0 for clock in clocks])
    outlook = taught(past(sunday, load_kw=load[:-48]), site).outlook(sunday, {})
    np.testing.assert_allclose(outlook.mean["load_kw"], load[-48:], atol=1.5)


def test_rows_off_the_hour_keep_their_place():
    end = MIDNIGHT + HOUR / 2
    np.testing.assert_allclose(
        taught(past(end, load_kw=np.tile(SHAPE, 20))).outlook(end, {}).mean["load_kw"], SHAPE, atol=0.05
    )


def test_a_start_within_a_step_shifts_the_shape():
    outlook = taught(past(load_kw=np.tile(SHAPE, 20))).outlook(MIDNIGHT + HOUR / 4, {})
    np.testing.assert_allclose(outlook.mean["load_kw"], 5 + 3 * np.sin((np.arange(24) + 0.25) * np.pi / 12), atol=0.06)


def test_readings_move_the_next_hours_but_curtailed_output_does_not():
    noon = MIDNIGHT + 12 * HOUR
    forecaster = taught(past(noon, **{name: values[:-12] for name, values in village(20).items()}))

    def change(name, **latest):
        return forecaster.outlook(noon, latest).mean[name] - forecaster.outlook(noon, {}).mean[name]

    assert change("load_kw", load_kw=15.0)[0] > 1
    assert abs(change("load_kw", load_kw=15.0)[12]) < 0.01
    assert not change("pv_kw", pv_kw=1.0).any()
    assert change("pv_kw", pv_kw=1.0, pv_available_kw=1.0)[0] < -1
    assert change("pv_kw", pv_kw=30.0)[0] > 0


@pytest.mark.parametrize("pyranometer", [True, False])
def test_curtailed_sunny_afternoons_do_not_teach_dull_ones(pyranometer):
    clearness = np.random.default_rng(3).choice([0.3, 1.0], 60)
    available = 24 * np.outer(clearness, SUN)
    recorded = available.copy()
    recorded[clearness == 1, 12:17] = np.nan
    weather = {"irradiance_w_m2": 40 * available.ravel()} if pyranometer else {}
    curtailed, whole = (
        taught(past(pv_kw=pv.ravel(), **weather)).outlook(MIDNIGHT, {"load_kw": 5.0}).mean["pv_kw"][12:17].sum()
        for pv in (recorded, available)
    )
    assert whole > 1.7 * 24 * 0.3 * SUN[12:17].sum(), "the afternoons that were recorded would give far less"
    assert curtailed == pytest.approx(whole, rel=0.02 if pyranometer else 0.12)


def test_an_outside_forecast_sets_the_means_that_it_has():
    forecaster = taught(past(**village(20)))
    outside = {"load_kw": History(MIDNIGHT + HOUR, HOUR / 2, {"load_kw": [10, 12, None, None, 0, 0]})}
    own, outlook = forecaster.outlook(MIDNIGHT, {}), forecaster.outlook(MIDNIGHT, {}, outside)
    expected = own.mean["load_kw"].copy()
    expected[[1, 3]] = 11, 0
    np.testing.assert_allclose(outlook.scenarios("load_kw", 2048).mean(axis=1), expected, atol=1e-3)
    assert outlook.std("load_kw")[1] == pytest.approx(own.std("load_kw")[1], rel=0.01)


def test_a_polar_night_a_dead_feeder_and_frost_are_forecast_as_they_are():
    site, end = make_site(site={"latitude": 78}, battery=COOLED), datetime(2026, 1, 5, tzinfo=UTC)
    history = past(end, load_kw=np.zeros(240), pv_kw=np.zeros(240), ambient_c=np.tile(SHAPE, 10) - 25)
    outlook = taught(history, site).outlook(end, {})
    assert not outlook.scenarios("pv_kw", 64).any()
    assert not outlook.scenarios("load_kw", 64).any()
    np.testing.assert_allclose(outlook.mean["ambient_c"], SHAPE - 25, atol=0.1)
