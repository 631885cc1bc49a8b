"""What the forecaster makes of outside forecasts, on a made-up site whose weather is known."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from optimizer.forecast.forecaster import Forecaster
from optimizer.history import History
from optimizer.issued import IssuedForecast
from tests.optimizer.forecast.replay import hebei, hebei_weather, part, replay
from tests.support.sites import COOLED, MIDNIGHT, make_site, needs_cases

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
DAYS, JUDGED_DAYS = 50, 15
SUN = np.maximum(np.sin((np.arange(24) - 5.6) * np.pi / 12), 0) * (np.abs(np.arange(24) - 11.5) < 6)
EVERYTHING = make_site(wind=[{"rated_kw": 40}], battery=COOLED)
SERIES = ("pv_kw", "wind_kw", "load_kw", "ambient_c")


def made_up(seed):
    """The weather as a provider has it, and the site's series. The array faces east, and the village has fans."""
    random, hours = np.random.default_rng(seed), 24 * (DAYS + 5)
    spells = lfilter([0.3], [1, -0.95], random.normal(size=(2, hours)))
    clearness, sun = np.repeat(random.uniform(0.2, 1, hours // 24), 24), np.resize(SUN, hours)
    weather = {
        "irradiance_w_m2": 700 * clearness * sun,
        "ambient_c": 24 + 4 * sun + 4 * spells[0],
        "wind_m_s": np.abs(5 + 2.5 * spells[1]),
    }
    noise = random.normal(size=(4, hours))
    series = {
        "pv_kw": 20 * clearness * sun * np.resize(np.linspace(1.6, 0.4, 24), hours) * (1 + 0.08 * noise[0]),
        "wind_kw": 40 * np.clip(((weather["wind_m_s"] + 0.3 * noise[1]) / 8) ** 3, 0, 1),
        "load_kw": 12 + 0.6 * (weather["ambient_c"] - 24) + 0.3 * noise[2],
        "ambient_c": weather["ambient_c"] + 3 + 0.5 * noise[3],
    }
    return [History(MIDNIGHT, HOUR, {name: x.tolist() for name, x in one.items()}) for one in (weather, series)]


WEATHER, HISTORY = made_up(0)


def issued_daily(values, days=DAYS, fresh=None):
    return [
        IssuedForecast(
            MIDNIGHT + day * DAY, part(values, 24 * day, 24 * day + 96), fresh and MIDNIGHT + day * DAY + fresh
        )
        for day in range(days)
    ]


def scores(forecasts, site=EVERYTHING):
    """By series: the RMS error, the band's width and its coverage, of a day's outlook at each of the last midnights."""
    forecaster, found = Forecaster(site), []
    forecaster.expect(forecasts)
    for day in range(DAYS - JUDGED_DAYS, DAYS):
        forecaster.learn(part(HISTORY, 0, 24 * day))
        outlook, came = forecaster.outlook(MIDNIGHT + day * DAY, {}), part(HISTORY, 24 * day, 24 * day + 24).series
        found.append([(came[name], outlook.mean[name], *outlook.band(name)) for name in site.uncertain_series])
    return {
        name: (
            np.sqrt(np.mean((came - mean) ** 2)),
            np.mean(high - low),
            np.mean(((low <= came) & (came <= high))[came > 0]),
        )
        for name, (came, mean, low, high) in zip(site.uncertain_series, np.transpose(found, (1, 2, 0, 3)), strict=True)
    }


@cache
def scores_with(seed):
    return scores([] if seed is None else issued_daily(made_up(seed)[0]))


@pytest.mark.parametrize("name", SERIES)
def test_a_good_forecast_cuts_the_errors_and_narrows_the_band(name):
    (rms, width, coverage), (own_rms, own_width, _) = scores_with(0)[name], scores_with(None)[name]
    assert rms < 0.65 * own_rms
    assert width < 0.8 * own_width
    assert coverage > 0.85


@pytest.mark.parametrize("name", SERIES)
def test_the_forecast_for_another_place_is_ignored(name):
    (rms, width, _), (own_rms, own_width, _) = scores_with(1)[name], scores_with(None)[name]
    assert rms < 1.1 * own_rms
    assert 0.85 * own_width < width < 1.2 * own_width


def test_cloud_cover_serves_in_place_of_irradiance():
    clearness = np.repeat(np.reshape(WEATHER.series["irradiance_w_m2"], (-1, 24)).max(axis=1) / 700, 24)
    cover = replace(WEATHER, series={"cloud_cover": ((1 - clearness) / 0.8).clip(0, 1).tolist()})
    assert scores(issued_daily(cover), make_site())["pv_kw"][0] < 0.5 * scores_with(None)["pv_kw"][0]


def test_posts_are_judged_like_the_weather():
    """The load's are true but for a factor, and the sun's are of another place."""
    series = {"load_kw": [0.9 * kw for kw in HISTORY.series["load_kw"]], "pv_kw": made_up(1)[1].series["pv_kw"]}
    posted, own = scores(issued_daily(replace(HISTORY, series=series), fresh=DAY), make_site()), scores_with(None)
    assert posted["load_kw"][0] < 0.3 * own["load_kw"][0]
    assert posted["load_kw"][1] < 0.5 * own["load_kw"][1]
    assert posted["pv_kw"][0] < 1.15 * own["pv_kw"][0]


def outlooks(forecasts, days, hours, site=None):
    forecaster = Forecaster(site or make_site())
    forecaster.expect(forecasts)
    for hour in hours:
        forecaster.learn(part(HISTORY, 0, 24 * days + hour))
        yield forecaster.outlook(MIDNIGHT + days * DAY + hour * HOUR, {})


def test_the_first_post_counts_in_full_until_it_expires_and_replaces_the_one_before():
    now = MIDNIGHT + 3 * DAY
    posts = [
        IssuedForecast(now, History(now, HOUR / 2, {"load_kw": [2, 4, 5, 5, None, None]}), now + HOUR),
        IssuedForecast(now - HOUR, History(now, HOUR, {"load_kw": [99] * 24}), now + DAY),
    ]
    (fresh, stale), (own, own_later) = outlooks(posts, 3, [0, 1]), outlooks([], 3, [0, 1])
    assert fresh.mean["load_kw"] == pytest.approx([3, 5, *own.mean["load_kw"][2:]])
    assert (fresh.sources, stale.sources) == ({"load_kw": "outside"}, {})
    assert np.array_equal(stale.mean["load_kw"], own_later.mean["load_kw"])


def test_the_last_forecast_fades_into_the_sites_own_within_three_days():
    forecasts, hours = issued_daily(WEATHER, 11), [0, 24, 48, 72]
    dark = replace(forecasts[-1].values, series={"irradiance_w_m2": [0] * 96})
    forecasts[-1] = replace(forecasts[-1], values=dark)
    pairs = list(zip(outlooks(forecasts, 10, hours), outlooks([], 10, hours), strict=True))
    shares = [guided.mean["pv_kw"].sum() / own.mean["pv_kw"].sum() for guided, own in pairs]
    assert shares[0] < 0.5 and shares[0] < shares[2] < shares[3] == 1
    assert np.array_equal(*(outlook.errors["pv_kw"] for outlook in pairs[-1]))
    assert [guided.sources.get("pv_kw") for guided, _ in pairs] == ["weather"] * 3 + [None]


def test_it_makes_no_difference_whether_forecasts_come_one_by_one_or_all_after_a_restart():
    forecasts, running = issued_daily(WEATHER, 8), Forecaster(make_site())
    for day, forecast in enumerate(forecasts[:6]):
        running.expect([forecast])
        running.learn(part(HISTORY, 0, 24 * day + 23))
    [restarted], outlook = outlooks(forecasts[::-1], 5, [23]), running.outlook(MIDNIGHT + 6 * DAY - HOUR, {})
    assert outlook.mean["pv_kw"] == pytest.approx(restarted.mean["pv_kw"], rel=0.02)


def test_hourly_weather_serves_a_site_on_quarters_of_an_hour_from_its_first_day():
    energies_kwh = []
    for w_m2 in (100, 900):
        forecaster = Forecaster(make_site(planning={"step_minutes": 15}))
        forecaster.expect([IssuedForecast(MIDNIGHT, History(MIDNIGHT, HOUR, {"irradiance_w_m2": list(w_m2 * SUN)}))])
        mean = forecaster.outlook(MIDNIGHT + HOUR / 10, {"load_kw": 5}).mean["pv_kw"]
        assert not mean[:16].any()
        energies_kwh.append(mean.sum() / 4)
    assert energies_kwh[1] > 1.5 * energies_kwh[0]


@needs_cases
def test_real_forecasts_cut_the_error_and_keep_the_band_honest():
    site, history, start, _ = hebei()
    own, guided = (replay(site, history, start, start + 60 * DAY, 13, weather=one) for one in ((), hebei_weather()))
    outcome, _, _, low, high = guided.series["pv_kw"]
    assert 0.87 < np.mean(((low <= outcome) & (outcome <= high))[outcome > 0]) < 0.93
    assert guided.score("pv_kw", 24)["rms"] < 0.85 * own.score("pv_kw", 24)["rms"]
