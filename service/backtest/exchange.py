"""A backtest of a site that promises its exchange. The policy acts every minute, so the plant steps by the minute."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from optimizer.arrays import Floats
from optimizer.exchange.certificate import days_needed
from optimizer.exchange.days import by_minute, renewable_kw
from optimizer.exchange.design import design
from optimizer.exchange.promise import MINUTE, PROMISED, RENEW_EVERY, TUBE, Design
from optimizer.history import History, Values, step_start
from optimizer.program import PlanningError
from optimizer.system import System
from service.backtest.mpc import Follower, Planned
from service.backtest.period import DAY, Interval, Period, prepare, with_horizon
from service.backtest.score import ExchangeScore
from service.control.exchange import Keeper, Verdict
from service.control.signals import Setpoint
from service.errors import InputError
from service.files.outages import OutageLog
from service.files.series import Log
from simulator.plant import Plant

SHARE_TO_LEARN = 0.75  # of the history, when --from is left out


@dataclass(frozen=True)
class PromisedPeriod(Period):
    """By the minute. The planner sees the same span in the site's `steps`."""

    steps: Period
    first_design: Design

    def known_before(self, time: datetime) -> History:
        count, series = (time - self.time(0)) // MINUTE, {}
        for name, past in self.past.series.items():
            values = np.where(self.filled.get(name, False), np.nan, self.series[name])
            series[name] = past + _with_gaps(values[:count])
        return replace(self.past, series=series)


def prepare_backtest(
    system: System,
    log: Log,
    start: datetime | None = None,
    end: datetime | None = None,
    recorded_on: System | None = None,
    outages: OutageLog | None = None,
) -> Period:
    """As `prepare`. A site with [grid.exchange] also gets its first design, from the days before the period."""
    if system.exchange is None:
        return prepare(system, log, start, end, recorded_on, outages)
    if (minutes := by_minute(log.history)) is None:
        raise InputError(f"{log.path}: grid.exchange: {design(system, log.history)}")
    log = _with_modelled_pv(recorded_on or system, replace(log, history=minutes))
    steps = prepare(system, log, start or _usual_start(system, log, end), end, recorded_on, outages)
    period = prepare(with_horizon(system, 1, 1), log, steps.time(0), steps.time(len(steps)), recorded_on, outages)
    if isinstance(found := design(system, period.past), str):
        local = period.time(0).astimezone(system.site.zone)
        raise InputError(f"{log.path}: grid.exchange, on the days before --from {local:%Y-%m-%d}: {found}")
    free = "The rules and perfect-foresight keep no promise, and trade with the grid as they like"
    period.warnings.extend([*found.certificate.notes, free])
    return PromisedPeriod(**vars(period), steps=steps, first_design=found)


def _with_gaps(values: Floats) -> Values:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _with_modelled_pv(system: System, log: Log) -> Log:
    history, (sources, notes) = log.history, renewable_kw(system, log.history)
    modelled = {
        name: _with_gaps(np.where(np.isnan(values), np.array(history.series.get(name, np.nan), float), values))
        for name, values in sources.items()
    }
    return Log(log.path, replace(history, series=history.series | modelled), [*log.repairs, *notes])


def _usual_start(system: System, log: Log, end: datetime | None) -> datetime:
    """A local midnight. One day at least is left to run on."""
    assert system.exchange
    history, needed = log.history, days_needed(system.exchange.violation, system.exchange.confidence)
    days = (min(end or history.end, history.end) - history.start) // DAY
    learnt = max(min(max(round(SHARE_TO_LEARN * days), needed + 1), days - 1), 0)
    local = (history.start + timedelta(days=learnt, hours=12)).astimezone(system.site.zone)
    return local.replace(hour=0, minute=0).astimezone(UTC)


class _Keeping(Follower):
    def __init__(self, system: System, keeper: Keeper) -> None:
        super().__init__(system)
        self._keeper = keeper

    def battery_wish(self, plant: Plant, time: datetime) -> Setpoint | None:
        return self._keeper.wish(time, plant.readings | plant.states())


class Promising(Planned):
    """Keeps the promise minute by minute, and has `planner` plan at each of the site's steps."""

    def __init__(self, period: PromisedPeriod, planner: Planned) -> None:
        super().__init__(period.system)
        self._period, self._planner, self._keeper = period, planner, Keeper(period.system)
        self.follower = planner.follower = _Keeping(period.system, self._keeper)
        self._design, self._designed = period.first_design, period.time(0)
        self._steps = period.steps.intervals()
        self._step: Interval | None = None
        self._minute: Interval | None = None
        self._plant: Plant | None = None
        self._planned_on_grid: bool | None = None
        self._promised: list[tuple[float, float]] = []
        self._verdicts: list[Verdict] = []

    def setpoints(self, plant: Plant, interval: Interval) -> dict[str, float]:
        keeper, time = self._keeper, interval.time
        self._count_last_minute()
        self._plant, self._minute = plant, interval
        if keeper.minute(time) == 0 and step_start(time, RENEW_EVERY) > self._designed:
            self._redesign(time)
        keeper.renew(self._design, time, plant.states())
        self._judge(time)
        assert keeper.promise
        minute = keeper.minute(time)
        self._promised.append((keeper.promise.nominal_kw(minute), keeper.promise.tube_kw(minute)))
        return super().setpoints(plant, interval)

    def replan(self, plant: Plant, time: datetime) -> None:
        planner, on_grid = self._planner, self.follower.state.connection.counted_on
        if self._step is None or time >= self._step.time + planner.system.planning.step:
            if self._step:
                planner.learn(self._step)
            self._step = next(self._steps)
        elif on_grid == self._planned_on_grid:
            return
        self._planned_on_grid, planner.promise = on_grid, self._keeper.promise
        planner.replan(plant, time)
        self.plan, self.plans = planner.plan, planner.plans

    def finish(self) -> tuple[ExchangeScore, Mapping[str, Floats]]:
        """How the promises were kept, and their series for the trace."""
        self._count_last_minute()
        self._judge(self._period.time(len(self._period)))
        missed = [verdict for verdict in self._verdicts if not verdict.held]
        score = ExchangeScore(
            days=len({verdict.day for verdict in self._verdicts}),
            days_missed=len({verdict.day for verdict in missed}),
            windows=len(self._verdicts),
            windows_missed=len(missed),
            worst_excess_kw=round(max((abs(one.departure_kw) - one.tube_kw for one in missed), default=0.0), 4),
            certificate=self._design.certificate,
        )
        return score, dict(zip((PROMISED, TUBE), np.array(self._promised).T, strict=True))

    def _redesign(self, time: datetime) -> None:
        """As on site, the last design stands if there is no new one."""
        self._designed = time
        with suppress(PlanningError):
            if isinstance(found := design(self.system, self._period.known_before(time)), Design):
                self._design = found

    def _count_last_minute(self) -> None:
        if self._minute and self._plant:
            values = {**self._minute.conditions, "grid_kw": self._plant.readings["grid_kw"]}
            self._keeper.count(self._minute.time, 60, values, bound=bool(self.follower.state.connection.counted_on))

    def _judge(self, time: datetime) -> None:
        if verdict := self._keeper.turn(time):
            self._verdicts.append(verdict)
