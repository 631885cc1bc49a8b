"""The plan loop: a new plan at every step, on events, and whenever the last has grown old."""

import asyncio
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from optimizer.history import DAYS_REMEMBERED, step_start
from optimizer.plan import Plan
from optimizer.system import System
from service.alarms import Alarms
from service.clock import Clock
from service.field.readings import Readings
from service.field.recorder import Recorder
from service.planning.document import PlanDocument
from service.planning.messages import Request, Solved
from service.planning.outside import OutsideForecasts
from service.planning.scores import Scoreboard
from service.planning.worker import Worker, WorkerError
from service.store import queries, schema
from service.store.journal import Journal

USABLE_STEPS, USABLE_S = 3, 3600.0  # a plan is followed for the longer of these
RETRY_REAL_S = 2.0
SOC_SURPRISE = 0.05  # so far from the plan's path, the plan is solved again
ON_TIME = 0.1  # of a step: a plan that begins no later is put on the step's start
SET_BACK = timedelta(hours=1)  # a clock that goes back further makes the forecaster start over


class PlanLoop:
    def __init__(
        self,
        system: System,
        readings: Readings,
        recorder: Recorder,
        database: Engine,
        journal: Journal,
        alarms: Alarms,
        clock: Clock,
    ) -> None:
        self._system, self._readings, self._recorder, self._database = system, readings, recorder, database
        self._journal, self._alarms, self._clock = journal, alarms, clock
        self._step_s = system.planning.step.total_seconds()
        self._due = asyncio.Event()
        self._solved_at_s = float("-inf")
        self._started_from = system.storage.initial_soc
        self.outside = OutsideForecasts(clock)
        self.scoreboard = Scoreboard(system.planning.step)
        self.worker = Worker(system)
        self.latest: Solved | None = None
        self.outcomes: Counter[str] = Counter()

    @property
    def age_s(self) -> float:
        return self._clock.monotonic() - self._solved_at_s

    def in_force(self) -> Plan | None:
        if self.latest is None or self.age_s > max(USABLE_STEPS * self._step_s, USABLE_S):
            return None
        return self.latest.plan if self.latest.plan.row(self._clock.now()) else None

    async def request(self) -> None:
        self._due.set()

    async def run(self) -> None:
        scheduler = self._schedule()
        try:
            while True:
                if self._due.is_set() or self._is_outdated():
                    await self._attempt()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._due.wait(), 0.25)
        finally:
            scheduler.shutdown(wait=False)
            await self.worker.stop()

    def _schedule(self) -> AsyncIOScheduler:
        now, step, speed = self._clock.now(), self._system.planning.step, self._clock.speed
        first = datetime.now(UTC) + (step_start(now, step) + step - now) / speed + timedelta(milliseconds=10)
        scheduler = AsyncIOScheduler(timezone=UTC)
        scheduler.add_job(
            self.request, "interval", seconds=self._step_s / speed, start_date=first, misfire_grace_time=None
        )
        scheduler.start()
        return scheduler

    def _is_outdated(self) -> bool:
        """The scheduler follows the wall clock, and falls silent when that is set back. This does not."""
        plan = self.in_force()
        if plan is None or self.age_s > (1 + 2 * ON_TIME) * self._step_s:
            return True
        name = self._system.storage.series("soc")
        soc, index = self._readings.good().get(name), (self._clock.now() - plan.start) // plan.step
        if soc is None or self.age_s < self._step_s / 4:
            return False
        path = [plan.series[name][index], plan.series[name][index - 1] if index else self._started_from]
        return not min(path) - SOC_SURPRISE <= soc <= max(path) + SOC_SURPRISE

    async def _attempt(self) -> None:
        try:
            if self.worker.learnt_until and self.worker.learnt_until > self._clock.now() + SET_BACK:
                await self.worker.stop()  # its forecaster would ignore every row until the clock had caught up
            await self.worker.ensure_warm()
            self._due.clear()
            await self._teach()
            request = self._request()
            solved = await self.worker.solve(request)
        except (WorkerError, OSError) as error:
            self.outcomes["failed"] += 1
            self._alarms.set("planner", f"No new plan: {error}")
            await asyncio.sleep(RETRY_REAL_S)
            return
        self.latest, self._solved_at_s = solved, self._clock.monotonic()
        self._started_from = request.state[self._system.storage.series("soc")]
        if solved.forecast:
            self.scoreboard.expect(solved.forecast)
        self.outcomes[solved.plan.status] += 1
        self._journal.add(schema.plans, document=PlanDocument.of(solved).model_dump(mode="json"))
        self._alarms.set("planner", None)
        plan = solved.plan
        missed = ", ".join(f"{name} {plan.probability[name]:.2f} of {level:g}" for name, level in plan.missed.items())
        self._alarms.set("risk_level", f"The plan cannot reach its levels: {missed}" if missed else None)

    async def _teach(self) -> None:
        """Give the worker the rows that it lacks. Those that are not in the store yet are asked for again."""
        now, step = self._clock.now(), self._system.planning.step
        self._recorder.close_step(now)
        await self._journal.flush()
        names, boundary = [*self._system.uncertain_series, "irradiance_w_m2"], step_start(now, step)
        since = self.worker.learnt_until or boundary - timedelta(days=DAYS_REMEMBERED)
        with suppress(SQLAlchemyError):  # what was learnt before is better than no plan
            while rows := await asyncio.to_thread(queries.next_rows, self._database, names, since, boundary, step):
                await self.worker.learn(rows)
                self.scoreboard.observe(rows)
                since = rows.end

    def _request(self) -> Request:
        now, step = self._clock.now(), self._system.planning.step
        boundary = step_start(now, step)
        readings = self._readings.good()
        if self._system.storage.series("soc") not in readings:
            raise WorkerError("the battery's SOC is unknown")
        start = boundary if now - boundary <= ON_TIME * step else now.replace(microsecond=0)
        return Request(start, readings, self._recorder.unconstrained(readings), self.outside.fresh())
