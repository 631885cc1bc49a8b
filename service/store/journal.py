"""All writes of the running service. They queue in memory, so that no loop ever waits for the disk."""

import asyncio
import logging
from collections import Counter, defaultdict, deque
from typing import Any, Literal

from sqlalchemy import Engine, Table, func, select
from sqlalchemy.exc import DatabaseError, DataError, IntegrityError, SQLAlchemyError, StatementError

from service.clock import Clock
from service.errors import ServiceError
from service.store import kept, schema
from service.store.database import migrate
from service.store.engines import writing

FLUSH_S = 1.0  # of real time
MOST_ROWS = 100_000  # while the store fails, the oldest rows beyond this are dropped
BATCH_ROWS = 2_000  # preparing a batch holds the interpreter, and with it the control loop
# The newest rows that each table keeps. Were it by age, a clock set years ahead would empty the store.
KEPT_ROWS = {"readings": 5_000_000, "setpoints": 2_000_000, "events": 200_000, "plans": 2_000}

Level = Literal["info", "warning", "error"]
Row = tuple[Table, dict[str, Any]]
log = logging.getLogger("gridhelm")


class Journal:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        self._engine, self._clock = engine, clock
        self._queue: deque[Row] = deque(maxlen=MOST_ROWS)
        self._flushing = asyncio.Lock()
        self._migrated = False
        self.written: Counter[str] = Counter()
        self.failure: str | None = None

    def add(self, table: Table, **row: Any) -> None:
        self._queue.append((table, {"time": self._clock.now(), **row}))

    def keep(self, name: str, document: Any) -> None:
        """Replace the JSON document that `kept.get` gives for this name. Do not change it afterwards."""
        self._queue.append((schema.kept, {"name": name, "document": document}))

    def event(self, kind: str, message: str, level: Level = "info") -> None:
        log.log(logging.getLevelNamesMapping()[level.upper()], "%s", message)
        self.add(schema.events, level=level, kind=kind, message=message)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_S)
            await self.flush()

    async def flush(self) -> None:
        """Write what has queued so far, in order. If the store fails, it stays queued."""
        async with self._flushing:
            for _ in range(0, len(self._queue), BATCH_ROWS):
                batch = [self._queue.popleft() for _ in range(min(BATCH_ROWS, len(self._queue)))]
                try:
                    self.written += await asyncio.to_thread(self._write, batch)
                except (SQLAlchemyError, ServiceError) as error:
                    self.failure = str(getattr(error, "orig", None) or error)
                    self._queue = deque([*batch, *self._queue], maxlen=MOST_ROWS)
                    return
                self.failure = None

    def _write(self, batch: list[Row]) -> Counter[str]:
        if not self._migrated:  # the service may have started on a database that it could not open
            migrate(self._engine)
            self._migrated = True
        try:
            self._insert(batch)
        except StatementError as error:
            if isinstance(error, DatabaseError) and not isinstance(error, IntegrityError | DataError):
                raise
            # The store is well, but a row is not. It must not hold up the rest for ever.
            if len(batch) > 1:
                return self._write(batch[: len(batch) // 2]) + self._write(batch[len(batch) // 2 :])
            log.error("Dropped a row that the table %s refuses: %s", batch[0][0].name, error.orig)
            return Counter()
        return Counter(table.name for table, _ in batch)

    def _insert(self, batch: list[Row]) -> None:
        tables = defaultdict(list)
        for table, row in batch:
            tables[table].append(row)
        with writing(self._engine) as connection:
            for table, rows in tables.items():
                if table is schema.kept:
                    for row in rows:
                        kept.write(connection, **row)
                    continue
                connection.execute(table.insert(), rows)
                if most := KEPT_ROWS.get(table.name):
                    newest = select(func.max(table.c.id)).correlate(None).scalar_subquery()
                    connection.execute(table.delete().where(table.c.id <= newest - most))
