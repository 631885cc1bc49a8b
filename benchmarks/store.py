"""A year in the store, on SQLite and on PostgreSQL: its size, what a day writes, and a year's chart against a day's."""

import asyncio
import logging
import statistics
from collections import Counter
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Engine, event

from benchmarks.harness import seconds
from benchmarks.postgres import find_programs, temporary_server
from benchmarks.stepped import SteppedClock
from benchmarks.typical_day import DAY_S, START, Entry, record_day
from service.alarms import Alarms
from service.site.schema import Store
from service.store import queries, schema
from service.store.backup import write_backup
from service.store.database import claim_database
from service.store.engines import folder_of, is_sqlite
from service.store.journal import Journal
from service.store.upkeep import LOOK_S, Upkeep

DAYS, POINTS, ROUNDS = 365, 500, 30
THINNED = 97  # a prime, so that every series keeps some rows of every hour
DAY, KEPT = timedelta(days=1), Store()


class Replay:
    """One recorded day, again and again, through the real journal and the real jobs."""

    def __init__(self, engine: Engine, day: list[Entry]) -> None:
        self.engine, self._day, self._clock = engine, day, SteppedClock(START, 1.0)
        self._journal = Journal(engine, self._clock)
        alarms = Alarms(self._journal, self._clock)
        self._upkeep = Upkeep(engine, KEPT.detail_days, KEPT.events_days, self._journal, alarms, self._clock)

    async def quickly(self, number: int, *, thinned: bool) -> None:
        """Detail that will have expired by the end is thinned out. That leaves as many roll-ups."""
        self._clock.elapsed_s = number * DAY_S
        await self._upkeep.look()
        for index, entry in enumerate(self._day):
            if not thinned or entry.table not in schema.DETAIL or index % THINNED == 0 or entry.table is schema.plans:
                self._add(entry, number)
            if not thinned and index % 10_000 == 0:
                await self._flush()
        await self._flush()
        self._clock.elapsed_s += DAY_S - 1
        await self._upkeep.look()
        if not is_sqlite(self.engine):  # a day gives autovacuum time for this
            with self.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                connection.exec_driver_sql(f"VACUUM ANALYZE {', '.join(schema.metadata.tables)}")

    async def second_by_second(self, number: int, each_look: Callable[[], object]) -> None:
        entries = list(reversed(self._day))
        for second in range(DAY_S):
            self._clock.elapsed_s = number * DAY_S + second
            while entries and entries[-1].at_s <= second:
                self._add(entries.pop(), number)
            await self._journal.flush_if_due()
            if second % LOOK_S == 0:
                await self._upkeep.look()
                each_look()
        await self._flush()

    def _add(self, entry: Entry, number: int) -> None:
        if entry.table is schema.kept:
            self._journal.keep(**entry.row)
        else:
            self._journal.add(entry.table, **entry.row | {"time": entry.row["time"] + number * DAY})

    async def _flush(self) -> None:
        await self._journal.flush()
        if self._journal.failure:
            raise RuntimeError(self._journal.failure)


def run(cases: Path, days: int = DAYS) -> None:
    """The plant and its weather are made up, so it needs none of the `cases`."""
    logging.getLogger("gridhelm").setLevel(logging.ERROR)
    day = asyncio.run(record_day())
    counts = Counter(entry.table.name for entry in day)
    print(f"  A day of {len(_series(day, schema.readings))} readings: {dict(counts)}")
    with TemporaryDirectory() as folder, claim_database(Path(folder)) as engine:
        asyncio.run(_year(engine, day, days))
    if not find_programs():
        print("  PostgreSQL is not installed")
        return
    with (
        temporary_server("fsync=off") as server,
        TemporaryDirectory() as folder,
        claim_database(Path(folder), server.new_database()) as engine,
    ):
        asyncio.run(_year(engine, day, days))


async def _year(engine: Engine, day: list[Entry], days: int) -> None:
    replay = Replay(engine, day)
    for number in range(days - 1):
        await replay.quickly(number, thinned=number < days - KEPT.detail_days - 2)
    commits: list[object] = []
    event.listen(engine, "commit", commits.append)
    before = _written(engine)
    # PostgreSQL logs whole pages again after each checkpoint, which by default comes as often as the upkeep's look.
    await replay.second_by_second(days - 1, lambda: is_sqlite(engine) or _ask(engine, "CHECKPOINT"))
    written = {name: f"{(now - before[name]) / 1e6:.0f} MB" for name, now in _written(engine).items()}
    print(f"  {engine.dialect.name}, after {days} days: {_size(engine) / 1e6:.0f} MB")
    print(f"    The last day: {len(commits)} commits; {written}")
    for table in (schema.intervals, schema.readings):
        _charts(engine, _series(day, table), days, raw=table is schema.readings)
    backup = folder_of(engine) / "backup.db"
    took_s = seconds(partial(write_backup, engine, backup))
    print(f"    A backup: {backup.stat().st_size / 1e6:.0f} MB in {took_s:.0f} s")


def _charts(engine: Engine, names: list[str], days: int, *, raw: bool) -> None:
    end = START + days * DAY
    year, day = (partial(queries.downsampled, engine, names, end - n * DAY, end, POINTS, raw=raw) for n in (days, 1))
    pairs = [(seconds(year), seconds(day)) for _ in range(ROUNDS)]
    year_ms, day_ms = (1e3 * statistics.median(times) for times in zip(*pairs, strict=True))
    filled = [sum(value is not None for value in chart().mean["load_kw"]) for chart in (year, day)]
    print(
        f"    A year's chart of {len(names)} {'readings' if raw else 'series of the history'}: "
        f"{year_ms / day_ms:.2f} times a day's; {year_ms:.1f} ms for {filled[0]} points, {day_ms:.1f} for {filled[1]}"
    )


def _series(day: list[Entry], table: object) -> list[str]:
    return sorted({entry.row["series"] for entry in day if entry.table is table})


def _size(engine: Engine) -> int:
    if is_sqlite(engine):
        return sum(path.stat().st_size for path in folder_of(engine).rglob("*") if path.is_file())
    return _ask(engine, "SELECT pg_database_size(current_database())")


def _written(engine: Engine) -> dict[str, int]:
    """The kernel counts whole pages on their way to the disk, but none on a tmpfs, and no file system's journal."""
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    found = {"written to files": int(counters["wchar"]), "sent to the local disk": int(counters["write_bytes"])}
    return found if is_sqlite(engine) else found | {"server's log": _ask(engine, "SELECT pg_current_wal_lsn() - '0/0'")}


def _ask(engine: Engine, statement: str) -> int:
    with engine.connect() as connection:
        result = connection.exec_driver_sql(statement)
        return int(result.scalar_one()) if result.returns_rows else 0
