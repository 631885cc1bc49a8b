"""The feeds against a provider on loopback. No other host is ever asked."""

import gzip
import json
import logging
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from service.api.app import create_app
from service.runtime import Service
from service.store import forecasts, queries, schema
from service.weather import download
from service.weather.source import source_of
from tests.support.commands import gridhelm
from tests.support.sites import CASES, MIDNIGHT, ROOT, make_site, needs_cases
from tests.support.weather import HOUR, http, met_norway, open_meteo, weather_provider

KEY = "s3cret-key"
GOOD = http(body=open_meteo(MIDNIGHT, [100] * 200))
CLOUDY = met_norway(MIDNIGHT, {hour: {"cloud_area_fraction": 80} for hour in range(60)})


@pytest.fixture
async def provider():
    async with weather_provider() as one:
        yield one


@pytest.fixture
def start(provider, database, clock):
    def start(name="open-meteo", **keys):
        place = {"latitude": -1.292066, "longitude": 36.821946}
        site = make_site(site=place, weather={"provider": name, "url": provider.url} | keys)
        return Service(site, [], database, clock, weather=source_of(site, KEY))

    return start


async def stored(service):
    await service.journal.flush()
    return forecasts.page_of_forecasts(service.database, datetime(2000, 1, 1, tzinfo=UTC), 0)[0]


async def run(service, hours):
    for _ in range(round(hours * 12)):
        await service.feed.look()
        service.clock.elapsed_s += 300


async def test_open_meteos_radiation_is_of_the_hour_before_its_stamp(start, provider, clock):
    reply = open_meteo(MIDNIGHT, [0, 100, 300, None, 9999], [10, 12, 16, 16, 16])
    provider.reply, clock.elapsed_s = http(body=gzip.compress(json.dumps(reply).encode()), Content_Encoding="gzip"), 600
    service = start()
    await service.feed.look()
    [forecast], [request] = await stored(service), provider.requests
    assert (forecast.issued, forecast.values.start) == (MIDNIGHT + timedelta(minutes=10), MIDNIGHT)
    assert forecast.values.series["irradiance_w_m2"][:5] == [100, 300, None, None, None]
    assert forecast.values.series["ambient_c"][:5] == [11, 14, 16, 16, None]
    assert (request.url.path, request.headers["Accept-Encoding"]) == ("/v1/forecast", "gzip")
    assert dict(request.url.params) == {
        "latitude": "-1.2921",
        "longitude": "36.8219",
        "hourly": "shortwave_radiation,temperature_2m,wind_speed_10m",
        "forecast_hours": "97",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
        "apikey": KEY,
    }


async def test_met_norways_instants_are_interpolated_and_it_is_asked_on_its_terms(start, provider):
    details = {
        0: {"cloud_area_fraction": 0, "air_temperature": 10},
        1: {"cloud_area_fraction": 40},
        7: {"cloud_area_fraction": 100},
        19: {"cloud_area_fraction": 100},
    }
    modified = "Thu, 19 Mar 2026 23:44:31 GMT"
    times = {"Date": "Mon, 20 Jul 2020 11:00:00 GMT", "Expires": "Mon, 20 Jul 2020 19:00:00 GMT"}
    provider.reply = http(203, met_norway(MIDNIGHT, details), Last_Modified=modified, **times)
    service = start("met-norway", contact="ops@example.org")
    await run(service, 8)
    [forecast], [request] = await stored(service), provider.requests
    assert forecast.values.series.keys() == {"cloud_cover"}
    assert forecast.values.series["cloud_cover"][:8] == [0.2, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95, None]
    assert request.url.raw_path == b"/weatherapi/locationforecast/2.0/compact?lat=-1.2921&lon=36.8219"
    assert request.headers["User-Agent"].startswith("gridhelm/") and "ops@example.org" in request.headers["User-Agent"]
    assert [row["code"] for row in queries.newest(service.database, schema.events, 9)] == ["weather_deprecated"]

    provider.reply = http(304)
    service = start("met-norway", contact="ops@example.org")
    await run(service, 1)
    assert [one.headers.get("If-Modified-Since") for one in provider.requests] == [None, modified]
    assert (len(await stored(service)), service.feed.issued, service.alarms.active) == (1, MIDNIGHT, {})


@needs_cases
async def test_the_recorded_reply_of_open_meteo_in_berlins_time(start, provider, clock):
    body = (CASES / "weather-replies/open-meteo.json").read_bytes()
    provider.reply, clock.offset = http(body=body), datetime(2026, 3, 2, 10, 20, tzinfo=UTC) - MIDNIGHT
    service = start()
    await service.feed.look()
    series, hourly = (await stored(service))[0].values.series, json.loads(body)["hourly"]
    # From 10:00 to 11:00 UTC is the hour that ends at noon in Berlin.
    assert series["irradiance_w_m2"][:30] == hourly["shortwave_radiation"][12:42]
    assert series["wind_m_s"][0] == pytest.approx(sum(hourly["wind_speed_10m"][11:13]) / 2 / 3.6, abs=0.001)


@needs_cases
async def test_the_recorded_reply_of_met_norway(start, provider, clock):
    recorded = json.loads((CASES / "weather-replies/met-norway.json").read_text())
    provider.reply = http(body=recorded["data"])
    clock.offset = datetime(2020, 7, 20, 12, 5, tzinfo=UTC) - MIDNIGHT
    service = start("met-norway")
    await service.feed.look()
    series = (await stored(service))[0].values.series
    entries = {one["time"]: one["data"]["instant"]["details"] for one in recorded["data"]["properties"]["timeseries"]}
    both = [entries[f"2020-07-20T{hour}:00:00Z"] for hour in (12, 13)]
    assert series["cloud_cover"][0] == pytest.approx(sum(one["cloud_area_fraction"] for one in both) / 200, abs=0.001)
    assert [(len(values), values.count(None)) for values in series.values()] == [(96, 0)] * 3


async def test_it_asks_four_times_a_day_however_often_it_restarts(start, provider):
    provider.reply = GOOD
    for _ in range(8):
        service = start()
        await run(service, 3)
        await service.journal.flush()
    assert len(provider.requests) == len(await stored(service)) == 4


async def test_a_clock_that_was_set_back_does_not_silence_it(start, provider, clock):
    provider.reply, clock.offset = GOOD, 100 * HOUR
    service = start()
    await run(service, 1)
    clock.offset = timedelta()
    await run(service, 1)
    assert service.feed.issued == MIDNIGHT + HOUR


BAD_REPLIES = {
    "bad parameter": (http(400, {"error": True, "reason": f"The key {KEY} is invalid"}), "refused", 1),
    "banned": (http(403, b"<html>Forbidden</html>"), "refused", 1),
    "no data": (http(404), "refused", 1),
    "not covered": (http(422), "refused", 1),
    "limit": (http(429, {"error": True, "reason": "Hourly API request limit exceeded"}), "throttled", 5),
    "limit with a time": (http(429, Retry_After=4 * 3600), "throttled", 2),
    "server": (http(503), "failed", 7),
    "text in the body": (http(body=b'{"hourly": {"time": [1, 2Unexpected error while streaming data'), "broken", 7),
    "a login page": (http(body=b"<html>Buy a data bundle</html>"), "broken", 7),
    "nested": (http(body=b"[" * 100_000), "broken", 7),
    "uneven": (http(body=open_meteo(MIDNIGHT, [1, 2, 3], [1])), "broken", 7),
    "not gzip": (http(body=b"plain text", Content_Encoding="gzip"), "broken", 7),
    "no body": (http(), "empty", 7),
    "nulls": (http(body=open_meteo(MIDNIGHT, *[[None] * 50] * 3)), "empty", 7),
    "last year's": (http(body=open_meteo(MIDNIGHT - 9000 * HOUR, [1] * 50)), "empty", 7),
    "huge": (http(body=b" " * 3_000_000), "too_large", 1),
    "huge when unpacked": (http(body=gzip.compress(b" " * 3_000_000), Content_Encoding="gzip"), "too_large", 1),
    "hangs up": (b"", "unreachable", 7),
}


@pytest.mark.parametrize("case", BAD_REPLIES)
async def test_a_bad_reply_is_an_alarm_and_a_longer_wait_and_shows_no_key(start, provider, case, caplog):
    caplog.set_level(logging.DEBUG)
    (provider.reply, problem, requests), service = BAD_REPLIES[case], start()
    await run(service, 5.25)
    assert service.alarms.active["weather"].parameters["problem"] == problem
    assert requests - 1 <= len(provider.requests) <= requests
    assert await stored(service) == []
    assert "No new weather forecast from Open-Meteo" in caplog.text
    assert KEY not in caplog.text + str(queries.newest(service.database, schema.events, 99))
    provider.reply = GOOD
    await run(service, 4)
    assert (len(await stored(service)), service.alarms.active) == (1, {})


async def test_a_provider_that_never_answers_is_given_up(start, provider, monkeypatch):
    monkeypatch.setattr(download, "PATIENCE_S", 0.02)
    provider.reply, service = None, start()
    await run(service, 1)
    assert "takes too long" in service.alarms.active["weather"].message


async def test_a_provider_whose_terms_are_not_met_is_not_asked(start, provider):
    service = start("met-norway")
    service.feed.source = replace(service.feed.source, lacks_contact=True)
    await run(service, 1)
    assert (provider.requests, "weather.contact" in service.alarms.active["weather"].message) == ([], True)


async def test_redirects_are_followed_but_not_for_ever(start, provider):
    replies = iter([http(301, Location="/moved"), http(body=CLOUDY)])
    provider.reply, service = lambda: next(replies, http(302, Location="/again")), start("met-norway")
    await run(service, 7)
    assert [request.url.path for request in provider.requests[1:2] + provider.requests[-1:]] == ["/moved", "/again"]
    assert (len(await stored(service)), service.alarms.active["weather"].parameters["status"]) == (1, 302)


async def test_the_status_and_the_metrics_tell_of_the_newest_forecast(start, provider, connect):
    provider.reply, service = GOOD, start()
    api = connect(app=create_app(service, loopback_only=True))
    assert (await api.get("/api/v1/status")).json()["weather"] == {"provider": "open-meteo", "issued": None}
    await run(service, 1)
    assert (await api.get("/api/v1/status")).json()["weather"]["issued"] == "2026-03-20T00:00:00Z"
    assert 'gridhelm_weather_age_seconds{site="Test"} 3600.0' in (await api.get("/metrics")).text


async def test_only_the_newest_forecasts_of_each_source_are_kept(start, provider, monkeypatch):
    monkeypatch.setattr(forecasts, "MOST_KEPT", 2)
    provider.reply, service = GOOD, start()
    await run(service, 24)
    before = await stored(service)
    await service.upkeep.look()
    assert (len(before), await stored(service)) == (4, before[2:])


@pytest.mark.parametrize(
    ("table", "key", "endpoint"),
    [
        ({"provider": "open-meteo"}, None, "https://api.open-meteo.com/v1/forecast"),
        ({"provider": "open-meteo"}, KEY, "https://customer-api.open-meteo.com/v1/forecast"),
        ({"provider": "open-meteo", "url": "http://127.0.0.1:1/v1/"}, None, "http://127.0.0.1:1/v1/forecast"),
        ({"provider": "open-meteo", "url": "http://127.0.0.1:1/own?a=b"}, None, "http://127.0.0.1:1/own"),
        ({"provider": "met-norway"}, None, "https://api.met.no/weatherapi/locationforecast/2.0/compact"),
    ],
)
def test_the_address_that_would_be_asked(table, key, endpoint):
    source = source_of(make_site(weather=table), key)
    assert (str(source.url).partition("?")[0], source.is_loopback) == (endpoint, "url" in table)


def test_without_a_provider_there_is_nothing_to_ask():
    assert source_of(make_site(), KEY) is source_of(make_site(weather={"url": "http://127.0.0.1:1"})) is None


def check(*changes, as_json=False):
    options = [part for change in changes for part in ("--set", f"weather.{change}")]
    return gridhelm("check", ROOT / "examples/site.toml", *options, *["--json"] * as_json)


def test_check_tells_of_the_feed_and_its_terms_and_shows_no_key():
    assert "Fetches" not in check().out
    assert "Fetches 96 h of weather from Open-Meteo, every 6 h" in check("provider=open-meteo").out
    assert "non-commercial" in check("provider=open-meteo").out
    assert "Without weather.contact, it is not asked" in check("provider=met-norway").out
    assert "weather.contact" not in check("provider=met-norway", "contact=ops@example.org").out
    assert "names no provider" in check("contact=ops@example.org").out
    shown = check("provider=open-meteo", f"url=http://me:{KEY}@127.0.0.1:1/?apikey={KEY}", as_json=True)
    assert shown.json["site"]["weather"]["url"] == "http://127.0.0.1:1/" and KEY not in shown.out
    for change in ("provider=yr", f"url=127.0.0.1/?apikey={KEY}", "url=http://127.0.0.1:99999", "contact=Å"):
        refused = check(change)
        assert (refused.code, f"weather.{change.partition('=')[0]}" in refused.err, KEY in refused.err) == (
            2,
            True,
            False,
        )
