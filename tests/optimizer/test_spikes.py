"""One false reading teaches nothing, and real peaks and changes do."""

import numpy as np
import pytest

from optimizer.forecast.fitted import fitted_covariances
from optimizer.spikes import find_spikes
from optimizer.values.weather import Record
from tests.optimizer.forecast.test_forecaster import HOUR, SHAPE, past, taught, village
from tests.support.sites import COOLED, MIDNIGHT, make_site

SITE = make_site(battery=COOLED)


def weeks(count=2):
    return village(7 * count) | {"ambient_c": np.tile(20 + SHAPE, 7 * count)}


def changed(series, name, rows, value):
    values = series[name].copy()
    values[rows] = value
    return past(**series | {name: values})


@pytest.mark.parametrize(
    ("name", "rows", "value"),
    [
        ("load_kw", [-29], 40),
        ("load_kw", [-1], 40),
        ("load_kw", [-30, -29], 40),
        ("load_kw", [3], 900),
        ("load_kw", range(-40, -30), 900),
        ("load_kw", [-200, -150, -100, -50], 900),
        ("pv_kw", [-23], 25),
        ("ambient_c", [-29], -40),
    ],
    ids=["an hour", "the last hour", "two hours", "the first day", "stuck", "often", "sun at night", "frost"],
)
def test_a_false_reading_teaches_what_a_gap_does(name, rows, value):
    false, gap = (changed(weeks(), name, list(rows), shown) for shown in (value, np.nan))
    assert sum(spike.steps for spike in find_spikes(SITE, false)) == len(rows)
    found, right = (taught(history, SITE).outlook(MIDNIGHT, {}) for history in (false, gap))
    assert found.mean[name] == pytest.approx(right.mean[name], rel=0.02, abs=0.01)
    assert found.std(name) == pytest.approx(right.std(name), rel=0.05, abs=0.01)


def test_nor_does_it_teach_fitted_errors_or_storage_values():
    false, gap = (changed(weeks(6), "load_kw", [-29], shown) for shown in (40, np.nan))
    found, right = (fitted_covariances(SITE, history, MIDNIGHT)["load_kw"] for history in (false, gap))
    assert found == pytest.approx(right)
    assert Record(SITE, false).load_kw.max() < 11


@pytest.mark.parametrize(("name", "value"), [("load_kw", 40.0), ("pv_kw", 25.0), ("ambient_c", 85.0)])
def test_a_false_live_reading_does_not_move_the_first_steps(name, value):
    forecaster = taught(past(**weeks()), SITE)
    assert forecaster.outlook(MIDNIGHT, {name: value}).mean[name] == pytest.approx(
        forecaster.outlook(MIDNIGHT, {}).mean[name]
    )


def test_a_live_reading_that_the_last_step_bears_out_does():
    forecaster = taught(changed(weeks(), "load_kw", [-1], 40), SITE)
    assert forecaster.outlook(MIDNIGHT, {"load_kw": 40.0}).mean["load_kw"][0] > 2 * SHAPE[0]


@pytest.mark.parametrize(("level_kw", "hours"), [(40, 3), (900, 25)])
def test_a_load_that_lasts_is_learnt_with_its_first_hours(level_kw, hours):
    history = changed(weeks(), "load_kw", slice(-hours, None), level_kw)
    assert not find_spikes(SITE, history)
    assert taught(history, SITE).outlook(MIDNIGHT, {}).mean["load_kw"][0] > 0.4 * level_kw


def test_peaks_that_keep_coming_are_real_from_the_third_on_and_stay_in_the_tails():
    rows = np.arange(100, 24 * 56, 37)
    history = changed(weeks(8), "load_kw", rows, 40)
    assert [spike.time for spike in find_spikes(SITE, history)] == [history.start + int(row) * HOUR for row in rows[:2]]
    scenarios = taught(history, SITE).outlook(MIDNIGHT, {}).scenarios("load_kw", 2048)
    assert np.mean(scenarios > 20) == pytest.approx(1 / 37, rel=0.5)


def test_a_peak_of_twice_the_highest_and_the_first_sun_at_an_hour_are_believed():
    series = weeks()
    series["pv_kw"][:-24].reshape(-1, 24)[:, 7:17] = np.nan  # held back
    assert not find_spikes(SITE, changed(series, "load_kw", [-29], 18))
