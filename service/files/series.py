"""Forecast and history files: a `time` column, and a column for each series."""

import difflib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby, islice, pairwise
from pathlib import Path

from optimizer.history import EPOCH, History, Values, step_start
from optimizer.system import System
from service.errors import InputError
from service.files.ranges import SIGNED, plausible_ranges
from service.files.table import Table
from service.files.times import parse_times

MAX_INTERVALS = 3_000_000
HEADER_WITHIN_ROWS = 20
SECOND, MINUTE = timedelta(seconds=1), timedelta(minutes=1)
LONGEST_LOGGER_STEP, ROWS_OF_A_STRETCH = timedelta(hours=1), 12


@dataclass(frozen=True)
class _Row:
    line: int
    time: datetime
    values: Values


@dataclass(frozen=True)
class Log:
    """A history, and what had to be put right in its file."""

    path: Path
    history: History
    repairs: list[str]


def read_history(path: Path, system: System) -> History:
    return read_log(path, system).history


def read_log(path: Path, system: System) -> Log:
    """Blank cells and missing rows are gaps. Each load and PV needs a column; the weather is optional."""
    powers = [name for name in system.uncertain_series if name != "ambient_c"]
    table = Table(path)
    names, rows = _read(table, system, powers, ["ambient_c", "irradiance_w_m2"], gaps_allowed=True)
    return _binned(table, rows, names, system.planning.step)


def read_forecast(path: Path, system: System) -> History:
    """The site's horizon from the file's first row, on the site's step, with no gaps."""
    planning, table = system.planning, Table(path)
    names, rows = _read(table, system, system.uncertain_series, [], gaps_allowed=False)
    found = _regular(table, rows, names, planning.step)
    if found.end < found.start + planning.steps * planning.step:
        hours = (found.end - found.start) / timedelta(hours=1)
        overrun_h = (planning.steps - planning.horizon_steps) * planning.step_h
        more = f", and an outage at its end takes {overrun_h:g} more" * bool(overrun_h)
        shorter = f", or pass --set planning.horizon_hours={hours - overrun_h:g}" * (hours > overrun_h)
        raise InputError(
            f"{path}: covers {hours:g} hours, but planning.horizon_hours is {planning.horizon_hours:g}{more}. "
            f"Add rows{shorter}"
        )
    return found.resample(found.start, planning.step, planning.steps)


def _read(
    table: Table, system: System, required: Sequence[str], optional: Sequence[str], gaps_allowed: bool
) -> tuple[list[str], list[_Row]]:
    """The series that were found, and their rows in order of time."""
    source = table.rows()
    header_line, header = _header(table, islice(source, HEADER_WITHIN_ROWS))
    columns = {name: _column(table, header_line, header, name) for name in required}
    columns |= {name: _column(table, header_line, header, name) for name in optional if name.lower() in header}
    body = [(line, cells + [""] * (len(header) - len(cells))) for line, cells in source]
    if not body:
        raise InputError(f"{table.path}: has no rows below its header")
    at = _column(table, header_line, header, "time")
    times = parse_times(table, [(line, cells[at]) for line, cells in body], system.site.zone)

    ranges, rows = plausible_ranges(system), []
    for (line, cells), time in zip(body, times, strict=True):
        if any(cells[len(header) :]):
            raise table.error(line, f"has {len(cells)} cells, but the header has {len(header)}")
        values = [_value(table, line, name, cells[index], ranges[name]) for name, index in columns.items()]
        if None in values and not gaps_allowed:
            raise table.error(line, f"{list(columns)[values.index(None)]} is blank, but a forecast can have no gaps")
        rows.append(_Row(line, time, values))
    rows.sort(key=lambda row: row.time)
    return list(columns), rows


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


def _value(table: Table, line: int, name: str, cell: str, plausible: tuple[float, float, str]) -> float | None:
    value, (low, high, unit) = table.number(cell, line, name), plausible
    if value is not None and not low <= value <= high:
        raise table.error(line, f"{name} is {cell}, but at this site it must lie between {low:g} and {high:g} {unit}")
    # Inverters and sensors read slightly below zero at night.
    return value if value is None or name in SIGNED else max(value, 0.0)


def _commonest(spans: Iterable[timedelta], default: timedelta) -> timedelta:
    counts = Counter(spans)
    return min(counts, key=lambda span: (-counts[span], span), default=default)


def _regular(table: Table, rows: list[_Row], names: list[str], default: timedelta) -> History:
    step = _commonest((b.time - a.time for a, b in pairwise(rows) if b.time > a.time), default)
    for earlier, later in pairwise(rows):
        stride = later.time - earlier.time
        if not stride and later.values != earlier.values:
            raise table.error(later.line, f"repeats the time of line {earlier.line} with other values")
        if stride and stride != step:
            raise table.error(later.line, f"comes {stride} after line {earlier.line}, but the file's step is {step}")
    distinct = {row.time: row.values for row in rows}.values()
    return History(rows[0].time, step, {name: [row[at] for row in distinct] for at, name in enumerate(names)})


def _binned(table: Table, rows: list[_Row], names: list[str], default: timedelta) -> Log:
    """On the file's commonest step. The rows that fall into one step are averaged."""
    times = sorted({row.time for row in rows})
    # A logger's clock wanders by seconds.
    unit = MINUTE if _commonest((b - a for a, b in pairwise(times)), default) > 0.9 * MINUTE else SECOND
    rounded = {time: step_start(time + unit / 2, unit) for time in times}
    strides = {a: b - a for a, b in pairwise(sorted(set(rounded.values())))}
    step = _commonest(strides.values(), default)
    phase = _commonest(((time - EPOCH) % step for time in rounded.values()), timedelta())
    start = step_start(rounded[times[0]] - phase, step) + phase
    count = (rounded[times[-1]] - start) // step + 1
    if count > MAX_INTERVALS:
        raise InputError(f"{table.path}: spans {count:,} steps of {step}, but the limit is {MAX_INTERVALS:,}")

    slower = _slower_stretches(strides, step)
    series: dict[str, Values] = {name: [None] * count for name in names}
    for index, group in groupby(rows, key=lambda row: (rounded[row.time] - start) // step):
        sharing = list(group)
        width = slower.get(rounded[sharing[-1].time], step) // step
        for at, name in enumerate(names):
            if known := [value for row in sharing if (value := row.values[at]) is not None]:
                series[name][index : index + width] = [sum(known) / len(known)] * width

    repeats = [(earlier, later) for earlier, later in pairwise(rows) if earlier.time == later.time]
    faults = {
        "Repeated rows, counted once": [b.line for a, b in repeats if a.values == b.values],
        "Repeated times with other values, averaged": [b.line for a, b in repeats if a.values != b.values],
        f"Rows off the step of {step}, averaged into it": [r.line for r in rows if (rounded[r.time] - start) % step],
        f"Rows on a longer step than {step}, held for it": [r.line for r in rows if rounded[r.time] in slower],
    }
    repairs = [f"{fault}: {len(lines):,}, first on line {min(lines)}" for fault, lines in faults.items() if lines]
    return Log(table.path, History(start, step, series), repairs)


def _slower_stretches(strides: dict[datetime, timedelta], step: timedelta) -> dict[datetime, timedelta]:
    """The rows that a logger wrote while it was set to a longer step. Those have no gaps between them."""
    slower: dict[datetime, timedelta] = {}
    for stride, run in groupby(strides, key=strides.__getitem__):
        if step < stride <= LONGEST_LOGGER_STEP and len(times := list(run)) >= ROWS_OF_A_STRETCH:
            slower |= dict.fromkeys(times, stride)
    return slower
