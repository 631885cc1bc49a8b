"""Reads from the store. They block, so the service calls them in a thread."""

import math
from collections import defaultdict
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Engine, Table, select

from optimizer.history import History, Values, step_start
from service.store import schema

MOST_STEPS = 3000  # in one read, which bounds its memory and its hold on the interpreter


def history(engine: Engine, names: Collection[str], start: datetime, step: timedelta, count: int) -> History:
    """Recorded intervals on the given grid. They may have been recorded with another step."""
    table = schema.intervals
    query = select(table.c.time, table.c.seconds, table.c.series, table.c.value).order_by(table.c.id)
    query = query.where(table.c.series.in_(names), table.c.time >= start, table.c.time < start + count * step)
    by_length: dict[int, dict[str, dict[datetime, float]]] = defaultdict(lambda: defaultdict(dict))
    with engine.connect() as connection:
        for time, seconds, name, value in connection.execute(query):
            by_length[seconds][name][time] = value
    series: dict[str, Values] = {name: [None] * count for name in names}
    for seconds, recorded in by_length.items():
        length = timedelta(seconds=seconds)
        first = min(min(values) for values in recorded.values())
        times = [first + index * length for index in range((start + count * step - first) // length + 1)]
        part = History(first, length, {name: [values.get(time) for time in times] for name, values in recorded.items()})
        for name, values in part.resample(start, step, count).series.items():
            series[name] = [old if new is None else new for old, new in zip(series[name], values, strict=True)]
    return History(start, step, series)


def next_rows(
    engine: Engine, names: Collection[str], start: datetime, end: datetime, step: timedelta
) -> History | None:
    """The first stretch of recorded intervals between two step boundaries, without gaps at its ends."""
    table = schema.intervals
    recorded = table.c.series.in_(names)
    with engine.connect() as connection:
        query = select(table.c.time).where(recorded, table.c.time >= start, table.c.time < end)
        if (first := connection.scalar(query.order_by(table.c.time).limit(1))) is None:
            return None
        start = step_start(first, step)
        end = min(end, start + MOST_STEPS * step)
        query = select(table.c.time, table.c.seconds).where(recorded, table.c.time < end)
        last = connection.execute(query.order_by(table.c.time.desc()).limit(1)).mappings().one()
    end = min(end, last["time"] + timedelta(seconds=last["seconds"]))
    return history(engine, names, start, step, math.ceil((end - start) / step))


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


def newest(engine: Engine, table: Table, limit: int, before_id: int | None = None) -> list[dict[str, Any]]:
    query = select(table).order_by(table.c.id.desc()).limit(limit)
    with engine.connect() as connection:
        rows = connection.execute(query if before_id is None else query.where(table.c.id < before_id))
        return [dict(row) for row in rows.mappings()]
