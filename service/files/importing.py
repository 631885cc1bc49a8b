"""A file's history, into the store."""

from array import array
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import Engine, select

from optimizer.assets.grid import PRICES
from optimizer.history import DAYS_REMEMBERED, History
from optimizer.system import System
from service.errors import InputError
from service.files.hints import Hints
from service.files.plausible import importable_ranges
from service.files.reader import Wanted, read_series
from service.files.spikes import unlearnt_spikes
from service.store.intervals import put_history
from service.store.queries import LONGEST_LEARNT
from service.store.schema import intervals


@dataclass(frozen=True)
class Import:
    """`first` and `last` are the starts of the first and the last of the `rows` intervals that have a value."""

    history: History
    rows: int
    first: datetime
    last: datetime
    understood: list[str]
    warnings: list[str]
    stored: int | None = None  # how many values were new or different

    def known(self, name: str) -> list[float]:
        return [value for value in self.history.series[name] if value is not None]

    @property
    def energy_kwh(self) -> dict[str, float]:
        hours = self.history.step / timedelta(hours=1)
        return {name: round(sum(self.known(name)) * hours, 6) for name in self.history.series if name.endswith("_kw")}


def read_import(path: Path, system: System, hints: Hints, now: datetime) -> Import:
    """With --column, just the series that it names. Without, each that has a column of its name."""
    ranges = importable_ranges(system)
    named = any(column.partition("=")[0].strip() != "time" for column in hints.column)
    wanted = Wanted(ranges, [] if named else list(ranges), whole=not named)
    history, findings = read_series(path, system, wanted, hints)
    width = len(history.series)
    rows = enumerate(zip(*history.series.values(), strict=True))
    filled = array("q", (at for at, row in rows if row.count(None) < width))
    if not filled:
        raise InputError(f"{path}: has no value for {' or '.join(history.series)}")
    first, last = (history.start + row * history.step for row in (filled[0], filled[-1]))
    warnings = findings.warnings
    for name, values in history.series.items():
        if gaps := values[filled[0] : filled[-1] + 1].count(None):
            warnings.append(f"Intervals without {name}, left as gaps: {gaps:,}")
    if set(history.series) - set(PRICES):
        warnings += _use_to_forecasts(history, last, now) + unlearnt_spikes(system, history)
    return Import(history, len(filled), first, last, findings.understood, warnings)


def _use_to_forecasts(history: History, last: datetime, now: datetime) -> list[str]:
    warnings = []
    if history.step > LONGEST_LEARNT:
        warnings.append(
            f"Rows of {history.step / timedelta(hours=1):g} hours are too coarse to learn a daily shape from. "
            "Charts and export show them, but forecasts do not use them. Export hourly or finer data if you can"
        )
    elif last < now - timedelta(days=DAYS_REMEMBERED):
        warnings.append(f"Forecasts learn from the last {DAYS_REMEMBERED} days, and all of this history is older")
    if last > now:
        warnings.append("Some rows lie in the future. Check the file's zone and the order of its dates")
    return warnings


def store_import(engine: Engine, found: Import) -> Import:
    history, warnings = found.history, list(found.warnings)
    if history.step > LONGEST_LEARNT:
        history, spared = _sparing_finer(engine, history)
        if spared:
            warnings.append(f"Values left out, since finer ones are stored for their time: {spared:,}")
    return replace(found, warnings=warnings, stored=put_history(engine, history))


def _sparing_finer(engine: Engine, history: History) -> tuple[History, int]:
    """A day's total must not replace the measurements that forecasts learn from."""
    series, spared, column = {name: list(values) for name, values in history.series.items()}, 0, intervals.c
    query = select(column.series, column.time).where(
        column.series.in_(series),
        column.time >= history.start,
        column.time < history.end,
        column.seconds < history.step.total_seconds(),
    )
    with engine.connect() as connection:
        for name, time in connection.execute(query):
            row = (time - history.start) // history.step
            spared += series[name][row] is not None
            series[name][row] = None
    return replace(history, series=series), spared
