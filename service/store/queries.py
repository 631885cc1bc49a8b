"""Reads from the store. They block, so the service calls them in a thread."""

import math
from array import array
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, cast

from sqlalchemy import ColumnElement, Engine, Table, func, select

from optimizer.history import EPOCH, History, Values, step_start
from service.store import rollups, schema
from service.store.engines import snapshot

MOST_STEPS, MOST_ROWS = 3000, 20_000  # in one read, which bounds its memory and its hold on the interpreter
LONGEST_LEARNT = timedelta(hours=6)  # longer intervals would teach a forecaster that a day has no shape
HOUR_S, DAY_S = 3600, 86400
BUCKETS_S = (10, 30, 60, 120, 300, 600, 900, 1800, *(hours * HOUR_S for hours in (1, 2, 3, 6, 12)))


@dataclass(frozen=True)
class Downsampled:
    """Buckets on a regular grid. None is a bucket without data."""

    step: timedelta
    time: list[datetime]  # the start of each bucket
    mean: dict[str, Values]
    least: dict[str, Values]
    most: dict[str, Values]


def history(
    engine: Engine,
    names: Collection[str],
    start: datetime,
    step: timedelta,
    count: int,
    longest: timedelta = timedelta(days=1),
) -> History:
    """Recorded intervals on the given grid. They may have been recorded on another, with a step of up to `longest`."""
    table = schema.intervals
    query = select(table.c.time, table.c.seconds, table.c.series, table.c.value).order_by(table.c.id)
    query = query.where(_recorded(names, longest), table.c.time > start - longest, table.c.time < start + count * step)
    by_grid: dict[tuple[int, float], dict[str, dict[datetime, float]]] = defaultdict(lambda: defaultdict(dict))
    with engine.connect() as connection:
        for time, seconds, name, value in connection.execute(query):
            by_grid[seconds, time.timestamp() % seconds][name][time] = value
    series: dict[str, Values] = {name: [None] * count for name in names}
    for (seconds, _), recorded in by_grid.items():
        length = timedelta(seconds=seconds)
        first = min(min(values) for values in recorded.values())
        times = [first + index * length for index in range((start + count * step - first) // length + 1)]
        part = History(first, length, {name: [values.get(time) for time in times] for name, values in recorded.items()})
        for name, values in part.resample(start, step, count).series.items():
            series[name] = [old if new is None else new for old, new in zip(series[name], values, strict=True)]
    return History(start, step, series)


def _recorded(names: Collection[str], longest: timedelta) -> ColumnElement[bool]:
    return schema.intervals.c.series.in_(names) & (schema.intervals.c.seconds <= longest.total_seconds())


def next_rows(
    engine: Engine, names: Collection[str], start: datetime, end: datetime, step: timedelta
) -> History | None:
    """The first stretch of recorded intervals between two step boundaries, without gaps at its ends."""
    table = schema.intervals
    recorded = _recorded(names, LONGEST_LEARNT)
    with engine.connect() as connection:
        query = select(table.c.time).where(recorded, table.c.time >= start, table.c.time < end)
        if (first := connection.scalar(query.order_by(table.c.time).limit(1))) is None:
            return None
        start = step_start(first, step)
        end = min(end, start + MOST_STEPS * step)
        if beyond := connection.scalar(query.order_by(table.c.time).offset(MOST_ROWS).limit(1)):
            end = min(end, max(step_start(beyond, step), start + step))  # the rows may be far shorter than a step
        query = select(table.c.time, table.c.seconds).where(recorded, table.c.time < end)
        last = connection.execute(query.order_by(table.c.time.desc()).limit(1)).mappings().one()
    end = min(end, last["time"] + timedelta(seconds=last["seconds"]))
    return history(engine, names, start, step, math.ceil((end - start) / step), LONGEST_LEARNT)


def whole_history(
    engine: Engine, names: Collection[str], start: datetime, end: datetime, step: timedelta, packed: bool = False
) -> History:
    """All that is recorded between two step boundaries, from its first row to its last. It is read in stretches.

    `packed` is for a reader that goes on with numpy: a series takes a quarter of the memory, and its gaps are NaN.
    """
    first, gap = None, math.nan if packed else None
    series: dict[str, Values] = {name: cast(Values, array("d")) if packed else [] for name in names}
    while rows := next_rows(engine, names, start, end, step):
        first = first or rows.start
        for name, values in series.items():
            values.extend([gap] * ((rows.start - first) // step - len(values)))
            values.extend(gap if value is None else value for value in rows.series[name])
        start = rows.end
    return History(first or end, step, series)


def page_of_values(
    engine: Engine, table: Table, names: Collection[str], start: datetime, end: datetime, limit: int
) -> tuple[list[datetime], dict[str, Values], datetime | None]:
    """Up to `limit` times with each series' values, and the time at which the next page starts."""
    wanted = [table.c.time >= start, table.c.time < end, table.c.series.in_(names)]
    with engine.connect() as connection:
        query = select(table.c.time).where(*wanted).distinct().order_by(table.c.time).limit(limit + 1)
        times = list(connection.scalars(query))
        following = times.pop() if len(times) > limit else None
        rows = select(table.c.time, table.c.series, table.c.value).order_by(table.c.time, table.c.id)
        found = {
            (time, name): value
            for time, name, value in connection.execute(rows.where(*wanted, table.c.time < (following or end)))
        }
    return times, {name: [found.get((time, name)) for time in times] for name in names}, following


def downsampled(
    engine: Engine, names: Collection[str], start: datetime, end: datetime, points: int, *, raw: bool = False
) -> Downsampled:
    """The history, or with `raw` the readings, in at most `points` buckets of a round length.

    Buckets are counted in UTC and are whole, so the first and the last may reach beyond the span.
    """
    source = schema.readings if raw else schema.intervals
    with snapshot(engine) as connection:
        seconds = _bucket_s(start, end, points)
        if seconds < HOUR_S:  # a bucket that is shorter than the rows would show gaps where there are none
            if raw:
                oldest = connection.scalar(select(func.min(source.c.time)))
                first_hour = step_start(oldest or end, timedelta(hours=1))
                finest_s = HOUR_S if rollups.exist(connection, source, start, min(first_hour, end)) else 0
            else:
                longest = select(func.max(source.c.seconds)).where(source.c.time >= start, source.c.time < end)
                finest_s = connection.scalar(longest.where(source.c.series.in_(names))) or 0
            seconds = _bucket_s(start, end, points, finest_s)
        step = timedelta(seconds=seconds)
        first, count = step_start(start, step), min(_count(start, end, seconds), points)
        found = rollups.summed(connection, source, names, first, step, count)
    columns: list[dict[str, Values]] = [{name: [None] * count for name in names} for _ in range(3)]
    means, lows, highs = columns
    for index, name, mean, least, most in found:
        means[name][index], lows[name][index], highs[name][index] = mean, least, most
    return Downsampled(step, [first + index * step for index in range(count)], means, lows, highs)


def _bucket_s(start: datetime, end: datetime, points: int, least_s: int = 0) -> int:
    for seconds in BUCKETS_S:
        if seconds >= least_s and _count(start, end, seconds) <= points:
            return seconds
    days = max(math.ceil((end - start).total_seconds() / points / DAY_S), 1)
    while _count(start, end, days * DAY_S) > points and (points > 1 or days < (end - EPOCH).days + 1):
        days += max(days // 10, 1)
    return days * DAY_S


def _count(start: datetime, end: datetime, seconds: int) -> int:
    step = timedelta(seconds=seconds)
    return math.ceil((end - step_start(start, step)) / step) if end > start else 0


def newest(engine: Engine, table: Table, limit: int, before_id: int | None = None) -> list[dict[str, Any]]:
    query = select(table).order_by(table.c.id.desc()).limit(limit)
    with engine.connect() as connection:
        rows = connection.execute(query if before_id is None else query.where(table.c.id < before_id))
        return [dict(row) for row in rows.mappings()]
