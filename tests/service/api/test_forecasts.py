import json
from datetime import timedelta

import httpx
import pytest

from service.api.app import create_app
from service.runtime import Service
from service.store.forecasts import page_of_forecasts
from service.store.tokens import create_token
from tests.support.sites import MIDNIGHT, make_site

TIMES = ["2026-03-20T00:00:00Z", "2026-03-20T01:00:00Z", "2026-03-20T02:00:00Z"]
BODY = {"time": TIMES, "series": {"load_kw": [4, 5.5, None]}}


@pytest.fixture
def service(database, clock):
    return Service(make_site(site={"timezone": "Africa/Nairobi"}), [], database, clock)


@pytest.fixture
def api(service, database):
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {create_token(database, 'tester')}"}
    transport = httpx.ASGITransport(create_app(service, loopback_only=False))
    return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1/api/v1/", headers=headers)


async def test_forecasts_need_a_token_and_there_is_none_before_a_plan(api, service):
    assert (await api.get("forecast")).status_code == 404
    del api.headers["Authorization"]
    assert (await api.get("forecast")).status_code == 401
    assert (await api.post("forecasts", json=BODY)).status_code == 401
    assert service.plans.outside.fresh() == {}


async def test_each_posted_series_is_used_until_it_is_stale_or_has_run_out(api, service, clock):
    reply = await api.post("forecasts", json=BODY | {"fresh_s": 600})
    assert (reply.status_code, reply.json()) == (201, {"series": ["load_kw"], "expires": "2026-03-20T00:10:00Z"})
    await api.post("forecasts", json={"time": ["2026-03-20 03:00", "2026-03-20 04:00"], "series": {"pv_kw": [0, 1]}})
    assert service.plans.outside.fresh()["pv_kw"].start == MIDNIGHT, "a time without an offset is in the site's zone"
    for minutes, fresh in ((9, ["load_kw", "pv_kw"]), (11, ["pv_kw"]), (121, [])):
        clock.elapsed_s = timedelta(minutes=minutes).total_seconds()
        assert list(service.plans.outside.fresh()) == fresh


async def test_a_post_is_stored_as_far_as_a_plan_can_reach_it(api, service):
    times = [(MIDNIGHT + timedelta(hours=hour)).isoformat() for hour in range(500)]
    await api.post("forecasts", json={"time": times, "series": {"load_kw": list(range(500))}, "fresh_s": 5400})
    await service.journal.flush()
    [post], _ = page_of_forecasts(service.database, MIDNIGHT, 0)
    assert (post.expires, post.values.series) == (MIDNIGHT + timedelta(hours=1.5), {"load_kw": list(range(26))})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"series": {"wind_kw": [1, 2, 3]}}, "not one of load_kw, pv_kw"),
        ({"series": {"load_kw": [1, 2, 3], "pv_kw": [1, 2]}}, "2 values for 3 times"),
        ({"series": {"pv_kw": [1, 2, 9000]}}, "series.pv_kw.2: is 9000"),
        ({"series": {"load_kw": [1, -2, 3]}}, "between 0 and"),
        ({"series": {"load_kw": [1, float("nan"), 3]}}, "finite"),
        ({"series": {"load_kw": [1, "2", 3]}}, "series.load_kw.1"),
        ({"series": {"load_kw": [None] * 3}}, "nothing but null"),
        ({"series": {}}, "series"),
        ({"time": TIMES[::-1]}, "must rise"),
        ({"time": [*TIMES[:2], "2026-03-20T03:00:00Z"]}, "time.2"),
        ({"time": [0, 1, 2]}, "must be a time"),
        ({"time": ["0001-01-01T00:00", *TIMES[1:]]}, "must be a time"),
        ({"time": ["soon", *TIMES[1:]]}, "time.0"),
        ({"time": [time.replace("2026", "2025") for time in TIMES]}, "ended"),
        ({"time": [time.replace("2026", "2027") for time in TIMES]}, "beyond"),
        ({"fresh_s": 0}, "fresh_s"),
        ({"fresh": 60}, "fresh"),
    ],
)
async def test_a_bad_forecast_names_the_cause_and_changes_nothing(api, service, change, cause):
    reply = await api.post("forecasts", content=json.dumps(BODY | change))
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert service.plans.outside.fresh() == {}
