"""Forecasts from outside, fetched or posted: into the store, and from there to the worker's forecaster."""

import asyncio
from collections import deque
from contextlib import suppress
from datetime import datetime, timedelta

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from optimizer.history import DAYS_REMEMBERED, History
from optimizer.issued import IssuedForecast
from service.clock import Clock
from service.planning.worker import Worker
from service.store import schema
from service.store.forecasts import POSTED, forecast_row, page_of_forecasts
from service.store.journal import Journal

MOST_RECENT = 100  # held in memory too, for a worker that starts while the store is out


class OutsideForecasts:
    def __init__(self, database: Engine, journal: Journal, clock: Clock) -> None:
        self._database, self._journal, self._clock = database, journal, clock
        self._posted: dict[str, IssuedForecast] = {}  # the newest, by series
        self._recent: deque[IssuedForecast] = deque(maxlen=MOST_RECENT)
        self._unsent: deque[IssuedForecast] = deque(maxlen=MOST_RECENT)
        self._worker_starts = 0  # which of the worker's processes is being taught
        self._sent_id: int | None = 0  # the last stored row that it has; None once it has all

    def add(self, forecast: IssuedForecast, source: str) -> None:
        self._journal.add(schema.forecasts, **forecast_row(forecast, source))
        self._recent.append(forecast)
        self._unsent.append(forecast)
        self._note_posted(forecast)

    def post(self, forecast: History, fresh_s: float, horizon: timedelta) -> None:
        """Each of its series replaces what was posted for that series before. What no plan can reach is left out."""
        now = self._clock.now()
        expires = now + timedelta(seconds=fresh_s)
        first = max((now - horizon - forecast.start) // forecast.step, 0)
        last = -((forecast.start - expires - horizon) // forecast.step)
        if series := {name: values[first:last] for name, values in forecast.series.items()}:
            reached = History(forecast.start + first * forecast.step, forecast.step, series)
            self.add(IssuedForecast(now, reached, expires), POSTED)

    def fresh(self) -> dict[str, History]:
        """The posted forecasts that are in use, by series."""
        now = self._clock.now()
        return {name: one.values for name, one in self._posted.items() if one.issued <= now < _end_of_use(one)}

    async def teach(self, worker: Worker) -> None:
        """Give the worker the forecasts that it lacks. It must have them before it learns the history of their time."""
        if worker.starts != self._worker_starts:
            self._worker_starts, self._sent_id = worker.starts, 0
            self._unsent = self._recent.copy()
        since = self._clock.now() - timedelta(days=DAYS_REMEMBERED)
        with suppress(SQLAlchemyError):  # the rest is read before a later plan
            while self._sent_id is not None:
                page, last_id = await asyncio.to_thread(page_of_forecasts, self._database, since, self._sent_id)
                for forecast in page:
                    self._note_posted(forecast)
                await worker.expect(page)
                self._sent_id = last_id if page else None
        while unsent := list(self._unsent):
            self._unsent.clear()
            await worker.expect(unsent)

    def _note_posted(self, forecast: IssuedForecast) -> None:
        for name in forecast.values.series if forecast.is_posted else ():
            if name not in self._posted or self._posted[name].issued <= forecast.issued:
                self._posted[name] = forecast


def _end_of_use(posted: IssuedForecast) -> datetime:
    return min(posted.expires or posted.values.end, posted.values.end)
