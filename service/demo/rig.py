"""The real service, connected over sockets to a simulated plant."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import Engine

from optimizer.history import DAYS_REMEMBERED, History, step_start
from service.clock import FastClock
from service.demo.devices import on_loopback, with_generic_devices
from service.runtime import Service
from service.site.schema import Control, Site
from service.site.wiring import wire
from service.store import schema
from simulator.live import LivePlant
from simulator.plant import Plant
from simulator.weather import MadeUpWeather, Replay, Weather, record

SITE_PATH = Path(__file__).with_name("site.toml")
PAST = timedelta(days=14)  # what the service is given to learn from, as if it had been running


@dataclass(frozen=True)
class Scenario:
    weather: Weather
    start: datetime
    past: History | None


def scenario(site: Site, history: History | None, start: datetime | None = None) -> Scenario:
    """By default a history is entered after its first two weeks, if it goes on for as long again."""
    step = site.planning.step
    if history is None:
        weather, start = MadeUpWeather(site), start or datetime.now(UTC)
        return Scenario(weather, start, record(weather, step_start(start, step) - PAST, step, PAST // step))
    start = start or history.start + PAST * (history.end - history.start >= 2 * PAST)
    count = max(min(start - history.start, timedelta(days=DAYS_REMEMBERED)), PAST) // step
    return Scenario(Replay(site, history), start, history.resample(step_start(start, step) - count * step, step, count))


@dataclass(frozen=True)
class Rig:
    service: Service
    live: LivePlant

    async def run_plant(self) -> None:
        await self.live.run(self.service.clock.now)


@asynccontextmanager
async def open_rig(site: Site, path: Path, setting: Scenario, speed: float, database: Engine) -> AsyncIterator[Rig]:
    """`path` is the site file. The plant listens, but neither it nor the service runs yet."""
    site = with_generic_devices(site).model_copy(update={"control": Control(mode="auto")})
    live = LivePlant(Plant(site), setting.weather)
    async with live.serve(on_loopback(wire(site, path)), setting.start) as devices:
        service = Service(site, devices, database, FastClock(setting.start, speed))
        if past := setting.past:
            for name, values in past.series.items():
                for index, value in enumerate(values):
                    if value is not None:
                        time, seconds = past.start + index * past.step, int(past.step.total_seconds())
                        service.journal.add(schema.intervals, time=time, seconds=seconds, series=name, value=value)
                await service.journal.flush()  # a year of all series would overflow its queue
        yield Rig(service, live)
