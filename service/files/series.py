"""Forecast and history files: a `time` column, and a column for each series."""

import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice, pairwise
from pathlib import Path

from optimizer.history import History, Values
from optimizer.system import System
from service.errors import InputError
from service.files.table import Table
from service.files.times import parse_times

MAX_INTERVALS = 3_000_000
HEADER_WITHIN_ROWS = 20


@dataclass(frozen=True)
class _Row:
    line: int
    time: datetime
    values: Values


def read_history(path: Path, system: System) -> History:
    """Blank cells and missing rows are gaps. Each load and PV needs a column; the weather is optional."""
    powers = [name for name in system.uncertain_series if name != "ambient_c"]
    return _read(path, system, powers, ["ambient_c", "irradiance_w_m2"], gaps_allowed=True)


def read_forecast(path: Path, system: System) -> History:
    """The site's horizon from the file's first row, on the site's step, with no gaps."""
    planning = system.planning
    found = _read(path, system, system.uncertain_series, [], gaps_allowed=False)
    if found.end < found.start + planning.steps * planning.step:
        hours = (found.end - found.start) / timedelta(hours=1)
        raise InputError(
            f"{path}: covers {hours:g} hours, but planning.horizon_hours is {planning.horizon_hours:g}. "
            f"Add rows, or pass --set planning.horizon_hours={hours:g}"
        )
    return found.resample(found.start, planning.step, planning.steps)


def _read(path: Path, system: System, required: Sequence[str], optional: Sequence[str], gaps_allowed: bool) -> History:
    table = Table(path)
    source = table.rows()
    header_line, header = _header(table, islice(source, HEADER_WITHIN_ROWS))
    columns = {name: _column(table, header_line, header, name) for name in required}
    columns |= {name: _column(table, header_line, header, name) for name in optional if name.lower() in header}
    body = [(line, cells + [""] * (len(header) - len(cells))) for line, cells in source]
    if not body:
        raise InputError(f"{path}: has no rows below its header")
    at = _column(table, header_line, header, "time")
    times = parse_times(table, [(line, cells[at]) for line, cells in body], system.site.zone)

    ranges, rows = _plausible_ranges(system), []
    for (line, cells), time in zip(body, times, strict=True):
        if any(cells[len(header) :]):
            raise table.error(line, f"has {len(cells)} cells, but the header has {len(header)}")
        values = [_value(table, line, name, cells[index], ranges[name]) for name, index in columns.items()]
        if None in values and not gaps_allowed:
            raise table.error(line, f"{list(columns)[values.index(None)]} is blank, but a forecast can have no gaps")
        rows.append(_Row(line, time, values))
    rows.sort(key=lambda row: row.time)
    return _on_a_grid(table, rows, list(columns), system.planning.step, gaps_allowed)


def _header(table: Table, rows: "islice[tuple[int, list[str]]]") -> tuple[int, list[str]]:
    for line, cells in rows:
        if "time" in (header := [cell.lower() for cell in cells]):
            return line, header
    raise InputError(f"{table.path}: has no header row with a column called time")


def _column(table: Table, line: int, header: list[str], name: str) -> int:
    if header.count(name.lower()) > 1:
        raise table.error(line, f"has two columns called {name}")
    if name.lower() not in header:
        hint = "".join(f". Is it {near!r}?" for near in difflib.get_close_matches(name, header, n=1, cutoff=0.75))
        raise table.error(line, f"has no column {name}, which this site needs{hint}")
    return header.index(name.lower())


def _plausible_ranges(system: System) -> dict[str, tuple[float, float, str]]:
    """Wide enough for any true value, and narrow enough to catch a wrong unit or sign."""
    supply_kw = system.storage.discharge_max_kw + sum(source.rated_kw for source in system.generators)
    ranges = {"ambient_c": (-70.0, 70.0, "degrees Celsius"), "irradiance_w_m2": (-50.0, 2500.0, "W/m2")}
    ranges |= {load.series("kw"): (0.0, 20 * supply_kw, "kW") for load in system.load}
    return ranges | {pv.series("kw"): (-0.02 * pv.rated_kw, 5 * pv.rated_kw, "kW") for pv in system.pv}


def _value(table: Table, line: int, name: str, cell: str, plausible: tuple[float, float, str]) -> float | None:
    value, (low, high, unit) = table.number(cell, line, name), plausible
    if value is not None and not low <= value <= high:
        raise table.error(line, f"{name} is {cell}, but at this site it must lie between {low:g} and {high:g} {unit}")
    # Inverters and sensors read slightly below zero at night.
    return value if value is None or name == "ambient_c" else max(value, 0.0)


def _on_a_grid(table: Table, rows: list[_Row], names: list[str], default: timedelta, gaps_allowed: bool) -> History:
    strides = Counter(later.time - earlier.time for earlier, later in pairwise(rows) if later.time > earlier.time)
    step = min(strides, key=lambda stride: (-strides[stride], stride), default=default)
    for earlier, later in pairwise(rows):
        stride = later.time - earlier.time
        if not stride and later.values != earlier.values:
            raise table.error(later.line, f"repeats the time of line {earlier.line} with other values")
        if stride % step or (stride > step and not gaps_allowed):
            raise table.error(later.line, f"comes {stride} after line {earlier.line}, but the file's step is {step}")
    count = (rows[-1].time - rows[0].time) // step + 1
    if count > MAX_INTERVALS:
        raise InputError(f"{table.path}: spans {count:,} steps of {step}, but the limit is {MAX_INTERVALS:,}")
    series: dict[str, Values] = {name: [None] * count for name in names}
    for row in rows:
        for name, value in zip(names, row.values, strict=True):
            series[name][(row.time - rows[0].time) // step] = value
    return History(rows[0].time, step, series)
