"""What a backtest runs on: a history on a regular step, split into the past and the period under test."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets.grid import PRICES
from optimizer.assets.hours import DAY_MINUTES
from optimizer.history import History
from optimizer.issued import IssuedForecast
from optimizer.outages import share_up
from optimizer.planner.tariff import grid_prices
from optimizer.spikes import find_spikes, without
from optimizer.system import MAX_STEPS, System
from service.backtest.outages import grid_on, replayed
from service.errors import InputError
from service.files.outages import OutageLog
from service.files.series import Log
from service.files.spikes import spike_warnings

DAY, MINUTE = timedelta(days=1), timedelta(minutes=1)
LONGEST_STEP_MINUTES = 360
MOST_DAYS_TO_LEARN = 28  # of the history, when --from is left out
ASSUMED_AMBIENT_C = 25.0


@dataclass(frozen=True)
class Interval:
    time: datetime
    conditions: Mapping[str, float]  # the site's uncertain series, and the grid's prices and `grid_on`
    filled: frozenset[str] = frozenset()  # the series that were not recorded

    @property
    def has_grid(self) -> bool:
        """False in an outage."""
        return bool(self.conditions.get("grid_on", 1))


@dataclass(frozen=True)
class Period:
    """`system` is the site on the step that the history allows. `series` has no gaps: `filled` says where they were."""

    system: System
    past: History
    series: dict[str, Floats]
    filled: dict[str, np.ndarray]
    warnings: list[str]
    training: History | None = field(default=None, kw_only=True)  # for storage values, if mpc is to have them
    weather: Sequence[IssuedForecast] = field(default=(), kw_only=True)  # for mpc, each from its time of issue on

    def __len__(self) -> int:
        return len(next(iter(self.series.values())))

    def time(self, index: int) -> datetime:
        return self.past.end + index * self.system.planning.step

    def prices_ahead(self, time: datetime, steps: int) -> dict[str, Floats]:
        """Prices are published in advance, so plans know them. They are NaN past the period's end."""
        first = (time - self.time(0)) // self.system.planning.step
        ahead = {name: self.series[name][first : first + steps] for name in PRICES if name in self.series}
        return {name: np.append(known, np.full(steps - len(known), np.nan)) for name, known in ahead.items()}

    def intervals(self, first: int = 0) -> Iterator[Interval]:
        start, step = self.time(0), self.system.planning.step
        for index in range(first, len(self)):
            conditions = {name: values.item(index) for name, values in self.series.items()}
            filled = frozenset(name for name, gaps in self.filled.items() if gaps[index])
            yield Interval(start + index * step, conditions, filled)

    @property
    def gaps(self) -> np.ndarray:
        """Whether each interval has any series filled in."""
        return np.asarray(np.any([np.zeros(len(self), bool), *self.filled.values()], axis=0))


def prepare(
    system: System,
    log: Log,
    start: datetime | None = None,
    end: datetime | None = None,
    recorded_on: System | None = None,
    outages: OutageLog | None = None,
) -> Period:
    """The period from `start` up to `end`. Sun and wind are scaled from their ratings in `recorded_on`."""
    warnings, zone = list(log.repairs), system.site.zone
    system = _on_a_step_that_suits(system, log, warnings)
    history, step = log.history, system.planning.step
    if history.step != step:
        midnight = _midnight(history.start, zone)
        origin = midnight - (midnight - history.start) // step * step
        history = history.resample(origin, step, max((history.end - origin) // step, 0))
    first, last = _span(log, history, start, end, zone)
    history = _without_spikes(recorded_on or system, history, range(first, last), warnings)

    recorded = {
        name: np.array(history.series.get(name, [None] * last)[:last], float) for name in system.uncertain_series
    }
    ratings = {source.name: source.rated_kw for source in (recorded_on or system).renewables}
    for source in system.renewables:
        name, scale = source.series("kw"), source.rated_kw / ratings.get(source.name, source.rated_kw)
        if scale != 1:
            warnings.append(
                f"{name} is scaled with its rating, from the {ratings[source.name]:g} kW it was recorded on"
            )
        if above := np.sum(scale * recorded[name][first:] > source.rated_kw):
            warnings.append(f"Intervals with {name} above its rating, cut to it: {above:,}")
        recorded[name] = np.minimum(scale * recorded[name], source.rated_kw)

    series, filled = {}, {}
    for name, values in recorded.items():
        gaps = np.isnan(values[first:])
        if name == "ambient_c" and np.isnan(values).all():
            warnings.append(f"ambient_c is not recorded, and is taken as {ASSUMED_AMBIENT_C:g} C throughout")
            series[name] = np.full(last - first, ASSUMED_AMBIENT_C)
            continue
        if gaps.any():
            at = _local(history.start + (first + int(gaps.argmax())) * step, zone)
            found = f"{name} is missing in {gaps.sum():,} of {len(gaps):,} intervals, first at {at}"
            if gaps.mean() > 0.5 and name != "ambient_c":
                raise InputError(f"{log.path}: {found}. Choose a period with more data, by --from and --to")
            warnings.append(f"{found}. These gaps are filled from earlier days")
            filled[name] = gaps
        series[name] = _fill(values, DAY // step)[first:]
    recorded |= _past_outages(system, history, first, outages)
    past = {name: [None if math.isnan(v) else v for v in values[:first].tolist()] for name, values in recorded.items()}
    series |= _prices(system, history, range(first, last), warnings)
    series |= _outages(system, history, range(first, last), outages, warnings)
    return Period(system, History(history.start, step, past), series, filled, warnings)


def _without_spikes(system: System, history: History, rows: range, warnings: list[str]) -> History:
    """A spike within the period that the plant could have met may be real, so the strategies must still face it."""
    start, end = (history.start + row * history.step for row in (rows.start, rows.stop))
    spikes = [spike for spike in find_spikes(system, history) if spike.time < end]
    false = [one for one in spikes if one.impossible or one.time + one.steps * history.step <= start]
    warnings += spike_warnings(false, system.site.zone, "taken for false readings and left as gaps")
    doubted = [spike for spike in spikes if spike not in false]
    warnings += spike_warnings(doubted, system.site.zone, "simulated as recorded but not learnt by the forecast")
    return without(history, false)


def _prices(system: System, history: History, rows: range, warnings: list[str]) -> dict[str, Floats]:
    """The recorded ones, and else the tariff's."""
    recorded = {name: np.array([history.value(name, row) for row in rows], float) for name in PRICES}
    for name, values in recorded.items():
        if system.grid and 0 < (missing := np.isnan(values).sum()) < len(rows):
            warnings.append(f"{name} is missing in {missing:,} of {len(rows):,} intervals, where the tariff holds")
    return grid_prices(system, history.start + rows.start * history.step, len(rows), recorded)


def _outages(
    system: System, history: History, rows: range, log: OutageLog | None, warnings: list[str]
) -> dict[str, Floats]:
    """Those of the log, and else the recorded ones."""
    if log and not system.grid:
        raise InputError(f"--outages {log.path}: the site has no [grid] to lose")
    if log:
        return {"grid_on": replayed(log, system, history.start + rows.start * history.step, len(rows), warnings)}
    if system.grid and "grid_on" in history.series:
        return {"grid_on": grid_on(np.array([history.value("grid_on", row) for row in rows], float))}
    return {}


def _past_outages(system: System, history: History, count: int, log: OutageLog | None) -> dict[str, Floats]:
    """`grid_on` in the history's first `count` intervals, to learn from. A log replaces the recorded ones."""
    if log and log.blackouts[-1].end > history.start + count * history.step:  # an earlier log is moved into the period
        return {"grid_on": np.array(share_up(log.blackouts, history.start, history.step, count), float)}
    if system.grid and "grid_on" in history.series and not log:
        return {"grid_on": np.array([history.value("grid_on", row) for row in range(count)], float)}
    return {}


def _on_a_step_that_suits(system: System, log: Log, warnings: list[str]) -> System:
    """An interval of the history is never split: its first part would give away the rest."""
    planning, minutes = system.planning, log.history.step / MINUTE
    found = f"The history has a step of {minutes:g} minutes"
    if minutes < planning.step_minutes:
        warnings.append(f"{found}, and is averaged to the site's {planning.step_minutes}")
    if minutes <= planning.step_minutes:
        return system
    if minutes > LONGEST_STEP_MINUTES:
        raise InputError(
            f"{log.path}: has a step of {minutes / 60:g} hours, too coarse to show a day. "
            f"The limit is {LONGEST_STEP_MINUTES / 60:g} hours"
        )
    longer = next(n for n in range(math.ceil(minutes), LONGEST_STEP_MINUTES + 1) if DAY_MINUTES % n == 0)
    warnings.append(f"{found}, so the backtest steps by {longer} and not by the site's {planning.step_minutes}")
    return with_horizon(system, math.ceil(planning.horizon_steps * planning.step_minutes / longer), longer)


def with_horizon(system: System, steps: int, step_minutes: int) -> System:
    changes = {"step_minutes": step_minutes, "horizon_hours": min(steps, MAX_STEPS) * step_minutes / 60}
    return system.model_copy(update={"planning": system.planning.model_copy(update=changes)})


def _span(log: Log, history: History, start: datetime | None, end: datetime | None, zone: ZoneInfo) -> tuple[int, int]:
    """The period's first index and the one after its last."""
    whole = log.history
    covers = f"{log.path}: runs from {_local(whole.start, zone)} up to {_local(whole.end, zone)}"
    if start and end and start >= end:
        raise InputError(f"--from {_local(start, zone)} must come before --to {_local(end, zone)}, which is exclusive")
    # A date stands for as much of its day as there is.
    if start and start == _midnight(whole.start, zone):
        start = whole.start
    if end and end > whole.end and _midnight(end - MINUTE, zone) == _midnight(whole.end - MINUTE, zone):
        end = whole.end
    if start and not whole.start <= start < whole.end:
        raise InputError(f"{covers}, and --from {_local(start, zone)} lies outside")
    if end and not whole.start < end <= whole.end:
        raise InputError(f"{covers}, and --to {_local(end, zone)} lies outside")
    end = end or whole.end
    if start is None:
        if end - whole.start < 2 * DAY:
            hours = (end - whole.start) / timedelta(hours=1)
            raise InputError(
                f"{covers}. {hours:g} hours are too short: a backtest needs a day to learn from and a day to run on"
            )
        days = min(max((end - whole.start) // DAY // 4, 1), MOST_DAYS_TO_LEARN)
        start = _midnight(whole.start + days * DAY + DAY / 2, zone)
    first, last = (-((history.start - moment) // history.step) for moment in (start, end))
    first, last = max(first, 0), min(last, len(history))
    if last - first < 2:
        raise InputError(f"{covers}. The period from {_local(start, zone)} is too short: it holds under two steps")
    return first, last


def _fill(values: Floats, per_day: int) -> Floats:
    """A gap repeats the week before it; failing that the day before, or else the last value.

    Real days keep their peaks and their surprises. Interpolation, or a copy of yesterday, would flatter a forecast.
    """
    values, gaps = values.copy(), np.isnan(values)
    for index in np.flatnonzero(gaps):
        lag = next((lag for lag in (7 * per_day, per_day, 1) if lag <= index), None)
        values[index] = values[index - lag] if lag else values[gaps.argmin()]
    return values


def _midnight(moment: datetime, zone: ZoneInfo) -> datetime:
    return moment.astimezone(zone).replace(hour=0, minute=0, second=0, microsecond=0).astimezone(UTC)


def _local(moment: datetime, zone: ZoneInfo) -> str:
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M}"
