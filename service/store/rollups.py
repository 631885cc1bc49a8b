"""The mean, least and most of each series over hours, quarter days and days.

Roll-ups hold a table's rows up to a marked id. Sums can be added to, so a query adds the rows after the mark itself,
and is right however late the job is and whatever the clock has done.
"""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    CompoundSelect,
    Connection,
    Engine,
    Select,
    Table,
    func,
    literal,
    literal_column,
    select,
    type_coerce,
    union_all,
)

from optimizer.history import EPOCH, step_start
from service.store import kept, schema
from service.store.engines import is_sqlite, upsert, writing
from service.store.schema import MILLISECOND, rollups

SOURCES = (schema.readings, schema.intervals)
TIERS_S = (3600, 6 * 3600, 86400)  # each divides the next
REBUILT = timedelta(days=30)  # in one statement, which sorts its rows in memory
MOST_ROWS = 50_000  # in one transaction, so that the journal need not wait long


def roll_up(engine: Engine) -> None:
    for source in SOURCES:
        more = True
        while more:
            with writing(engine) as connection:
                more = advance(connection, source, MOST_ROWS)


def mark(connection: Connection, source: Table) -> int:
    """The id up to which the table's rows are in the roll-ups."""
    return int(kept.read(connection, f"store:rolled:{source.name}") or 0)


def advance(connection: Connection, source: Table, most_rows: int | None = None) -> bool:
    """Take in the rows after the mark. True if some are left."""
    after, newest = mark(connection, source), last_id(connection, source)
    until = newest if most_rows is None else min(newest, after + most_rows)
    if until > after:
        _add(connection, source, source.c.id > after, source.c.id <= until)
        kept.write(connection, f"store:rolled:{source.name}", until)
    return until < newest


def rebuild(connection: Connection, source: Table, start: datetime, end: datetime) -> None:
    """After rows of this span were replaced. The same transaction must have called `advance` before it did that."""
    longest = timedelta(seconds=TIERS_S[-1])
    start, end = step_start(start, longest), step_start(end, longest) + longest
    connection.execute(rollups.delete().where(*_within(source, TIERS_S, start, end)))
    for first in (start + index * REBUILT for index in range((end - start) // REBUILT + 1)):
        _add(connection, source, source.c.time >= first, source.c.time < min(first + REBUILT, end))
    kept.write(connection, f"store:rolled:{source.name}", last_id(connection, source))


def last_id(connection: Connection, table: Table) -> int:
    return connection.scalar(select(func.max(table.c.id))) or 0


def exist(connection: Connection, source: Table, start: datetime, end: datetime) -> bool:
    """Whether any hour that begins before `end` and reaches beyond `start` has a roll-up."""
    hours = _within(source, TIERS_S[:1], step_start(start, timedelta(seconds=TIERS_S[0])), end)
    return connection.scalar(select(rollups.c.seconds).where(*hours).limit(1)) is not None


def summed(
    connection: Connection, source: Table, names: Collection[str], start: datetime, step: timedelta, count: int
) -> Sequence[Any]:
    """Rows of the bucket's index, the series, its mean, least and most. `start` is a multiple of `step`."""
    end = start + count * step
    weight = _weight(source)
    rows = select(
        source.c.time,
        source.c.series,
        (source.c.value * weight).label("total"),
        weight.label("weight"),
        source.c.value.label("least"),
        source.c.value.label("most"),
    ).where(source.c.series.in_(names), source.c.value.is_not(None))
    if tiers := [seconds for seconds in TIERS_S if step.total_seconds() % seconds == 0]:
        # The sum hides the time's index. Through it, the database would read the whole span to find the last hour.
        time = _milliseconds(source.c.time) + _number(0)
        rows = rows.where(source.c.id > mark(connection, source), time >= _since(start), time < _since(end))
        rolled = select(*(rollups.c[name] for name in rows.selected_columns.keys()))  # noqa: SIM118
        parts: CompoundSelect[Any] = union_all(
            rolled.where(*_within(source, tiers[-1:], start, end), rollups.c.series.in_(names)), rows
        )
        found = parts.subquery().c
    else:
        found = rows.where(source.c.time >= start, source.c.time < end).subquery().c
    index = ((_milliseconds(found.time) - _since(start)) // (step // MILLISECOND)).label("bucket")
    mean = func.sum(found.total) / func.sum(found.weight)
    query = select(index, found.series, mean, func.min(found.least), func.max(found.most))
    return connection.execute(query.group_by(literal_column("bucket"), found.series)).all()


def _add(connection: Connection, source: Table, *wanted: ColumnElement[bool]) -> None:
    lesser, greater = (func.min, func.max) if is_sqlite(connection) else (func.least, func.greatest)
    for seconds in TIERS_S:
        insert = upsert(connection, rollups).from_select(rollups.c.keys(), _sums(source, seconds).where(*wanted))
        old, new = rollups.c, insert.excluded
        merged = {
            "total": old.total + new.total,
            "weight": old.weight + new.weight,
            "least": lesser(old.least, new.least),
            "most": greater(old.most, new.most),
        }
        connection.execute(insert.on_conflict_do_update(index_elements=list(rollups.primary_key), set_=merged))


def _sums(source: Table, seconds: int) -> Select[*tuple[Any, ...]]:
    time, length = _milliseconds(source.c.time), _number(seconds * 1000)
    start = time - (time % length + length) % length  # SQL's remainder is negative before 1970
    value, weight = source.c.value, _weight(source)
    sums = func.sum(value * weight), func.sum(weight), func.min(value), func.max(value)
    query = select(literal(source.name), _number(seconds), start, source.c.series, *sums)
    return query.where(value.is_not(None)).group_by(start, source.c.series)


def _within(source: Table, tiers_s: Sequence[int], start: datetime, end: datetime) -> list[ColumnElement[bool]]:
    row = rollups.c
    return [row.source == source.name, row.seconds.in_(tiers_s), row.time >= start, row.time < end]


def _weight(source: Table) -> ColumnElement[int]:
    return source.c.seconds if source is schema.intervals else _number(1)


def _number(value: int) -> ColumnElement[int]:
    """Written into the statement: PostgreSQL cannot see that two parameters are equal, as GROUP BY needs it to."""
    return literal_column(str(value), BigInteger)


def _milliseconds(time: ColumnElement[Any]) -> ColumnElement[int]:
    return type_coerce(time, BigInteger)


def _since(moment: datetime) -> int:
    return (moment - EPOCH) // MILLISECOND
