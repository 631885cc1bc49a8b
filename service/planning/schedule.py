"""Calling a job at the start of each planning step."""

from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

from optimizer.history import step_start
from service.clock import Clock

JUST_AFTER = timedelta(milliseconds=10)


class _StepStarts(BaseTrigger):  # type: ignore[misc]
    """The next start from now, whatever was missed.

    APScheduler lists every missed run on the event loop before it coalesces them (`Job._get_run_times`). With its
    interval trigger, a clock that is set from 1970 to today would hold up control for two million of them.
    """

    def __init__(self, step: timedelta, clock: Clock) -> None:
        self._step, self._clock = step, clock

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        at_plant = self._clock.now()
        return now + (step_start(at_plant, self._step) + self._step - at_plant) / self._clock.speed + JUST_AFTER


def at_each_step(job: Callable[[], Awaitable[None]], step: timedelta, clock: Clock) -> AsyncIOScheduler:
    """It waits for a time by the wall clock, so it must be replaced when that is set. Steps count in UTC."""
    scheduler = AsyncIOScheduler(timezone=UTC)
    scheduler.add_job(job, _StepStarts(step, clock), misfire_grace_time=None)  # by default, a run 1 s late is dropped
    scheduler.start()
    return scheduler
