import re

import httpx
import pytest

from benchmarks.stepped import generic_devices
from service.api.app import create_app
from service.api.page import FOLDER
from service.control.causes import Cause
from service.runtime import Service
from service.store.tokens import create_token
from tests.support.sites import COOLED, make_site


@pytest.fixture
def connect(database, clock):
    def connect(loopback_only=True):
        loads = [{"name": "load"}, {"name": "mill"}]
        site = make_site(site={"timezone": "Asia/Kathmandu"}, load=loads, battery=COOLED, genset={"min_load": 0.25})
        app = create_app(Service(site, generic_devices(site), database, clock), loopback_only)
        return httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1/")

    return connect


async def test_the_site_gives_its_limits_and_overrides(connect):
    site = (await connect().get("api/v1/site")).json()
    assets = {asset["name"]: asset for asset in site["assets"]}
    assert (site["timezone"], site["currency"], site["levels"]["soc"]) == ("Asia/Kathmandu", "USD", 0.95)
    assert (assets["genset"]["give_min_kw"], assets["genset"]["give_max_kw"]) == (5, 20)
    assert (assets["battery"]["soc_max"], assets["battery"]["max_c"], assets["load"]["give_max_kw"]) == (0.9, 26, None)
    assert {"setpoint": "battery_kw", "low": -30, "high": 30} in site["overrides"]


@pytest.mark.parametrize(("value", "status"), [(0, 201), (1, 201), (0.5, 422)])
async def test_a_relay_is_overridden_to_on_or_off_and_to_nothing_between(connect, database, value, status):
    wanted = {"setpoint": "load_on", "value": value, "duration_s": 60}
    headers = {"Authorization": f"Bearer {create_token(database, 'Ana')}"}
    reply = await connect().post("api/v1/overrides", json=wanted, headers=headers)
    assert (reply.status_code, "is a relay" in reply.text) == (status, status == 422)


def test_the_page_knows_each_cause_with_which_protection_steps_in():
    [listed] = re.findall(r"const PROTECTION = \[(.*?)\]", (FOLDER / "verdict.js").read_text(), re.DOTALL)
    everyday = {Cause.BATTERY_FULL, Cause.TANK_FULL, Cause.TANK_LOW}
    assert set(re.findall(r"\w+", listed)) == {cause for cause in Cause if cause.is_protection} - everyday


async def test_beyond_loopback_the_page_loads_but_its_data_needs_a_token(connect):
    client = connect(loopback_only=False)
    page = await client.get("")
    files = re.findall(r'"(static/[^"]+)"', page.text)
    assert "static/chart.js" in files
    assert {(await client.get(name)).status_code for name in files} == {200}
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    assert [(await client.get(f"api/v1/{route}")).status_code for route in ("site", "savings")] == [401, 401]


async def test_a_file_that_has_not_changed_is_not_sent_again(connect):
    client = connect()
    known = {"If-None-Match": (await client.get("static/main.js")).headers["ETag"]}
    assert (await client.get("static/main.js", headers=known)).status_code == 304
    assert (await client.get("static/api.js", headers=known)).status_code == 200


@pytest.mark.parametrize("name", ["missing.js", "..%2Fruntime.py"])
async def test_only_the_pages_own_files_are_served(connect, name):
    assert (await connect().get(f"static/{name}")).status_code == 404
