"""All writes of the running service. They queue in memory, so that no loop ever waits for the disk."""

import asyncio
import logging
from collections import Counter, defaultdict, deque
from typing import Any, Literal

from sqlalchemy import Engine, Table
from sqlalchemy.exc import SQLAlchemyError

from service.clock import Clock
from service.store import schema

FLUSH_S = 1.0  # of real time
MOST_ROWS = 100_000  # while the store fails, the oldest rows beyond this are dropped

Level = Literal["info", "warning", "error"]
log = logging.getLogger("gridhelm")


class Journal:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        self._engine, self._clock = engine, clock
        self._queue: deque[tuple[Table, dict[str, Any]]] = deque(maxlen=MOST_ROWS)
        self.written: Counter[str] = Counter()
        self.failure: str | None = None

    def add(self, table: Table, **row: Any) -> None:
        self._queue.append((table, {"time": self._clock.now(), **row}))

    def event(self, kind: str, message: str, level: Level = "info") -> None:
        log.log(logging.getLevelNamesMapping()[level.upper()], "%s", message)
        self.add(schema.events, level=level, kind=kind, message=message)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_S)
            await self.flush()

    async def flush(self) -> None:
        batch = list(self._queue)
        self._queue.clear()
        if not batch:
            return
        try:
            await asyncio.to_thread(self._insert, batch)
        except SQLAlchemyError as error:
            self.failure = str(getattr(error, "orig", None) or error)
            self._queue = deque([*batch, *self._queue], maxlen=MOST_ROWS)
        else:
            self.failure = None
            self.written.update(table.name for table, _ in batch)

    def _insert(self, batch: list[tuple[Table, dict[str, Any]]]) -> None:
        tables = defaultdict(list)
        for table, row in batch:
            tables[table].append(row)
        with self._engine.begin() as connection:
            for table, rows in tables.items():
                connection.execute(table.insert(), rows)
