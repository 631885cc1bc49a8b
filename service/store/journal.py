"""All writes of the running service. They queue in memory, so that no loop ever waits for the disk."""

import asyncio
import logging
import math
import threading
import time
from collections import Counter, deque
from typing import Any

from sqlalchemy import Engine, Table
from sqlalchemy.exc import SQLAlchemyError

from service.clock import Clock
from service.codes import EventCode, Parameter
from service.errors import ServiceError
from service.store import batches, copies, memory, schema
from service.store.backlog import MOST_ROWS, Backlog, Row
from service.store.engines import cause, is_sqlite
from service.store.events import event_row
from service.store.migration import migrate

FLUSH_S = 1.0  # of real time
GATHER_S = 30.0  # readings and setpoints wait this long for company: a commit wears the card more than its rows do
CATCH_UP_S = 5.0  # of real time in one flush, which the planner waits for
CAN_WAIT = (schema.readings, schema.setpoints)

log = logging.getLogger("gridhelm")


class Journal:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        self._engine, self._clock = engine, clock
        self._queue: deque[Row] = deque(maxlen=MOST_ROWS)
        self._documents: dict[str, Any] = {}
        self._backlog = Backlog(engine)
        self._flushing = asyncio.Lock()
        self._sending = threading.Lock()  # a flush that is cancelled leaves its thread running
        self._due_s = math.inf
        self.is_migrated = False
        self.discarded: set[Table] = set()  # a backtest has no use for their rows
        self.written: Counter[str] = Counter()
        self.failure: str | None = None

    def add(self, table: Table, **row: Any) -> None:
        if table in self.discarded:
            return
        self._queue.append((table, {"time": self._clock.now(), **row}))
        self._flush_within(GATHER_S if table in CAN_WAIT else 0.0)

    def keep(self, name: str, document: Any) -> None:
        """Replace the JSON document that `kept.get` gives for this name. Do not change it afterwards."""
        self._documents[name] = document
        self._flush_within(0.0)

    def event(self, code: EventCode, /, **parameters: Parameter) -> None:
        """Log and store what happened. The code's line in the catalogue names its parameters."""
        row = event_row(code, parameters)
        log.log(logging.getLevelNamesMapping()[row["level"].upper()], "%s", row["message"])
        self.add(schema.events, **row)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_S)
            await self.flush_if_due()

    async def flush_if_due(self) -> None:
        if self._clock.monotonic() >= self._due_s:
            await self.flush()

    async def flush(self) -> None:
        """Write what has queued so far, in order. If the store fails, it waits in the backlog."""
        async with self._flushing:
            documents = [(schema.kept, {"name": name, "document": value}) for name, value in self._documents.items()]
            rows = [*self._queue, *documents]
            self._queue.clear()
            self._documents, self._due_s = {}, math.inf
            if rows or self._backlog:
                # Shielded, or a cancellation before the thread has begun would lose the rows.
                self.written += await asyncio.shield(asyncio.to_thread(self._store, rows))
            if self._backlog:
                self._flush_within(GATHER_S if self.failure else 0.0)
            elif lost := self._backlog.lost:
                self._backlog.lost = 0
                self.event(EventCode.ROWS_LOST, rows=lost)

    def _flush_within(self, seconds: float) -> None:
        self._due_s = min(self._due_s, self._clock.monotonic() + seconds)

    def _store(self, rows: list[Row]) -> Counter[str]:
        self._backlog.add(rows)
        memory.copy(self._engine, rows)
        for table, row in rows:
            if table is schema.kept:
                copies.save(self._engine, row["name"], row["document"])
        if not is_sqlite(self._engine):  # a server can keep us waiting until the service is killed
            self._backlog.park()
        with self._sending:
            written = self._send()
        self._backlog.park()
        return written

    def _send(self) -> Counter[str]:
        written: Counter[str] = Counter()
        try:
            if not self.is_migrated:  # the service may have started on a database that it could not open
                migrate(self._engine)
                self.is_migrated = True
            until_s = time.monotonic() + CATCH_UP_S
            while time.monotonic() < until_s and (oldest := self._backlog.oldest()):
                written += batches.write(self._engine, oldest)
                self._backlog.remove(oldest)
            self.failure = None
        except (SQLAlchemyError, ServiceError) as error:
            self.failure = cause(error)
        return written
