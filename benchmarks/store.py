"""A year in the store, on SQLite and on PostgreSQL: its size, what a day writes, and a year's chart against a day's."""

import asyncio
import logging
import multiprocessing
import statistics
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Engine, event

from benchmarks.harness import seconds
from benchmarks.postgres import find_programs, temporary_server
from benchmarks.typical_day import START, Entry, record_day
from benchmarks.year import DAY, Replay
from service.store import queries, schema
from service.store.backup import write_backup
from service.store.database import claim_database, open_database
from service.store.engines import folder_of, is_sqlite

DAYS, POINTS, ROUNDS = 365, 500, 9


def run(cases: Path, days: int = DAYS) -> None:
    """The plant and its weather are made up, so it needs none of the `cases`."""
    logging.getLogger("gridhelm").setLevel(logging.ERROR)
    day = asyncio.run(record_day())
    counts = Counter(entry.table.name for entry in day)
    print(f"  A day of {len(_series(day, schema.readings))} readings: {dict(counts)}")
    with ExitStack() as stack:
        urls: list[str | None] = [None]
        if find_programs():
            urls.append(stack.enter_context(temporary_server("fsync=off")).new_database())
        else:
            print("  PostgreSQL is not installed")
        places = [(Path(stack.enter_context(TemporaryDirectory())), url) for url in urls]
        _age(places, day, days - 1)
        for place in places:
            with claim_database(*place) as engine:
                asyncio.run(_last_day(engine, day, days))


def _age(places: list[tuple[Path, str | None]], day: list[Entry], days: int) -> None:
    """Side by side, since nothing is timed yet."""

    def pour(folder: Path, url: str | None) -> None:
        with open_database(folder, url) as engine:
            asyncio.run(Replay(engine, day).pour(days))

    processes = [multiprocessing.get_context("fork").Process(target=pour, args=place) for place in places]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    if any(process.exitcode for process in processes):
        raise RuntimeError("a store could not be filled")


async def _last_day(engine: Engine, day: list[Entry], days: int) -> None:
    commits: list[object] = []
    event.listen(engine, "commit", commits.append)
    before = _written(engine)
    # PostgreSQL logs whole pages again after each checkpoint, which by default comes as often as the upkeep's look.
    await Replay(engine, day).second_by_second(days - 1, lambda: is_sqlite(engine) or _ask(engine, "CHECKPOINT"))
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
