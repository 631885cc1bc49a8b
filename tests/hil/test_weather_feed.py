"""The service and its real worker on the realistic plant, with a weather provider on loopback. The clock is stepped."""

import asyncio
from functools import partial

import pytest

from optimizer.history import History, step_start
from service.demo.devices import with_generic_devices
from service.live import stepped
from service.live.stepped import SteppedClock, SteppedService
from service.runtime import Service
from service.site.wiring import wire
from service.store.intervals import put_history
from service.weather.source import source_of
from simulator.realistic.plant import RealisticPlant
from simulator.weather import MadeUpWeather, record
from tests.support.backtests import SITE_TEXT
from tests.support.commands import gridhelm
from tests.support.processes import api_url, running, status_once
from tests.support.sites import MIDNIGHT, ROOT, make_site
from tests.support.weather import HOUR, http, open_meteo, weather_provider

STEP_S = 120


class Bench(SteppedService):
    def __init__(self, site, database):
        devices, weather = wire(site, ROOT / "site.toml"), MadeUpWeather(site)
        put_history(database, record(weather, MIDNIGHT - 120 * HOUR, HOUR, 120))
        plant = RealisticPlant(site, devices=devices)
        super().__init__(site, devices, plant, weather, SteppedClock(MIDNIGHT, STEP_S), database)

    async def run(self, hours):
        """Returns the last plan's forecast."""
        for left in reversed(range(hours)):
            for cycle in range(3600 // STEP_S):
                self.step()
                if cycle % 5 == 0:
                    await self.service.feed.look()
            if left % 3 == 0 or left == hours - 1:  # a plan is followed for three hours
                await self.service.plans.request()
                await self.service.plans.update()
                assert self.service.plans.in_force(), self.service.alarms.active
        return self.service.plans.latest.forecast.series

    async def stop(self):
        await self.service.journal.flush()
        await self.service.plans.worker.stop()


async def test_the_feed_is_cut_for_three_days_and_the_service_restarts_meanwhile(database, monkeypatch):
    async with weather_provider() as provider:
        table = {"provider": "open-meteo", "url": provider.url}
        site = with_generic_devices(make_site(weather=table, planning={"deadline_s": 3600}, risk={"recourse": True}))
        monkeypatch.setattr(stepped, "Service", partial(Service, weather=source_of(site)))
        bench = Bench(site, database)
        usual_kwh = sum(record(bench.weather, MIDNIGHT - 120 * HOUR, HOUR, 120).series["pv_kw"]) / 5

        def no_sun():
            return http(body=open_meteo(step_start(bench.clock.now(), HOUR), [0] * 97))

        try:
            provider.reply = no_sun
            pv = (await bench.run(1))["pv_kw"]
            assert pv.source == "weather" and sum(pv.mean) < 0.7 * usual_kwh

            provider.reply = b""
            await bench.run(11)
            bench.service.plans.outside.post(
                History(bench.clock.now(), HOUR, {"load_kw": [3] * 12}), 6 * 3600, 24 * HOUR
            )
            before = await bench.run(1)
            assert "cannot be reached" in bench.service.alarms.active["weather"].message
            issued = bench.service.feed.issued
            await bench.stop()

            bench.restart()
            after = await bench.run(1)
            assert (bench.service.feed.issued, after["pv_kw"].source) == (issued, "weather")
            assert after["pv_kw"].mean[12:22] == pytest.approx(before["pv_kw"].mean[13:23], abs=1.5)
            assert (after["load_kw"].source, after["load_kw"].mean[:9]) == ("outside", [3] * 9)
            assert list(bench.service.plans.outside.fresh()) == ["load_kw"]

            assert (await bench.run(56))["pv_kw"].source == "weather"
            faded = await bench.run(3)
            assert {one.source for one in faded.values()} == {"own"} and sum(faded["pv_kw"].mean) > 0.7 * usual_kwh
            assert len(provider.requests) < 50
            assert "weather" in bench.service.alarms.active

            provider.reply = no_sun
            assert (await bench.run(3))["pv_kw"].source == "weather"
            assert "weather" not in bench.service.alarms.active
            assert not bench.plant.blackouts
        finally:
            await bench.stop()


async def test_the_command_takes_its_key_from_the_environment_and_never_shows_it(server, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDHELM_WEATHER_KEY", "s3cret-key")

    def run():
        options = "--port", 0, "--data-dir", tmp_path / "data", "--from", f"{MIDNIGHT:%F}"
        with running("run", tmp_path / "site.toml", *options) as service:
            status = status_once(api_url(service), lambda status: status["weather"]["issued"])
        return status, service.farewell

    async with weather_provider() as provider:
        provider.reply = http(body=open_meteo(MIDNIGHT, [0] * 97))
        meter = f'name = "meter"\nprofile = "generic-meter"\nassets = ["load"]\nurl = "{server.url}"'
        feed = f'provider = "open-meteo"\nurl = "{provider.url}"'
        (tmp_path / "site.toml").write_text(f"{SITE_TEXT}[[device]]\n{meter}\n[weather]\n{feed}\n")
        assert gridhelm("check", tmp_path / "site.toml").code == 0
        status, log = await asyncio.to_thread(run)
    assert [request.url.params["apikey"] for request in provider.requests] == ["s3cret-key"]
    assert status["weather"]["issued"].startswith("2026-03-20T00:")
    assert "s3cret" not in log + str(status)
