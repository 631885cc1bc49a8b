"""APScheduler on a wall clock that the test sets."""

import asyncio
from datetime import datetime, timedelta

import pytest
from apscheduler.schedulers import base

from service.planning.schedule import at_each_step

STEP = timedelta(minutes=15)


@pytest.fixture
async def runs(clock, monkeypatch):
    """A scheduler that starts at 00:05, and the times at which its job ran."""

    class Wall(datetime):
        @classmethod
        def now(cls, tz=None):
            return clock.now()

    async def job():
        times.append(clock.now())

    monkeypatch.setattr(base, "datetime", Wall)
    clock.elapsed_s, times = 300, []
    scheduler = at_each_step(job, STEP, clock)
    yield scheduler, times
    scheduler.shutdown(wait=False)


async def wake(scheduler):
    scheduler.wakeup()
    for _ in range(5):
        await asyncio.sleep(0)


async def test_a_plan_is_asked_for_at_each_steps_start_however_late_the_loop_comes_to_it(runs, clock):
    scheduler, times = runs
    for clock.elapsed_s in (899, 901, 902, 1799, 1860, 2701):
        await wake(scheduler)
    assert [f"{time:%M:%S}" for time in times] == ["15:01", "31:00", "45:01"]


async def test_a_clock_that_is_set_years_ahead_does_not_make_the_event_loop_count_the_steps(runs, clock, monkeypatch):
    scheduler, times = runs
    await wake(scheduler)
    kind, asked = type(scheduler.get_jobs()[0].trigger), []
    following = kind.get_next_fire_time
    monkeypatch.setattr(kind, "get_next_fire_time", lambda *arguments: asked.append(1) or following(*arguments))
    clock.offset = timedelta(days=2 * 365)
    await wake(scheduler)
    assert (len(times), len(asked) < 10) == (1, True)
