"""What the service gives its store in one day of the demo's village, with the real planner and the real writers."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from sqlalchemy import Table

from benchmarks.stepped import SteppedSite
from drivers.device import Device
from drivers.points import Lever
from drivers.values import Value
from service.demo.rig import SITE_PATH, scenario
from service.field.writer import Writer
from service.live.stepped import SteppedClock
from service.site.load import load_site
from service.store import schema
from service.store.database import claim_database
from service.store.intervals import put_history

START, DAY_S, STEP_S = datetime(2026, 3, 1, tzinfo=UTC), 86400, 10.0  # a step for each sample of the readings


@dataclass(frozen=True)
class Entry:
    at_s: float
    table: Table
    row: dict[str, Any]


@dataclass
class Registers:
    """A bus whose devices take every write."""

    held: dict[str, float] = field(default_factory=dict)

    async def read(self, device: Device) -> dict[str, Value]:
        return {}

    async def lever(self, device: Device, setpoint: str) -> Lever:
        return device.setpoints[setpoint]

    async def write(self, device: Device, setpoint: str, value: float) -> float:
        self.held[setpoint] = value
        return value

    async def read_back(self, device: Device, setpoint: str) -> Value:
        return self.held.get(setpoint, 0.0)

    async def release(self, device: Device, setpoint: str) -> None:
        self.held.pop(setpoint, None)

    async def close(self) -> None:
        self.held.clear()


async def record_day() -> list[Entry]:
    site, clock, entries = load_site(SITE_PATH), SteppedClock(START, STEP_S), []
    setting = scenario(site, None, START)

    def add(table: Table, **row: Any) -> None:
        entries.append(Entry(clock.elapsed_s, table, {"time": clock.now(), **row}))
        if table is schema.intervals:  # the planner learns from them
            really_add(table, **row)

    def keep(name: str, document: Any) -> None:
        entries.append(Entry(clock.elapsed_s, schema.kept, {"name": name, "document": document}))

    with TemporaryDirectory() as folder, claim_database(Path(folder)) as database:
        if setting.past:
            put_history(database, setting.past)
        island, bus = SteppedSite(site, setting.weather, clock, database), Registers()
        service, really_add = island.service, island.service.journal.add
        writers = {name: Writer(bus, d, name, service.journal, clock) for d in island.devices for name in d.setpoints}
        try:
            with patch.multiple(service.journal, add=add, keep=keep):
                while clock.elapsed_s < DAY_S - STEP_S:
                    island.step()
                    for name, setpoint in (service.control.to_write() or {}).items():
                        if name in writers:
                            await writers[name].drive(setpoint, island.plant.readings)
                    if clock.elapsed_s % site.planning.step.total_seconds() == 0:
                        await service.plans.request()
                    await service.plans.update()
        finally:
            await service.plans.worker.stop()
    return entries
