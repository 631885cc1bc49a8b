"""The real service and its real worker, against the simulator over sockets. Tests wait on conditions."""

import asyncio
from contextlib import AsyncExitStack
from pathlib import Path

import httpx
import pytest

from service.api.server import listen, serve_api, url_of
from service.cli.foreground import until_first_ends
from service.demo.rig import Scenario, open_rig
from service.store.tokens import create_token
from tests.support.processes import CLOSE
from tests.support.sites import METER_ERROR, MIDNIGHT

PATIENCE_S = 240


class SteadyWeather:
    def __init__(self, **conditions):
        self.conditions = {"load_kw": 8, "pv_kw": 0, "ambient_c": 25, "irradiance_w_m2": 0} | conditions

    def at(self, moment):
        return self.conditions


class Bench:
    def __init__(self, rig, weather, api, running):
        self.service, self.plant, self.weather, self.api = rig.service, rig.live.plant, weather, api
        self._running = running

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                assert not self._running.done(), self._running.exception()
                await asyncio.sleep(0.02)

    async def until_plant(self, **expected):
        """Until the plant's true readings are these, as nearly as control by its meters can bring them."""
        near = pytest.approx(expected, rel=METER_ERROR, abs=0.2)
        await self.until(lambda: {name: self.plant.readings[name] for name in expected} == near)

    async def wait_hours(self, hours):
        end_s = self.service.clock.monotonic() + 3600 * hours
        await self.until(lambda: self.service.clock.monotonic() >= end_s)

    async def override(self, setpoint, value):
        reply = await self.api.post("overrides", json={"setpoint": setpoint, "value": value, "duration_s": 86400})
        reply.raise_for_status()


@pytest.fixture
async def start(database):
    async with AsyncExitStack() as stack:

        async def start(site, speed, hour=0, **conditions):
            weather, listener = SteadyWeather(**conditions), stack.enter_context(listen("127.0.0.1", 0))
            setting = Scenario(weather, MIDNIGHT.replace(hour=hour), None)
            rig = await stack.enter_async_context(open_rig(site, Path("site.toml"), setting, speed, database))
            jobs = rig.run_plant(), serve_api(rig.service, listener), rig.service.run()
            running = asyncio.create_task(until_first_ends(*jobs))
            stack.push_async_callback(asyncio.wait, [running])
            stack.callback(running.cancel)
            headers = {"Authorization": f"Bearer {create_token(database, 'test')}"}
            url = f"{url_of(listener)}/api/v1/"
            api = httpx.AsyncClient(base_url=url, headers=headers | CLOSE, trust_env=False, timeout=PATIENCE_S)
            return Bench(rig, weather, await stack.enter_async_context(api), running)

        yield start
