"""The store's jobs: room every few minutes, roll-ups each hour, and retention each day, by UTC.

They go by the service's clock and look at the calendar, so a clock that is set back cannot silence them.
"""

import asyncio
import shutil
from datetime import datetime, timedelta

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from optimizer.history import step_start
from service.alarms import Alarms
from service.clock import Clock
from service.codes import AlarmKind
from service.store import files, retention, rollups, room
from service.store.engines import cause, folder_of, is_sqlite
from service.store.journal import Journal

LOOK_S = 300.0
HOUR = timedelta(hours=1)


class Upkeep:
    def __init__(
        self, engine: Engine, detail_days: int, events_days: int, journal: Journal, alarms: Alarms, clock: Clock
    ) -> None:
        self._engine, self._days = engine, (detail_days, events_days)
        self._journal, self._alarms, self._clock = journal, alarms, clock
        self._done: datetime | None = None  # the hour whose jobs have run

    async def run(self) -> None:
        await self._journal.flush()  # which migrates a database that could not be opened before
        async for _ in self._clock.ticks(self._clock.at_least(LOOK_S, real_s=2.0)):
            await self.look()

    async def look(self) -> None:
        free_mb = await asyncio.to_thread(self._free_mb_if_low)
        self._alarms.set(AlarmKind.DISK, free_mb is not None, free_mb=free_mb, database=self._engine.dialect.name)
        try:
            if self._journal.is_migrated:
                await asyncio.to_thread(self._work, step_start(self._clock.now(), HOUR))
        except SQLAlchemyError as error:
            if not self._journal.failure:  # which has an alarm of its own
                self._alarms.set(AlarmKind.UPKEEP, True, error=cause(error))
        else:
            self._alarms.clear(AlarmKind.UPKEEP)

    def _work(self, hour: datetime) -> None:
        if is_sqlite(self._engine):
            room.make_room(self._engine)
        if hour != self._done:
            rollups.roll_up(self._engine)
            if self._done is None or self._done.date() != hour.date():
                retention.expire(self._engine, hour.date(), *self._days)
            self._done = hour

    def _free_mb_if_low(self) -> float | None:
        folder = folder_of(self._engine)
        return shutil.disk_usage(folder).free / 1e6 if files.is_low(folder) else None
