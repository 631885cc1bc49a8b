"""One recorded day, again and again, until the store is a year old."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any

from sqlalchemy import BigInteger, Column, Connection, Engine, Integer, MetaData, Table, select, type_coerce

from benchmarks.typical_day import DAY_S, START, Entry
from optimizer.history import EPOCH
from service.alarms import Alarms
from service.jobs.upkeep import LOOK_S, Upkeep
from service.live.stepped import SteppedClock
from service.site.schema import Store
from service.store import schema
from service.store.engines import is_sqlite
from service.store.journal import Journal

DAY, KEPT = timedelta(days=1), Store()
THINNED = 97  # a prime, so that every series keeps some rows of every hour
EXPIRED_WHOLE = 2  # days. They leave as much free room behind as a store has that was never thinned
VACUUM_DAYS = 14  # while they are thinned. Together they delete less than one whole day does


class Replay:
    """The roll-ups, the retention and the journal are the service's own."""

    def __init__(self, engine: Engine, day: list[Entry]) -> None:
        self._engine, self._day, self._clock = engine, day, SteppedClock(START, 1.0)
        self._journal = Journal(engine, self._clock)
        self._journal.is_migrated = True  # which the upkeep waits for
        self._alarms = Alarms(self._journal, self._clock)
        self._upkeep = Upkeep(engine, KEPT.detail_days, KEPT.events_days, self._journal, self._alarms, self._clock)

    async def pour(self, days: int) -> None:
        """The database copies each day's rows itself, which is many times faster than sending them.

        Detail that will have expired by the end is thinned out. That leaves as many roll-ups, and each day's last plan.
        """
        first_whole = days + 1 - KEPT.detail_days - EXPIRED_WHOLE
        with self._engine.connect() as connection:
            moulds = MetaData()
            tables = {entry.table for entry in self._day} - {schema.kept}
            whole = {table: self._mould(connection, moulds, table, 1) for table in tables}
            thin = {table: self._mould(connection, moulds, table, THINNED) for table in tables & {*schema.DETAIL}}
            connection.commit()
            for number in range(days):
                await self._look(number * DAY_S)
                if number >= first_whole or number % VACUUM_DAYS == 0:
                    self._vacuum(analyse=number == first_whole + 1)
                for table, mould in (whole if number >= first_whole else whole | thin).items():
                    _copy(connection, mould, table, number * DAY)
                connection.commit()
            moulds.drop_all(connection, checkfirst=False)
            connection.commit()
        await self._look(days * DAY_S - 1)  # the day that follows is then left only its own rows to roll up
        self._vacuum()

    async def second_by_second(self, number: int, each_look: Callable[[], object]) -> None:
        """A day as the service writes it."""
        entries = list(reversed(self._day))
        for second in range(DAY_S):
            self._clock.elapsed_s = number * DAY_S + second
            while entries and entries[-1].at_s <= second:
                self._add(entries.pop(), number)
            await self._journal.flush_if_due()
            if second % LOOK_S == 0:
                await self._look(self._clock.elapsed_s)
                each_look()
            if second == 0:
                self._vacuum()
        await self._flush()

    def _mould(self, connection: Connection, moulds: MetaData, table: Table, every: int) -> Table:
        """A temporary table with one in so many of the day's rows, and its last."""
        columns = [Column(column.name, column.type if column.name != "id" else Integer) for column in table.c]
        mould = Table(f"{table.name}_{every}", moulds, *columns, prefixes=["TEMPORARY"])
        mould.create(connection)
        rows = [entry.row for entry in self._day if entry.table is table][::-every][::-1]
        _load(connection, mould, [row | {"id": index} for index, row in enumerate(rows)])
        return mould

    def _add(self, entry: Entry, number: int) -> None:
        if entry.table is schema.kept:
            self._journal.keep(**entry.row)
        else:
            self._journal.add(entry.table, **entry.row | {"time": entry.row["time"] + number * DAY})

    async def _look(self, at_s: float) -> None:
        self._clock.elapsed_s = at_s
        await self._upkeep.look()
        if self._alarms.active:
            raise RuntimeError(self._alarms.active)

    async def _flush(self) -> None:
        await self._journal.flush()
        if self._journal.failure:
            raise RuntimeError(self._journal.failure)

    def _vacuum(self, *, analyse: bool = True) -> None:
        """On site, a day gives autovacuum time for this."""
        if not is_sqlite(self._engine):
            with self._engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                connection.exec_driver_sql(f"VACUUM (ANALYZE {analyse}) {', '.join(schema.metadata.tables)}")


def _load(connection: Connection, mould: Table, rows: list[dict[str, Any]]) -> None:
    if is_sqlite(connection) or "document" in mould.c:
        connection.execute(mould.insert(), rows)
        return
    driver: Any = connection.connection.driver_connection
    with driver.cursor().copy(f"COPY {mould.name} FROM STDIN") as copy:  # far faster than a statement for each row
        for row in rows:
            plain = row | {"time": (row["time"] - EPOCH) // schema.MILLISECOND}
            copy.write_row([plain[column.name] for column in mould.c])


def _copy(connection: Connection, mould: Table, table: Table, later: timedelta) -> None:
    columns = {column.name: column for column in mould.c if column.name != "id"}
    shifted = columns | {"time": type_coerce(mould.c.time, BigInteger) + later // schema.MILLISECOND}
    connection.execute(table.insert().from_select(list(shifted), select(*shifted.values()).order_by(mould.c.id)))
