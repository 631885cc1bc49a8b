"""Calendar jobs that learn something slow from the history. Each result is kept, for as long as the plant is the same.

Like the store's upkeep they go by the calendar, so neither a restart nor a clock that is set makes them miss a turn.
"""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from optimizer.history import History, step_start
from optimizer.system import System
from service.alarms import Alarms
from service.clock import Clock
from service.codes import AlarmKind, EventCode
from service.jobs.recorded import Query, call_on_history, latest
from service.processes.aside import AsideError
from service.store import kept, queries
from service.store.journal import Journal

LOOK_S, RETRY_S = 60.0, 3600.0
DEADLINE_REAL_S = 4 * 3600.0

Result = TypeVar("Result", bound=BaseModel)


@dataclass(frozen=True)
class Job(Generic[Result]):
    name: str  # of its kept document, its events and its kind of alarm
    # "module:name" of a function of the system and its history. It returns the result, or a text that says why there
    # can be none yet. Only the job's own process imports it.
    function: str
    result: type[Result]  # its str() is the event that announces it
    system: System
    plant: str  # a fingerprint of all in the site file that the result depends on
    series: list[str]
    step: timedelta
    span: timedelta  # of the history
    every: timedelta
    supersedes: Callable[[Result, Result], bool] = lambda new, old: True
    packed: bool = False  # the function takes NaN for a gap

    def document(self, result: Result, time: datetime) -> dict[str, Any]:
        return {"plant": self.plant, "time": time.isoformat(), "result": result.model_dump(mode="json")}

    def read(self, document: Any) -> tuple[Result, datetime] | None:
        """A kept result and its time, unless it is of another plant or format."""
        with suppress(KeyError, TypeError, ValueError):
            if document["plant"] == self.plant:
                return self.result.model_validate(document["result"]), datetime.fromisoformat(document["time"])
        return None

    def history(self, database: Engine, now: datetime) -> History:
        """What is recorded of the span. It blocks."""
        return queries.whole_history(database, *self.query(now))

    def query(self, now: datetime) -> Query:
        return latest(self.series, self.span, self.step, now)._replace(packed=self.packed)


class Background(Generic[Result]):
    """Runs a job in its turn. It also takes up a result that a command has put into the store."""

    def __init__(self, job: Job[Result], database: Engine, journal: Journal, alarms: Alarms, clock: Clock) -> None:
        self._job, self._database, self._journal, self._alarms, self._clock = job, database, journal, alarms, clock
        self._stored: Any = None  # the document as it was last read
        self._retry_at_s = -math.inf
        self.plant = job.plant
        self.excuse: str | None = None  # why the last attempt gave no result
        self.result: Result | None = None
        self.time: datetime | None = None  # when the result was made
        with suppress(SQLAlchemyError):  # so that the first plan after a restart has it
            self._take_up(kept.get(database, job.name))

    async def run(self) -> None:
        async for _ in self._clock.ticks(self._clock.at_least(LOOK_S, real_s=2.0)):
            await self.look()

    async def look(self) -> None:
        with suppress(SQLAlchemyError):  # the store has an alarm of its own
            await self._journal.flush()
            self._take_up(await asyncio.to_thread(kept.get, self._database, self._job.name))
            if self._is_due():
                await self._work()

    def _take_up(self, document: Any) -> None:
        if document == self._stored:
            return
        self._stored = document
        if found := self._job.read(document):
            self.result, self.time = found
        elif self.result is None:
            self._journal.event(EventCode.JOB_RESULT_DROPPED, job=self._job.name)

    def _is_due(self) -> bool:
        every = self._job.every
        is_current = self.time is not None and step_start(self.time, every) == step_start(self._clock.now(), every)
        return not is_current and self._clock.monotonic() >= self._retry_at_s

    async def _work(self) -> None:
        job = self._job
        try:
            query = job.query(self._clock.now())
            outcome: Result | str = await call_on_history(
                job.function, job.system, self._database, query, DEADLINE_REAL_S
            )
        except AsideError as error:
            self._alarms.set(AlarmKind(job.name), True, error=str(error))
            return
        finally:
            self._retry_at_s = self._clock.monotonic() + self._clock.at_least(RETRY_S, real_s=60.0)
        self._alarms.clear(AlarmKind(job.name))
        if isinstance(outcome, str):
            if outcome != self.excuse:
                self._journal.event(EventCode.JOB_POSTPONED, job=job.name, reason=outcome)
            self.excuse = outcome
            return
        if self.result is None or job.supersedes(outcome, self.result):
            self.result = outcome
            self._journal.event(EventCode.JOB_DONE, job=job.name, result=str(outcome))
        else:
            self._journal.event(EventCode.JOB_RESULT_KEPT, job=job.name)
        self.time, self.excuse = self._clock.now(), None
        self._journal.keep(job.name, job.document(self.result, self.time))
