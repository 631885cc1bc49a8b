"""What the site's own events say about its outages, and planning for that."""

import asyncio
import math
from contextlib import suppress
from datetime import datetime, timedelta

from sqlalchemy import Engine, func, select
from sqlalchemy.exc import SQLAlchemyError

from optimizer.outages import Blackout, OutageEstimate, estimate_outages, merged
from optimizer.system import System
from service.clock import Clock
from service.codes import EventCode
from service.store.journal import Journal
from service.store.outages import stretches
from service.store.schema import events, intervals

REMEMBERED = timedelta(days=365)
# With fewer outages, nine in ten say nothing of the length. Fewer days may be a single storm.
LEAST_OUTAGES, LEAST_DAYS = 10, 14
LOOK_EVERY_S = 86400.0
OTHER_ODDS = 0.05  # a smaller change is not worth a new worker


def recorded_estimate(database: Engine, system: System, now: datetime) -> OutageEstimate | None:
    """Over the last year, and the time in it for which the grid was watched. None if no outage has ended."""
    since = now - REMEMBERED
    with database.connect() as connection:
        # The site's own blackouts say nothing of the grid, so they are left out.
        lost = stretches(connection, "grid", since)
        losses = merged(Blackout(one.start, one.end) for one in lost if one.end and one.end >= one.start)
        if not losses:
            return None
        # An imported history has no events, and old events are deleted.
        since = max(since, connection.scalar(select(func.min(events.c.time))) or since)
        watched = select(func.sum(intervals.c.seconds)).where(
            intervals.c.series == "grid_on", intervals.c.time >= since
        )
        seconds = connection.scalar(watched) or 0
    return estimate_outages(losses, math.ceil(seconds / 86400), system.site.zone, system.risk.islanding)


def is_enough(estimate: OutageEstimate) -> bool:
    return estimate.outages >= LEAST_OUTAGES and estimate.days >= LEAST_DAYS


class OutageLearner:
    """With `grid.outage.learn`, the site file's rate and length give way to the site's own."""

    def __init__(self, database: Engine, journal: Journal, clock: Clock) -> None:
        self._database, self._journal, self._clock = database, journal, clock
        self._look_at_s = -math.inf

    async def revised(self, system: System) -> System | None:
        """The site with other outages, if a day has passed and its events now call for that."""
        outage = system.grid and system.grid.outage
        if not (outage and outage.learn) or self._clock.monotonic() < self._look_at_s:
            return None
        estimate = None
        with suppress(SQLAlchemyError):
            estimate = await asyncio.to_thread(recorded_estimate, self._database, system, self._clock.now())
            self._look_at_s = self._clock.monotonic() + LOOK_EVERY_S
        if estimate is None or not is_enough(estimate):
            return None
        learnt = estimate.to_plan_for(system.planning.longest_outage_hours).model_copy(update={"learn": True})
        revised = system.with_outage(learnt)
        same_length = revised.planning.outage_steps == system.planning.outage_steps
        if same_length and abs(learnt.daily_probability - outage.daily_probability) < OTHER_ODDS:
            return None
        self._journal.event(
            EventCode.OUTAGES_LEARNT,
            duration_hours=learnt.duration_hours,
            daily_probability=learnt.daily_probability,
            outages=estimate.outages,
            days=estimate.days,
        )
        return revised
